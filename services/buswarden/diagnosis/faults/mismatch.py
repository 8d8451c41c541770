"""The file may be wrong. That is likely for a law never seen to hold at this operating point."""

from collections.abc import Iterator

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.configuration import Correction
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults.base import FaultType
from buswarden.diagnosis.faults.disturbance import FAULT_COURSES, Course, Disturbance
from buswarden.diagnosis.faults.sensor_course import is_wrong_factor
from buswarden.diagnosis.faults.watch import Watch
from buswarden.diagnosis.findings import Explanation, Finding, figure
from buswarden.diagnosis.health.surprise import Onset
from buswarden.equipment.base import SetPoint
from buswarden.equipment.bus import BusBalance
from buswarden.equipment.converter import PowerBalance, variables_of
from buswarden.equipment.load import Draw
from buswarden.messages.events import FaultKind
from buswarden.network.circuit import AMPERES
from buswarden.network.rows import Law, Rows
from buswarden.network.wiring import Contact, LineBalance, LineDrop, Measurement, Tap
from buswarden.suggestions import counted, some
from buswarden.topology.channels import SYMBOLS

KIND: FaultKind = "topology_mismatch"
# Against a sensor that fails. A file is wrong far more often than a part is broken on its first day, and
# most often in the figures that are hardest to know.
_PRIOR_ODDS: dict[type[Law], float] = {
    LineDrop: 3.0,
    PowerBalance: 3.0,
    Draw: 4.5,
    SetPoint: 2.5,
    BusBalance: 3.0,
    Tap: 3.0,
    Measurement: 1.5,
    LineBalance: 1.0,
    Contact: 1.0,
}
_CALIBRATED_ODDS, _FLOWING_SIGMAS, _MOST_DROP_SHARE = -8.0, 5.0, 0.3
_PROPORTIONAL = (LineDrop, Contact, PowerBalance)
_ALIKE_SHARE, _TWIN_ODDS = 0.3, -2.0


class Mismatch(FaultType):
    """Its size is the value that would fit. Where it can, the model takes that value and goes on."""

    kinds, breaks = (KIND,), tuple(_PRIOR_ODDS)
    courses = FAULT_COURSES

    def explain(self, seen: Disturbance, row: int, error: float, sigma: float) -> Iterator[Explanation]:
        law = next(law for law in _PRIOR_ODDS if issubclass(seen.rows[row].law, law))
        level = seen.level(row, error)
        if seen.course is Course.LOOSE or (seen.course.is_erratic and law not in (BusBalance, Tap)):
            return
        if law in _PROPORTIONAL or (
            law is Measurement
            and max(2 * abs(error), *(1.5 * abs(it) for it in seen.levels_seen(row))) < abs(level)
        ):
            untested = bool(level) and not seen.has_held(row, error / level, proportional=True)
        else:
            untested = not seen.has_held(row, error, proportional=False)
        if (untested or (level and seen.is_beside_a_mistake(row, error))) and (
            edit := _edit(seen, law, row, error, level)
        ):
            # Whatever jumped did so when the operating point did, so it says nothing for a fault.
            weight = _PRIOR_ODDS[law] + priors.OWN_JUMP_ODDS * (
                seen.sudden and (untested or law is not Measurement)
            )
            weight += _CALIBRATED_ODDS * seen.scan.network.topology.calibrated
            size, location = edit[0], seen.rows[row].location
            summary = f"The topology and the data have never agreed at {location}: {edit[1]}"
            strength = error / level if law in _PROPORTIONAL else error
            yield self.on(seen, row, error, weight, summary, size)._replace(
                suggestion=edit[2], strength=strength
            )

    def correction(self, rows: Rows, explanation: Explanation) -> Correction | None:
        """A load that is left out may do anything, so a balance has to be done without."""
        law = rows[row := explanation.row or 0].law
        if explanation.more_rows or not issubclass(law, (*_PROPORTIONAL, Measurement)):
            return None
        return Correction(row, explanation.strength, law is not Measurement)

    def is_proportional(self, rows: Rows, explanation: Explanation) -> bool:
        return issubclass(rows[explanation.row or 0].law, _PROPORTIONAL)

    def strength(self, scan: Scan, explanation: Explanation) -> float:
        return explanation.strength

    def watch(self, scan: Scan, explanation: Explanation, onset: Onset | None) -> Watch:
        return _AgreementWatch(self, scan, explanation, None)


class _AgreementWatch(Watch):
    """A file does not mend itself. But if the law as written comes to hold, it was a fault from the start."""

    _agreed = 0

    def is_repaired(self, scan: Scan, claimed: bool) -> bool:
        if scan.rows[self.error.row].law in (BusBalance, LineBalance, Tap, Draw):
            return claimed
        if not self.error.observe(scan._replace(suspect_rows=frozenset())):
            return claimed
        latest, expected = self.error.series.error[-1], self.fault.expected_error(scan, self.explanation)
        as_written = latest + expected * (self.fault.correction(scan.rows, self.explanation) is not None)
        if abs(expected) > 2 * priors.OUTLIER_SIGMAS * self.error.noise:
            self._agreed = self._agreed + 1 if abs(as_written) < abs(expected) / 2 else 0
        # One sample sooner than the corrected law would be taken to be violated.
        return self._agreed >= priors.FEWEST_SAMPLES - 1


def of_many(explanation: Explanation) -> Explanation:
    """For more rows than any few faults explain, none of which has ever held."""
    summary = f"The topology and the data have never agreed around {explanation.unit}"
    suggestion = f"check the wiring around {explanation.unit}, and the `offset` and `gain` of its sensors"
    return explanation._replace(
        kind=KIND, summary=summary, suggestion=suggestion, weight=_PRIOR_ODDS[Measurement]
    )


def with_faults_from_the_start(ordered: list[Explanation]) -> list[Explanation]:
    """A mismatch, and after it the fault of the same part that would look the same, however unlikely."""
    leader = ordered[0]
    twin = next((it for it in ordered if it.row == leader.row and it.kind not in (KIND, "unexplained")), None)
    others = [
        it for it in ordered[1:] if it is not twin and leader.weight - it.weight < priors.RULED_OUT_ODDS
    ]
    return [
        leader,
        *([twin._replace(weight=max(twin.weight, leader.weight + _TWIN_ODDS))] if twin else []),
        *others,
    ]


def are_one_mistake(scan: Scan, one: Explanation, other: Explanation) -> bool:
    """Hopeful accuracy, a forgotten return conductor and crossed cables each show in many places."""
    first, second = scan.rows[one.row or 0], scan.rows[other.row or 0]
    if scan.circuit.system[first.node] != scan.circuit.system[second.node]:
        return False
    if first.law is LineDrop and second.law is LineDrop and one.strength * other.strength > 0:
        ratios = [_declared_ohms(scan, it.row or 0) / (it.size or 1e-30) for it in (one, other)]
        return abs(ratios[0] - ratios[1]) <= _ALIKE_SHARE * max(ratios)
    wiring = (Measurement, LineBalance, LineDrop, Contact)
    return (first.law is Measurement and second.law is Measurement) or (
        first.law in wiring and second.law in wiring and not _units(scan, one).isdisjoint(_units(scan, other))
    )


def merged(scan: Scan, findings: list[Finding]) -> Finding:
    """One finding for one mistake."""
    first, *others = (finding.explanations[0] for finding in findings)
    laws, places = (
        {scan.rows[it.row or 0].law for it in (first, *others)},
        some([it.location for it in others]),
    )
    if laws == {LineDrop} and (declared := _declared_ohms(scan, first.row or 0)) and first.size:
        times = first.size / declared
        why = ": is the return conductor left out?" if abs(times - 2) < 2 * _ALIKE_SHARE else ""
        edit = f"multiply the `resistance` of {first.location} and of {places} by about {times:.2g}{why}"
    elif laws == {Measurement}:
        edit = f"{first.suggestion}, and likewise for {places}; or run `calibrate`"
    else:
        edit = f"check which ports are joined at {first.location} and {places}: cables may be crossed"
    summary = f"{first.summary}; and at {counted(len(others), 'more place')}"
    leader = first._replace(summary=summary, suggestion=edit)
    return findings[0]._replace(explanations=[leader, *findings[0].explanations[1:]])


def _edit(
    seen: Disturbance, law: type[Law], row: int, error: float, level: float
) -> tuple[float | None, str, str] | None:
    """The value that would fit, what is seen, and what to write; None if no edit could explain it."""
    part, circuit = seen.rows[row], seen.circuit
    place, volts = part.location, seen.volts(part.node)
    flowing = abs(level) > _FLOWING_SIGMAS * seen.scan.accuracy.near[1, part.node]
    if law in (LineDrop, Contact):
        ohms = _declared_ohms(seen.scan, row) + seen.corrected_by(row) + error / level
        plausible = (
            ohms > -0.1 * abs(error / level) and abs(error) < _MOST_DROP_SHARE * circuit.nominal[part.node]
        )
        said = figure(max(ohms, 0.0))
        return (
            (max(ohms, 0.0), f"its resistance is {said} Ω", f"set the `resistance` of {place} to {said}")
            if flowing and plausible
            else None
        )
    if law is PowerBalance:
        _, node_out, output, _ = variables_of(circuit, place)
        given = seen.quantity({output: 1.0}, row, error)
        efficiency = (
            given.now * seen.volts(node_out) / (level * volts) if given and flowing and volts else 0.0
        )
        said = f"{efficiency:.2f}"
        return (
            (efficiency, f"its efficiency is {efficiency:.0%}", f"set the `efficiency` of {place} to {said}")
            if 0.1 < efficiency <= 1
            else None
        )
    if law is Measurement:
        reading = level + error
        impossible = seen.rows.dimension[row] == AMPERES and abs(reading) > seen.most_unseen_by(row)
        if impossible or seen.frozen_odds(row)[0] or (level and is_wrong_factor(reading / level)):
            return None
        channel = seen.rows.channels[row]
        if channel.measure == "voltage" and abs(level) < circuit.nominal[part.node] / 2 < abs(error):
            said = f"it reads {figure(reading * channel.factor)} V where nothing supplies it"
            return abs(error), said, f"add the source or the connection that feeds {part.unit}"
        bound, side = (
            abs(error * channel.factor),
            "high" if error * channel.factor * channel.scale > 0 else "low",
        )
        return (
            bound,
            f"it reads {figure(bound)} {SYMBOLS[channel.measure]} too {side}",
            f"correct the `zero` of {place}, or give it an `offset` of {figure(1.2 * bound)}",
        )
    if law is SetPoint:
        return (
            volts,
            f"it holds {figure(volts)} V",
            f"set the `voltage` of {place} to {figure(volts)}, or widen its `tolerance`",
        )
    if law is Draw:
        load = seen.rows.law(Draw).loads[row]
        amperes = load.conductance(max(volts, 1e-9)) * volts + error
        if amperes < abs(error) / 10:
            return None
        field, size = ("resistance", volts / amperes) if load.spec.resistance else ("power", volts * amperes)
        return (
            size,
            f"it draws {figure(amperes)} A",
            f"set the `{field}` of {place} to {figure(size)}, or widen its `tolerance`",
        )
    watts, what = abs(error) * volts, "load" if error > 0 else "source"
    if volts < circuit.nominal[part.node] / 2:
        return None
    return (
        watts,
        f"{figure(abs(error))} A is not accounted for",
        f"add a {what} of about {figure(watts)} W at {place}",
    )


def _declared_ohms(scan: Scan, row: int) -> float:
    place, circuit = scan.rows[row].location, scan.circuit
    in_line = scan.rows[row].law is LineDrop
    return (
        circuit.line_named[place].connection.resistance
        if in_line
        else circuit.terminals[place].port.resistance
    )


def _units(scan: Scan, explanation: Explanation) -> set[str]:
    line = scan.circuit.line_named.get(explanation.location)
    return {line.first.unit.id, line.second.unit.id} if line else {explanation.unit}
