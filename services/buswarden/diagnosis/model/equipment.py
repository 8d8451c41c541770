"""The value and slack of each law that rests on a rating: loads, supplies and converters."""

import numpy as np

from buswarden.diagnosis.model.history import SUSPENDED
from buswarden.network import ratings
from buswarden.network.arrays import Flags, Floats, sparse_from_dicts
from buswarden.network.laws import Law
from buswarden.network.network import Network
from buswarden.network.rows import AMPERES, VOLTS, Rows

LIVE = 0.7
"""The share of its nominal voltage above which a node counts as powered."""
_INRUSH_SECONDS = 2.0
_START_MARGIN, _UNDECLARED_START = 1.3, 3.0
_LEAST_SLACK = 1e-9
_GIVING_SIGMAS = 6.0


def _voltage_error(rows: Rows, nominal: Floats) -> Floats:
    """The relative error of a typical voltage at each of these levels, which a curved law inherits."""
    sensors = np.flatnonzero(rows.dimension[: rows.sensor_count] == VOLTS)
    levels = rows.circuit.nominal[rows.node[sensors]]
    errors = (rows.offset[sensors] + rows.noise[sensors]) / levels + rows.gain[sensors]
    typical = {level: float(np.median(errors[levels == level])) for level in set(levels.tolist())}
    return np.array([typical.get(level, 0.0) for level in nominal.tolist()])


class PoweredSince:
    """When each of some nodes last came alive."""

    def __init__(self, nominal: Floats) -> None:
        self._threshold = LIVE * nominal
        self._since: Floats = np.full(len(nominal), np.inf)

    def seconds(self, time: float, volts: Floats) -> Floats:
        """Negative where dead. A voltage that is not known changes nothing."""
        self._since[volts <= self._threshold] = np.inf
        np.minimum(self._since, time, out=self._since, where=volts > self._threshold)
        return time - self._since


class Loads:
    def __init__(self, network: Network) -> None:
        loads = network.rows.loads
        self.rows = np.array(list(loads), dtype=np.intp)
        self._nodes = network.rows.node[self.rows]
        self._nominal = network.circuit.nominal[self._nodes]
        self._siemens = np.array(
            [ratings.conductance(load.spec, v) for load, v in zip(loads.values(), self._nominal, strict=True)]
        )
        self._resistive = np.array([bool(load.spec.resistance) for load in loads.values()], dtype=bool)
        tolerance = np.array([load.spec.tolerance for load in loads.values()], dtype=float)
        # A resistance at the low end of its range draws more than the same share above its rating.
        self._tolerance = np.where(self._resistive, tolerance / (1 - np.minimum(tolerance, 0.9)), tolerance)
        self._voltage_error = ~self._resistive * _voltage_error(network.rows, self._nominal)
        self._powered = PoweredSince(self._nominal)

    def evaluate(self, time: float, state: Floats, values: Floats, slack: Floats) -> None:
        volts = state[self._nodes]
        live = volts > LIVE * self._nominal
        passive = self._siemens * volts
        regulated = self._siemens * self._nominal**2 / np.maximum(volts, LIVE * self._nominal)
        draw = np.where(self._resistive | ~live, passive, regulated)
        values[self.rows] = np.where(self._resistive, 0.0, passive - draw)
        # In a brown-out a regulated load may draw anything up to its full power at half voltage.
        share = np.where(live, self._tolerance + self._voltage_error, 3.0)
        starting = live & (self._powered.seconds(time, volts) < _INRUSH_SECONDS)
        slack[self.rows] = np.where(starting, SUSPENDED, np.fmax(share * np.abs(draw), _LEAST_SLACK))


class Converters:
    def __init__(self, network: Network) -> None:
        circuit, rows = network.circuit, network.rows
        self.units = units = [unit for unit in circuit.switchable if unit.kind == "converter"]
        self._among_switchable = np.flatnonzero([unit.kind == "converter" for unit in circuit.switchable])
        inputs, outputs = [circuit.input_of(u) for u in units], [circuit.outputs_of(u)[0] for u in units]
        self.variables = np.array(
            [[t.bus for t in inputs], [t.bus for t in outputs], [t.current for t in outputs]], dtype=np.intp
        )
        """Input voltage, output voltage and output current, by converter."""
        nominal_in, nominal_out = circuit.nominal[self.variables[:2]]
        self._least_in, self._least_out = LIVE * nominal_in, LIVE * nominal_out
        self._giving = _GIVING_SIGMAS * rows.typical_noise[AMPERES]
        self._powered = PoweredSince(nominal_in)
        self._start = np.array(
            [
                (_START_MARGIN * unit.start_delay or _UNDECLARED_START) + circuit.topology.period
                for unit in units
            ]
        )
        self._modelled = np.flatnonzero([ratings.has_loss_model(unit) for unit in units])
        self.rows = np.array([rows.index[Law.POWER, units[i].id] for i in self._modelled], dtype=np.intp)
        self._marginal = np.array([ratings.marginal_intake(unit) for unit in units])
        self._ratio = np.array(list(map(ratings.current_ratio, units, nominal_in, nominal_out)))
        efficiency = 1 / self._marginal
        worst = np.maximum(efficiency - [ratings.efficiency_tolerance(unit) for unit in units], 0.1)
        self._share = (
            efficiency / worst - 1 + _voltage_error(rows, nominal_in) + _voltage_error(rows, nominal_out)
        )
        # An efficiency says nothing of what a converter takes when idle.
        idle = rows.typical_noise[AMPERES] * nominal_in
        self._watts = np.array(
            [
                w if (own := ratings.loss_slack(u, 0)) is None else own
                for u, w in zip(units, idle, strict=True)
            ]
        )
        self._curved = [(index, unit) for index, unit in enumerate(units) if unit.losses]
        self.started = np.zeros(len(units), dtype=bool)
        """Enabled, with its input live for longer than it needs to start."""
        self.running = self.started

    def evaluate(self, time: float, state: Floats, enabled: Flags, values: Floats, slack: Floats) -> None:
        volts_in, volts_out, amperes = state[self.variables]
        self.started = self._powered.seconds(time, volts_in * enabled[self._among_switchable]) >= self._start
        self.running = self.started & ((volts_out > self._least_out) | (amperes > self._giving))
        given = volts_out * amperes
        taken = given * self._marginal
        for index, unit in self._curved:
            taken[index] = ratings.intake_power(unit, given[index])
            if isinstance(unit.loss_tolerance, tuple):
                self._watts[index] = ratings.loss_slack(unit, given[index]) or 0.0
        volts_in = np.maximum(volts_in, self._least_in)
        values[self.rows] = (self._ratio * amperes - taken / volts_in)[self._modelled]
        allowed = (self._share * np.abs(taken) + self._watts) / volts_in
        slack[self.rows] = np.fmin(np.where(self.running, allowed, SUSPENDED), SUSPENDED)[self._modelled]


class SetPoints:
    def __init__(self, network: Network, converters: Converters) -> None:
        circuit, rows = network.circuit, network.rows
        self.rows = np.flatnonzero(rows.law == Law.SUPPLY)
        units = [circuit.topology.unit_by_id[rows[row].unit] for row in self.rows.tolist()]
        self._volts = np.array([unit.voltage for unit in units], dtype=float)
        tolerance = np.array(
            [u.tolerance if u.is_supply else u.voltage_tolerance for u in units], dtype=float
        )
        self._slack = np.maximum(tolerance * self._volts, _LEAST_SLACK)
        self._nodes = rows.node[self.rows]
        given = [{port.current: 1.0 for port in circuit.outputs_of(unit)} for unit in units]
        self._given = sparse_from_dicts(given, circuit.variable_count)
        self._gives_only = np.array([unit.kind != "battery" for unit in units], dtype=bool)
        self._giving = _GIVING_SIGMAS * rows.typical_noise[AMPERES]
        order = {unit.id: index for index, unit in enumerate(converters.units)}
        self._converters = converters
        self._of_converters = np.flatnonzero([unit.id in order for unit in units])
        self._converter = np.array([order[unit.id] for unit in units if unit.id in order], dtype=np.intp)

    def preset(self, values: Floats) -> None:
        values[self.rows] = -self._volts

    def evaluate(self, state: Floats, slack: Floats) -> None:
        # What only gives cannot pull down a bus that something else holds above its set point.
        silent = self._gives_only & (state[self._nodes] > self._volts) & ~(self._given @ state > self._giving)
        silent[self._of_converters] |= ~self._converters.running[self._converter]
        slack[self.rows] = np.where(silent, SUSPENDED, self._slack)
