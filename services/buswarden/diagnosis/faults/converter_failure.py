"""A converter has what it needs and gives nothing, or does not hold the voltage that it must."""

from collections.abc import Iterator
from math import inf

import numpy as np

from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults import converter_shutdown, sensor, switch
from buswarden.diagnosis.faults.base import NOT_LIVE, Check, FaultSignature
from buswarden.diagnosis.faults.source_failure import OffSetPoint
from buswarden.diagnosis.findings import (
    NOTHING,
    Assessment,
    Explanation,
    Finding,
    OpenFaults,
    Patience,
    figure,
    observed,
)
from buswarden.diagnosis.timebase import Timebase
from buswarden.equipment.converter import (
    ConverterModes,
    OutputVoltage,
    batteries_charged_by,
    converters_of,
    variables_of,
)
from buswarden.equipment.source import is_solar
from buswarden.network.circuit import LIVE, Circuit
from buswarden.network.network import Network
from buswarden.network.wiring import Contact
from buswarden.topology.parts import Unit

_CHECK = "converter"
# Of the nominal voltage, the rated one, and the one that it used to hold.
_SOUND_INPUT_SHARE, _SAGGING_SHARE, _BELOW_ITS_OWN_SHARE = 0.85, 0.96, 0.98
_DAWN_SECONDS = 3600.0
"""A panel shows its voltage for so long before it has power to give."""
_SHORTED_SHARE, _SHORT_ODDS = 0.03, -2.5
_IDLE_SIGMAS, _GIVING_SIGMAS = 4.0, 8.0
_UNSEEN_SWITCH_ODDS, _SEEN_SWITCH_ODDS = -1.5, -4.0


class ConverterFailure(OffSetPoint):
    kinds, breaks = ("converter_failure",), (OutputVoltage,)

    def check(self, network: Network, timebase: Timebase) -> Check | None:
        return _OutputCheck(network.circuit, timebase) if converters_of(network.circuit) else None

    def gives_nothing(self, explanation: Explanation) -> bool:
        return explanation.row is None

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        for unit in converters_of(point.circuit):
            nodes = variables_of(point.circuit, unit.id)[:2]
            excuse = None if point.is_known(nodes) else "no sensors give both of its voltages"
            yield FaultSignature(
                self.kinds[0], unit.id, excuse=excuse if point.is_live(nodes[0]) else NOT_LIVE, by_rule=True
            )


class _Charger:
    """It idles while its battery comes down to a lower set point, and while its source is dark."""

    def __init__(self, circuit: Circuit, unit: Unit) -> None:
        self._unit, self._batteries = unit, [it.id for it in batteries_charged_by(circuit, unit)]
        section = circuit.section[circuit.input_of(unit).bus]
        feeds = [
            it
            for it in circuit.switchable
            if it.ports and circuit.section[circuit.outputs_of(it)[0].bus] == section
        ]
        # A solar source is judged against its group or the light, which blames the charger if need be.
        firm = any(it.traits.stores or it.inlet or it.tolerance is not None for it in feeds)
        self._wait = 0.0 if firm else inf if any(map(is_solar, feeds)) else _DAWN_SECONDS
        self._since = inf

    def is_overdue(self, scan: Scan, volts: float, idle: bool) -> bool:
        charges = [it.charge() for it in scan.slow.batteries if it.unit.id in self._batteries]
        has_room = any(charge and charge[0] + 2 * charge[1] < _SOUND_INPUT_SHARE for charge in charges)
        ends = self._unit.voltage_range
        low = (
            abs(ends[0]) * _BELOW_ITS_OWN_SHARE
            if ends
            else self._unit.set_point * (_SAGGING_SHARE if has_room else _SOUND_INPUT_SHARE)
        )
        self._since = min(self._since, scan.clock) if idle and volts < low else inf
        return scan.clock - self._since >= self._wait


class _OutputCheck:
    """Its output has collapsed, or something else holds it well below where the converter used to."""

    def __init__(self, circuit: Circuit, timebase: Timebase) -> None:
        units = converters_of(circuit)
        self._names, self._modes = np.array([unit.id for unit in units]), ConverterModes(circuit, units)
        self._sagging = _SAGGING_SHARE * np.array([unit.set_point for unit in units])
        self._chargers = {
            at: _Charger(circuit, unit)
            for at, unit in enumerate(units)
            if unit.voltage_range or (batteries_charged_by(circuit, unit) and not unit.bidirectional)
        }
        self._held = np.zeros(len(units))
        """The output voltage when each last gave current."""
        self._switchable = [circuit.switchable_index[unit.id] for unit in units]
        self._last_volts, self._all_give = np.zeros(len(units)), False
        self._sudden, self._backwards = np.zeros((2, len(units)), dtype=bool)
        """Whether its output fell to nothing within one scan, and whether it last passed power backwards."""
        self._patience = Patience(suspect=2, vet=timebase.scans_to_vet, clear=3, adds_up=True)

    def assess(self, scan: Scan, faults: OpenFaults) -> Assessment:
        modes, mine = self._modes, faults.of(_CHECK)
        volts_in, volts_out, amperes, _ = scan.state[modes.variables]
        sigmas = amperes / scan.accuracy.typical[modes.variables[2]]
        giving, before, self._last_volts = sigmas > _GIVING_SIGMAS, self._last_volts, volts_out
        self._held = np.where(giving, volts_out, self._held)
        if modes.any_two_way:
            taking = modes.two_way & (sigmas < -_GIVING_SIGMAS)
            self._backwards = (self._backwards | taking) & ~giving
            giving |= taking
        all_gave, self._all_give = self._all_give, not (mine or np.count_nonzero(~giving))
        if all_gave and self._all_give:
            return NOTHING
        started = modes.started(scan.conditions)
        collapsed, shares = LIVE * modes.nominal_out, volts_out / modes.nominal_out
        self._sudden = ~(shares > _SHORTED_SHARE) & (
            self._sudden | ((before > collapsed) & ~np.isnan(shares))
        )
        # A two-way converter may be told to rest while something else holds its output.
        idle = (sigmas < _IDLE_SIGMAS) & ~modes.two_way
        sagging = idle & (volts_out < np.minimum(self._sagging, _BELOW_ITS_OWN_SHARE * self._held))
        supplied = started & (volts_in > _SOUND_INPUT_SHARE * modes.nominal_in)
        for at, charger in self._chargers.items():
            sagging[at] = charger.is_overdue(scan, float(volts_out[at]), bool(idle[at] and supplied[at]))
        failed = supplied & (sagging | (~giving & (volts_out < collapsed)))
        if np.count_nonzero(self._backwards):
            able = self._backwards & scan.signals.enabled[self._switchable] & (shares > _SOUND_INPUT_SHARE)
            failed |= able & ~giving & (volts_in < LIVE * modes.nominal_in)
        if not (mine or np.count_nonzero(failed)):
            return Assessment(_CHECK, self._patience, {})
        working = started & (giving | (volts_out > np.maximum(self._sagging, collapsed)))
        working[list(self._chargers)] = giving[list(self._chargers)]
        present, sudden = {}, self._names[self._sudden].tolist()
        for unit in self._names[failed].tolist():
            sources = scan.relations.rests_on(variables_of(scan.circuit, unit)[:3])
            if scan.suspect_rows.isdisjoint(sources.tolist()) and (
                unit in mine or not (faults.name(unit) or converter_shutdown.has_tripped_a_feed(scan, unit))
            ):
                evidence = observed(
                    f"Failed the check that {unit} holds its output up while its input is live",
                    scan.rows.sensors_among(sources),
                )
                present[unit] = Finding(
                    list(_explanations(scan, unit, unit in sudden)), scan.time, [evidence]
                )
        unproven = {unit for unit in self._names[~working].tolist() if unit in mine and mine[unit].vetted}
        undecided = unproven.union(self._names[failed & ~working].tolist()) - present.keys()
        return Assessment(_CHECK, self._patience, present, undecided=undecided)


def _explanations(scan: Scan, unit: str, sudden: bool) -> Iterator[Explanation]:
    rows, (node_in, node_out, *_) = scan.rows, variables_of(scan.circuit, unit)
    side, node = ("input", node_in) if scan.live([node_in]).all() else ("output", node_out)
    volts = figure(scan.circuit.signed(node, scan.state[node]))
    summary = f"{unit} has {volts} V at its {side} but delivers no power"
    yield Explanation("converter_failure", unit, unit, summary)
    # A dead converter's capacitors take a moment to drain, and a short gives them none.
    if (
        sudden
        and not (output := scan.circuit.outputs_of(scan.circuit.topology.unit_by_id[unit])[0]).port.is_breaker
    ):
        yield converter_shutdown.at_output(output, f"{unit} may have shut down into a short", _SHORT_ODDS)
    for row in scan.relations.rests_on([node_in, node_out]).tolist():
        if (
            rows[row].law is Contact
            and (index := scan.circuit.switch_index.get(rows[row].location)) is not None
        ):
            weight = _SEEN_SWITCH_ODDS if scan.signals.reports_position(index) else _UNSEEN_SWITCH_ODDS
            yield switch.stuck(
                scan.circuit.switches[index], False, f"{rows[row].location} may have opened", weight
            )
        elif row < rows.sensor_count and rows.measured[row] == node_out:
            yield from sensor.unless_checked(scan, row, f"{rows[row].location} may read low")
