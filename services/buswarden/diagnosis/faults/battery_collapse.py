"""A battery's terminals go dead and all behind them dies away. No law says that it must hold a voltage."""

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.findings import (
    NOTHING,
    Assessment,
    Explanation,
    Finding,
    OpenFaults,
    Patience,
    figure,
)
from buswarden.diagnosis.timebase import Timebase
from buswarden.equipment.base import GIVING_SIGMAS, SetPoint
from buswarden.network.arrays import Floats, indices
from buswarden.network.circuit import LIVE, VOLTS
from buswarden.network.network import Network

_CHECK = "collapse"
# Of what each read while the battery was alive: its own voltmeter, and the others.
_DEAD_SHARE, _FALLEN_SHARE = 0.2, 0.9
_LONE_SENSOR_ODDS, _FURTHER_SENSOR_ODDS = -1.0, -2.5


class CollapseCheck:
    """For batteries with a voltmeter of their own, and no set point that the bank could test."""

    def __init__(self, network: Network, timebase: Timebase) -> None:
        circuit, rows = network.circuit, network.rows
        self._sensors = np.arange(rows.sensor_count)
        self._is_voltmeter = rows.dimension[self._sensors] == VOLTS
        own = {rows[row].unit: row for row in self._sensors[self._is_voltmeter].tolist()[::-1]}
        self._units = [
            unit
            for unit in circuit.switchable
            if unit.traits.stores and unit.id in own and rows.find(SetPoint, unit.id) is None
        ]
        self._meters = indices(own[unit.id] for unit in self._units)
        self._live = LIVE * circuit.nominal[rows.node[self._meters]]
        self._while_alive: dict[int, Floats] = {}
        self._patience = Patience(vet=timebase.scans_to_vet + 1)
        self._since: dict[str, float] = {}

    def assess(self, scan: Scan, faults: OpenFaults) -> Assessment:
        readings, present = scan.sampled.readings, {}
        for place, volts in enumerate(readings[self._meters].tolist()):
            if volts > self._live[place]:
                self._while_alive[place] = readings
            elif place in self._while_alive and (explanations := self._explain(scan, place)):
                name = self._units[place].id
                present[name] = Finding(explanations, self._since.get(name, scan.time))
        if not (present or self._since or faults.of(_CHECK)):
            return NOTHING
        self._since = {name: finding.detected_at for name, finding in present.items()}
        unheard = {
            unit.id for unit, row in zip(self._units, self._meters, strict=True) if np.isnan(readings[row])
        }
        return Assessment(_CHECK, self._patience, present, undecided=unheard)

    def _explain(self, scan: Scan, place: int) -> list[Explanation]:
        unit, meter, rows = self._units[place], int(self._meters[place]), scan.rows
        now, before, label = scan.sampled.readings, self._while_alive[place], scan.config.islands.label
        joined = label[rows.node] == label[rows.node[meter]]
        trusted = (joined & scan.config.wanted)[self._sensors] & ~np.isnan(now)
        voltmeters = trusted & self._is_voltmeter & (before > self._live[place])
        ammeters = trusted & (rows.measured[self._sensors] == scan.circuit.outputs_of(unit)[0].current)
        # A short pulls the terminals down too, but then the current goes on.
        flowing_amperes = GIVING_SIGMAS * scan.accuracy.sigma[self._sensors]
        flowing = np.abs(now) > np.abs(before) / 2 + flowing_amperes
        if (
            not (trusted[meter] and scan.signals.enabled[scan.circuit.switchable_index[unit.id]])
            or now[meter] > _DEAD_SHARE * before[meter]
            or (now > _FALLEN_SHARE * before)[voltmeters].any()
            or flowing[ammeters].any()
        ):
            return []
        volts = figure(scan.circuit.signed(int(rows.node[meter]), now[meter]))
        summary = f"{unit.id}'s terminals have fallen to {volts} V, and all that it fed has lost power"
        behind = np.flatnonzero(joined).tolist()
        failure = Explanation("source_failure", unit.id, unit.id, summary, more_rows=behind)
        if (np.abs(before) > 2 * np.abs(now) + flowing_amperes)[ammeters].any():
            return [failure]
        odds = _LONE_SENSOR_ODDS + _FURTHER_SENSOR_ODDS * (int(voltmeters.sum()) - 1)
        odds += priors.ZERO_ODDS * (voltmeters.sum() > 1 and not now[voltmeters].any())
        alone = f"{rows[meter].location} reads {volts} V, and there is no current to confirm it"
        return [failure, Explanation("sensor_bias", rows[meter].location, unit.id, alone, None, float(odds))]


def rows_dying_away(faults: OpenFaults) -> set[int]:
    """Charge that is left in a dead circuit breaks its laws for a while, and that is no further fault."""
    return {row for fault in faults.of(_CHECK).values() for row in fault.finding.leader.more_rows}
