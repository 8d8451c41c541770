"""A converter takes more than its output needs."""

from collections.abc import Iterator, Mapping
from math import inf

import numpy as np

from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults.base import IDLE, FaultSignature, FaultType, WearReading
from buswarden.diagnosis.faults.disturbance import Course, Disturbance
from buswarden.diagnosis.findings import Explanation
from buswarden.diagnosis.health.expectation import Deviation
from buswarden.equipment.converter import PowerBalance, converters_of, efficiency_at, variables_of
from buswarden.messages.events import Evidence
from buswarden.network.rows import SUSPENDED, Rows

_PRIOR_ODDS = -0.3


class LostEfficiency(FaultType):
    """Its size is the efficiency that is left."""

    kinds, breaks = ("converter_efficiency",), (PowerBalance,)
    courses = Course.PROPORTIONAL, Course.STANDING, Course.STEP, Course.RAMP

    def explain(self, seen: Disturbance, row: int, error: float, sigma: float) -> Iterator[Explanation]:
        unit = seen.rows[row].unit
        node_in, node_out, output, intake = variables_of(seen.circuit, unit)
        taken, given = seen.quantity({intake: -1.0}, row, error), seen.quantity({output: 1.0}, row, error)
        if error <= 0 or not (taken and given):
            return
        watts_in, watts_out = taken.now * seen.volts(node_in), given.now * seen.volts(node_out)
        if seen.circuit.topology.unit_by_id[unit].bidirectional and -watts_out > max(watts_in, 0.0):
            watts_in, watts_out = -watts_out, -watts_in
        if watts_in > 0:
            efficiency = max(watts_out / watts_in, 0.0)
            yield self.on(
                seen,
                row,
                error,
                _PRIOR_ODDS + seen.as_predicted(row, error),
                _wasteful(unit, efficiency),
                efficiency,
            )._replace(strength=error / (taken.now or inf))

    def wear(self, scan: Scan, deviations: Mapping[int, Deviation]) -> Iterator[WearReading]:
        """At half of the most that it has taken, and judged while it takes about so much."""
        for row, (place, sigma, first) in deviations.items():
            if scan.rows[row].law is PowerBalance:
                unit, usual = (
                    scan.circuit.topology.unit_by_id[scan.rows[row].unit],
                    scan.experience.rows["high"][row] / 2,
                )
                slack, level = scan.history.slack[:, row], scan.history.level[:, row]
                volts = float(scan.state[scan.rows[row].node])
                if volts > 0 and (near := (level > usual / 2) & (slack < SUSPENDED)).any() and usual > 0:
                    declared, share = (
                        efficiency_at(unit, float(usual) * volts),
                        float(np.mean(slack[near] / level[near])),
                    )
                    now, reference, limit = (declared * (1 - share * at) for at in (place, first, 1.0))
                    belief = now, declared * share * sigma
                    yield WearReading(
                        f"{unit.id}.EFFICIENCY", belief, reference, limit, scan.temperature(unit)
                    )

    def is_proportional(self, rows: Rows, explanation: Explanation) -> bool:
        return bool(explanation.strength)

    def strength(self, scan: Scan, explanation: Explanation) -> float:
        return explanation.strength or explanation.error

    def resized(self, scan: Scan, explanation: Explanation, strength: float) -> Explanation:
        """The strength is the share of its intake that is wasted; backwards, of its delivery."""
        if not (old := explanation.strength) or explanation.size is None or max(old, strength) >= 1:
            return explanation
        ratio = (1 - strength) / (1 - old)
        efficiency = explanation.size * (ratio if old > 0 else 1 / ratio)
        return explanation._replace(
            size=efficiency, strength=strength, summary=_wasteful(explanation.unit, efficiency)
        )

    def extent(self, size: float, evidence: list[Evidence]) -> float:
        return 1 - size

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        return (self._signature(point, unit.id) for unit in converters_of(point.circuit))

    def _signature(self, point: OperatingPoint, unit: str) -> FaultSignature:
        """The magnitude is the share by which the intake grows."""
        row, given = (
            point.rows.find(PowerBalance, unit),
            point.flow.given[point.circuit.switchable_index[unit]],
        )
        if row is None or not given:
            excuse = "it has no efficiency or loss curve" if row is None else IDLE
            return FaultSignature(self.kinds[0], unit, unit="efficiency", excuse=excuse)
        volts_in, volts_out, _, out_of_input = point.state[variables_of(point.circuit, unit)]
        now = given * volts_out / (-out_of_input * volts_in)
        if given < 0:  # Backwards, the magnitude is the share of the delivery that is lost.
            return FaultSignature(
                self.kinds[0], unit, {row: out_of_input}, 1.0, "efficiency", lambda less: (1 - less) / now
            )
        return FaultSignature(
            self.kinds[0], unit, {row: -out_of_input}, inf, "efficiency", lambda more: now / (1 + more)
        )


def _wasteful(unit: str, efficiency: float) -> str:
    return f"{unit} delivers only {efficiency:.0%} of the power that it takes"
