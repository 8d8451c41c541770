"""A line, or a contact at one of its ends, has gained resistance."""

from collections.abc import Iterator, Mapping

from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults.base import IDLE, FaultSignature, FaultType, WearReading
from buswarden.diagnosis.faults.disturbance import FAULT_COURSES, Course, Disturbance
from buswarden.diagnosis.faults.watch import OpenCircuitWatch, Watch
from buswarden.diagnosis.findings import Explanation, figure
from buswarden.diagnosis.health.expectation import Deviation
from buswarden.diagnosis.health.surprise import Onset
from buswarden.network.rows import Rows
from buswarden.network.wiring import Contact, LineDrop

_OF_LINE_ODDS, _OF_CONTACT_ODDS, _BROKEN_ODDS, _DROP_NOT_MEASURED_ODDS = 0.7, -2.0, -4.0, -2.5
_FLOWING_SIGMAS = 3.0


class LineResistance(FaultType):
    """Its size is the ohms added. An open line has none, and its error follows the voltage."""

    kinds, breaks, follows_voltage = ("line_resistance",), (LineDrop, Contact), True
    courses = FAULT_COURSES

    def explain(self, seen: Disturbance, row: int, error: float, sigma: float) -> Iterator[Explanation]:
        part, in_line = seen.rows[row], seen.rows[row].law is LineDrop
        if not (line := (seen.circuit.line_named if in_line else seen.circuit.line_at).get(part.location)):
            return
        current, drop = seen.quantity(part.through, row, error), figure(abs(error))
        prior = _OF_LINE_ODDS if in_line else _OF_CONTACT_ODDS
        gives_current = row in seen.relations.rests_on(list(part.through))
        prior += _DROP_NOT_MEASURED_ODDS * gives_current + seen.as_predicted(row, error)
        summary = f"{part.location} drops {drop} V more than it should"
        found, amperes = None, current.now if current else 0.0
        flowing = current is not None and abs(amperes) > _FLOWING_SIGMAS * current.sigma
        # Where this very drop gives the current, the level says nothing of the error's course.
        if flowing and amperes * error > 0 and seen.course.is_proportional != gives_current:
            found = self.on(
                seen, row, error, prior, f"{summary} at {figure(abs(amperes))} A", error / amperes
            )
        elif current is None and seen.course in (Course.STEP, Course.RAMP):
            found = self.on(seen, row, error, prior - 1, summary)
        elif current and in_line and not (flowing or seen.course.is_proportional):
            summary = f"{part.location} is open: {drop} V stands across it and nothing flows"
            found = self.on(seen, row, error, _BROKEN_ODDS + current.is_zero, summary)
        if found:
            yield _with_heat(
                seen.scan, found._replace(location=line.connection.name, unit=line.first.unit.id)
            )

    def wear(self, scan: Scan, deviations: Mapping[int, Deviation]) -> Iterator[WearReading]:
        """Its limit is where what it has gained makes its `max_heat`."""
        for row, (added, sigma, first) in deviations.items():
            if scan.rows[row].law is LineDrop:
                line, seen = scan.circuit.line_named[scan.rows[row].location], scan.experience.rows[row]
                ohms, amperes = line.connection.resistance, float(max(seen["high"], -seen["low"], 0.0))
                first = max(ohms + first, 0.0)
                limit = first + line.connection.max_heat / amperes**2 if amperes else None
                name, warmth = (
                    f"{line.connection.name}.RESISTANCE",
                    scan.temperature(line.first.unit, line.second.unit),
                )
                yield WearReading(name, (max(ohms + added, 0.0), sigma), first, limit, warmth)

    def watch(self, scan: Scan, explanation: Explanation, onset: Onset | None) -> Watch:
        current = list(scan.rows[explanation.row or 0].through)
        is_open = not explanation.size and scan.relations.observable[current].all()
        return (OpenCircuitWatch if is_open else Watch)(self, scan, explanation, onset)

    def is_proportional(self, rows: Rows, explanation: Explanation) -> bool:
        return bool(explanation.size)

    def strength(self, scan: Scan, explanation: Explanation) -> float:
        return explanation.size or explanation.error

    def resized(self, scan: Scan, explanation: Explanation, strength: float) -> Explanation:
        if not explanation.size:
            return super().resized(scan, explanation, strength)
        summary = f"{scan.rows[explanation.row or 0].location} has {figure(strength)} Ω more than it should"
        return (
            _with_heat(scan, explanation._replace(size=strength, summary=summary))
            if strength > 0
            else explanation
        )

    def keeps_its_size(self, explanation: Explanation) -> bool:
        return True

    def shows_when_cut_off(self, supplied: bool) -> bool:
        return False

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        for row, part in enumerate(point.rows.items):
            if part.law is LineDrop and point.flows(part.through):
                amperes = point.value(part.through)
                yield FaultSignature(
                    self.kinds[0], part.location, {row: amperes}, point.state[part.node] / abs(amperes), "ohm"
                )
            elif part.law is LineDrop:
                yield FaultSignature(self.kinds[0], part.location, unit="ohm", excuse=IDLE)


def _with_heat(scan: Scan, explanation: Explanation) -> Explanation:
    if not explanation.size:
        return explanation
    heat = explanation.size * scan.largest_level(explanation.row or 0) ** 2
    return explanation._replace(
        heat=heat,
        is_dangerous=heat > scan.circuit.line_named[explanation.location].connection.max_heat,
    )
