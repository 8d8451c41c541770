"""An isolated converter: it takes what its output needs, and holds that output once it has started.

One that is `bidirectional` also passes power back, and then loses it on the way to its input.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from buswarden.equipment.base import GIVING_SIGMAS, Equipment, Idle, PoweredSince, SetPoint, UnitLaw
from buswarden.equipment.battery import is_regulated
from buswarden.network.arrays import Flags, Floats, Ints, indices
from buswarden.network.circuit import LIVE, Circuit, combine
from buswarden.network.network import Stamp
from buswarden.network.rows import SUSPENDED, Conditions, Row
from buswarden.topology.parts import Unit

_USUAL_EFFICIENCY_TOLERANCE, _LOSS_STEPS = 0.05, 4
_START_MARGIN, _UNDECLARED_START_SECONDS = 1.3, 3.0


class Converter(Equipment):
    def rows(self, circuit: Circuit, unit: Unit) -> Iterator[Row]:
        yield Idle.of(circuit, unit)
        yield from OutputVoltage.of(circuit, unit)
        if unit.losses or unit.efficiency:
            intake = circuit.input_of(unit)
            excess = combine(
                (-1, {intake.current: 1}), (-_current_ratio(circuit, unit), circuit.given_by(unit))
            )
            yield replace(
                PowerBalance.row(unit.id, unit.id, intake.bus, excess), through={intake.current: -1.0}
            )

    def stamp(self, circuit: Circuit, unit: Unit) -> Stamp:
        return replace(
            super().stamp(circuit, unit), takes_back=unit.bidirectional, intake=partial(_intake, unit)
        )


def converters_of(circuit: Circuit) -> list[Unit]:
    return [unit for unit in circuit.switchable if unit.inlet]


def batteries_charged_by(circuit: Circuit, converter: Unit) -> list[Unit]:
    section = circuit.section[circuit.outputs_of(converter)[0].bus]
    bare = (it for it in circuit.switchable if it.traits.stores and it.ports and not is_regulated(it))
    return [it for it in bare if circuit.section[circuit.outputs_of(it)[0].bus] == section]


def variables_of(circuit: Circuit, converter: str) -> list[int]:
    """Its input voltage, output voltage, output current and the current out of its input."""
    unit = circuit.topology.unit_by_id[converter]
    intake, output = circuit.input_of(unit), circuit.outputs_of(unit)[0]
    return [intake.bus, output.bus, output.current, intake.current]


class ConverterModes:
    """A converter is off, starting, started or running."""

    def __init__(self, circuit: Circuit, units: list[Unit]) -> None:
        self.variables = indices(v for unit in units for v in variables_of(circuit, unit.id)).reshape(-1, 4).T
        """A column a converter."""
        self.nominal_in, self.nominal_out = circuit.nominal[self.variables[:2]]
        self._node_in, self._node_out, self._output, _ = self.variables
        self._live_out = LIVE * self.nominal_out
        self._switchable = indices(circuit.switchable_index[unit.id] for unit in units)
        self.two_way = np.array([unit.bidirectional for unit in units], dtype=bool)
        self.any_two_way = bool(self.two_way.any())
        self._powered = PoweredSince(self.nominal_in)
        delays = [_START_MARGIN * unit.start_delay or _UNDECLARED_START_SECONDS for unit in units]
        self._start = np.array(delays) + circuit.topology.period

    def started(self, now: Conditions) -> Flags:
        """Enabled, with its input live for longer than it needs to start."""
        volts = now.state[self._node_in] * now.enabled[self._switchable]
        return np.asarray(self._powered.seconds(now.clock, volts) >= self._start)

    def running(self, now: Conditions) -> Flags:
        giving = now.state[self._output] > GIVING_SIGMAS * now.noise[self._output]
        return np.asarray(self.started(now) & (giving | (now.state[self._node_out] > self._live_out)))


class OutputVoltage(SetPoint):
    needs_steady_voltage = True

    def __init__(self, circuit: Circuit, rows: Ints, items: Sequence[Row]) -> None:
        super().__init__(circuit, rows, items)
        self._modes = ConverterModes(circuit, self.units)

    @staticmethod
    def tolerance(unit: Unit) -> float | None:
        return None if unit.voltage_range else unit.voltage_tolerance

    def evaluate(self, now: Conditions) -> tuple[Floats, Floats]:
        values, slack = super().evaluate(now)
        holding = self._modes.running(now)
        if self._modes.any_two_way:
            # While it gives nothing at its output, it may be holding its input instead.
            output = self._modes.variables[2]
            holding &= ~self._modes.two_way | (now.state[output] > GIVING_SIGMAS * now.noise[output])
        return values, np.where(holding, slack, SUSPENDED)


class PowerBalance(UnitLaw):
    """Amperes drawn beyond what the output needs."""

    name, claim, rated, vagueness = "POWER", "{} takes what its output needs", True, 3.0

    def __init__(self, circuit: Circuit, rows: Ints, items: Sequence[Row]) -> None:
        super().__init__(circuit, rows, items)
        self._modes = ConverterModes(circuit, self.units)
        self._marginal = np.array([_marginal_intake(unit) for unit in self.units])
        self._ratio = np.array([_current_ratio(circuit, unit) for unit in self.units])
        bounds = [_USUAL_EFFICIENCY_TOLERANCE if u.tolerance is None else u.tolerance for u in self.units]
        efficiency = 1 / self._marginal
        self._share = efficiency / np.maximum(efficiency - bounds, 0.1) - 1
        self._watts = np.array([_loss_slack(unit, 0.0) for unit in self.units], dtype=float)
        self._reactive_share = np.array([(1 - (unit.power_factor or 1.0)) / 2 for unit in self.units])
        self._with_curve = [(place, unit) for place, unit in enumerate(self.units) if unit.losses]
        self._noise: Floats | None = None

    def evaluate(self, now: Conditions) -> tuple[Floats, Floats]:
        modes = self._modes
        volts_in, volts_out, amperes, _ = now.state[modes.variables]
        # RMS volts times amperes only bound the watts, so take the middle of what the power factor allows.
        apparent = volts_out * amperes
        doubt = self._reactive_share * apparent
        given = apparent - doubt
        taken = given * self._marginal
        if modes.any_two_way:
            taken = np.where(modes.two_way & (given < 0), given / self._marginal, taken)
        if now.noise is not self._noise:
            self._follow_accuracy(now)
        watts = self._idle_watts.copy()
        for place, unit in self._with_curve:
            taken[place] = _intake(unit, given[place])
            if isinstance(unit.loss_tolerance, tuple):
                watts[place] = _loss_slack(unit, max(given[place], -taken[place]))
        watts += np.abs(doubt) * self._marginal
        volts_in = np.maximum(volts_in, LIVE * modes.nominal_in)
        slack = np.where(
            modes.running(now), (self._whole_share * np.abs(taken) + watts) / volts_in, SUSPENDED
        )
        return self._ratio * amperes - taken / volts_in, np.fmin(slack, SUSPENDED)

    def _follow_accuracy(self, now: Conditions) -> None:
        variables, self._noise = self._modes.variables, now.noise
        self._whole_share = self._share + now.voltage_error[variables[:2]].sum(axis=0)
        # An efficiency says nothing of what a converter takes when idle.
        unseen = now.noise[variables[3]] * self._modes.nominal_in
        self._idle_watts = np.where(np.isnan(self._watts), unseen, self._watts)

    def slopes(self, place: int, state: Floats) -> dict[int, float]:
        node_in, node_out, output, _ = self._modes.variables[:, place].tolist()
        taken, nominal = self._ratio[place] * np.nan_to_num(state[output]), self.circuit.nominal
        return {node_in: float(taken / nominal[node_in]), node_out: float(-taken / nominal[node_out])}


def efficiency_at(unit: Unit, taken: float) -> float:
    """As declared, when it takes so many watts."""
    given = taken
    for _ in range(_LOSS_STEPS):
        given *= taken / _intake(unit, given)
    return given / taken


def _marginal_intake(unit: Unit) -> float:
    """Watts taken for each further watt given."""
    if curve := unit.losses:
        (first_out, first_loss), (last_out, last_loss) = curve[0], curve[-1]
        return 1 + (last_loss - first_loss) / (last_out - first_out) if last_out > first_out else 1.0
    return 1 / (unit.efficiency or 1.0)


def _intake(unit: Unit, given: float) -> float:
    """Watts taken to give so many. Past its last point a loss curve goes on at its overall slope."""
    if unit.bidirectional and given < 0:
        # The loss goes by the watts that come out, which is now at the input.
        out = -given / _marginal_intake(unit)
        for _ in range(_LOSS_STEPS if unit.losses else 0):
            out -= (_intake(unit, max(out, 0.0)) + min(out, 0.0) + given) / _marginal_intake(unit)
        return -out
    if not unit.losses:
        return given * _marginal_intake(unit)
    outputs, losses = zip(*unit.losses, strict=True)
    beyond = max(given - outputs[-1], 0.0)
    return given + float(np.interp(given, outputs, losses)) + beyond * (_marginal_intake(unit) - 1)


def _loss_slack(unit: Unit, given: float) -> float | None:
    """Watts by which the loss may be off, whatever the efficiency's tolerance."""
    if isinstance(watts := unit.loss_tolerance, tuple):
        return float(np.interp(given, [output for output, _ in unit.losses or ()], watts))
    return watts


def _current_ratio(circuit: Circuit, unit: Unit) -> float:
    """Amperes in for each further ampere out, at nominal voltages."""
    volts_in, volts_out = circuit.nominal[variables_of(circuit, unit.id)[:2]]
    return float(_marginal_intake(unit) * (unit.set_point or volts_out) / volts_in)
