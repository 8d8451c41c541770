"""A load draws nothing, or something else than it should."""

from collections.abc import Iterator
from math import hypot, inf, isnan, log

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults.base import NOT_LIVE, FaultSignature, FaultType
from buswarden.diagnosis.faults.disturbance import Disturbance, Quantity
from buswarden.diagnosis.faults.watch import Watch
from buswarden.diagnosis.findings import Explanation, figure
from buswarden.diagnosis.health.surprise import Onset
from buswarden.equipment.base import LEAST_SLACK
from buswarden.equipment.load import Draw, DrawRange
from buswarden.messages.events import FaultKind
from buswarden.network.arrays import column_medians, product
from buswarden.network.circuit import AMPERES, LIVE, Circuit, Consumer
from buswarden.network.rows import SUSPENDED

_FAILURE_ODDS, _CHANGE_ODDS, _CREEPING_TO_NOTHING_ODDS, _SEEN_RUNNING_ODDS = -0.5, 2.3, -3.0, -1.0
# Against a gauge's being wrong, by what the currents did.
_STOPPED_ODDS, _CHANGED_ODDS, _UNCHANGED_ODDS = 4.0, 2.0, -6.0
_NOTICED_SECONDS, _CHANGE_SIGMAS = 6.0, 5.0


class _LoadFault(FaultType):
    breaks, follows_voltage = (Draw, DrawRange), True

    def watch(self, scan: Scan, explanation: Explanation, onset: Onset | None) -> Watch:
        ranged = scan.rows[explanation.row or 0].law is DrawRange
        return (_RangeWatch if ranged else Watch)(self, scan, explanation, onset)


class _RangeWatch(Watch):
    """Within its range the law is silent, so the repair is read from the draw itself."""

    _within_for = 0

    def is_repaired(self, scan: Scan, claimed: bool) -> bool:
        self.error.observe(scan)
        row = self.error.row
        load = scan.rows.law(DrawRange).loads[row]
        draw = sum(weight * float(scan.state[variable]) for variable, weight in load.draw.items())
        if isnan(draw) or not scan.live([load.node]).all():
            return claimed
        # An unmetered neighbour's slack may be what takes up the difference.
        others = product(scan.relations.solution_magnitude, scan.slack)[list(load.draw)].sum()
        beyond = abs(draw + scan.values[row]) - others
        self._within_for = self._within_for + 1 if beyond <= LEAST_SLACK and others < SUSPENDED / 1e3 else 0
        return self._within_for >= priors.FEWEST_SAMPLES


class LoadFailure(_LoadFault):
    kinds = ("load_failure",)

    def explain(self, seen: Disturbance, row: int, error: float, sigma: float) -> Iterator[Explanation]:
        if error < 0 and (draw := _draw(seen, row, error, sigma)):
            part = seen.rows[row]
            # A range has no samples from before to tell a step by.
            creeping = not seen.sudden and part.law is Draw
            weight = _FAILURE_ODDS + draw.is_zero + _CREEPING_TO_NOTHING_ODDS * creeping
            summary = f"{part.location} has {seen.spoken_volts(part.node)} V and draws nothing"
            yield self.on(seen, row, error, weight, summary)

    def keeps_its_size(self, explanation: Explanation) -> bool:
        return True

    def stopped_loads(self, circuit: Circuit, explanation: Explanation) -> set[str]:
        return {explanation.location}

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        for location, errors, excuse in _draws(point):
            yield FaultSignature(
                self.kinds[0], location, {row: -it for row, it in errors.items()}, excuse=excuse
            )
        for load, excuse in _ranges(point):
            least = (load.spec.power_range or (0.0,))[0] / point.circuit.nominal[load.node]
            if least < _CHANGE_SIGMAS * point.scan.accuracy.typical[list(load.draw)].max():
                excuse = "the low end of its range cannot be told from nothing"
            yield FaultSignature(self.kinds[0], load.location, excuse=excuse, by_rule=True)


class LoadChange(_LoadFault):
    """Its size is relative to the rating, or to the end of the range that it has passed."""

    kinds = ("load_change",)

    def explain(self, seen: Disturbance, row: int, error: float, sigma: float) -> Iterator[Explanation]:
        if (draw := _draw(seen, row, error, sigma)) and draw.now > -2 * draw.sigma:
            location = seen.rows[row].location
            weight = _CHANGE_ODDS + _SEEN_RUNNING_ODDS * (seen.scan.gauges_against(location, inf) < 0)
            change = error / draw.before if draw.before else None
            yield self.on(seen, row, error, weight, _changed(location, error), change)

    def resized(self, scan: Scan, explanation: Explanation, strength: float) -> Explanation:
        if explanation.size and explanation.error:
            size = explanation.size * strength / explanation.error
            explanation = explanation._replace(size=size, summary=_changed(explanation.location, strength))
        return super().resized(scan, explanation, strength)

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        for location, errors, excuse in _draws(point):
            yield FaultSignature(
                self.kinds[0], location, errors, inf, "relative", either_sign=True, excuse=excuse
            )
        for load, excuse in _ranges(point):
            yield FaultSignature(self.kinds[0], load.location, excuse=excuse, by_rule=True)


def shown_by_gauge(scan: Scan, gauge: str, loads: list[Consumer], seems_off: bool) -> list[Explanation]:
    """One for each load that an odd gauge watches, weighed against the gauge itself being wrong."""
    stopped, odds = _by_currents(scan, loads[0], seems_off)
    kind: FaultKind = "load_failure" if stopped else "load_change"
    shown = f"but {gauge} shows that it is not running" + ("" if stopped else " as it should")
    weight = odds - log(len(loads))
    return [
        Explanation(kind, it.location, it.unit, f"{it.location} has power, {shown}", None, weight)
        for it in loads
    ]


def _by_currents(scan: Scan, load: Consumer, seems_off: bool) -> tuple[bool, float]:
    """A load that stops or changes takes its current with it, a little before its gauge shows."""
    rows, label, currents = scan.rows, scan.config.islands.label, list(load.draw)
    least = _CHANGE_SIGMAS * scan.accuracy.typical[currents[0]]
    own = sum(weight * float(scan.state[variable]) for variable, weight in load.draw.items())
    metered = not isnan(own) and np.isfinite(scan.relations.sigmas(scan.accuracy)[currents]).all()
    if metered and seems_off and abs(own) < least:
        return True, _STOPPED_ODDS
    around = (rows.dimension == AMPERES) & (label[rows.node] == label[load.node]) & scan.config.wanted
    sensors = scan.relations.rests_on(currents) if metered else np.flatnonzero(around)
    sensors = sensors[sensors < rows.sensor_count]
    scans = scan.timebase.scans_in(scan.timebase.stretched(_NOTICED_SECONDS)) + priors.FEWEST_SAMPLES
    table = np.abs(scan.history.readings(scan.history.slots(scans, since=scan.config.switched_at), sensors))
    falls = column_medians(table[:3]) - column_medians(table[-2:])
    if len(table) < 5 or np.isnan(falls).all():
        return seems_off, 0.0 if seems_off else _UNCHANGED_ODDS / 2
    # A running load makes a current less steady than its ammeter is.
    ripple = column_medians(np.abs(np.diff(table, axis=0)))
    clear, volts = (
        np.abs(falls) > _CHANGE_SIGMAS * np.fmax(scan.accuracy.noise[sensors], ripple),
        scan.circuit.nominal[load.node],
    )
    rated = load.conductance(volts) * volts
    if seems_off and not metered and (clear & (falls > rated / 2)).any():
        return True, _STOPPED_ODDS
    if clear.any():
        return False, _CHANGED_ODDS
    return seems_off, _UNCHANGED_ODDS if metered or rated > least else _UNCHANGED_ODDS / 2


def _draw(seen: Disturbance, row: int, error: float, sigma: float) -> Quantity | None:
    """What a live load draws, with its rating as what it drew before."""
    rows = seen.rows
    load = (rows.law(Draw).loads if rows[row].law is Draw else rows.law(DrawRange).loads)[row]
    if (volts := seen.volts(load.node)) < LIVE * seen.circuit.nominal[load.node]:
        return None
    if load.spec.power_range:
        end, drawn = load.spec.power_range[error > 0] / volts, seen.quantity(load.draw, row, error)
        # Beside an unmetered neighbour, only its having left the range is known.
        now = drawn.now if drawn and drawn.firm else max(end + error, 0.0)
        return Quantity(now, end, hypot(sigma, 0.08 * end), False)
    rated = load.conductance(volts) * volts
    return Quantity(
        rated + error, rated, hypot(sigma, rated * max((load.spec.tolerance or 0.0) / 2, 0.08)), False
    )


def _draws(point: OperatingPoint) -> Iterator[tuple[str, dict[int, float], str | None]]:
    for load in {load.location: load for load in point.circuit.consumers}.values():
        if load.spec.power_range:
            continue
        if (row := point.rows.find(Draw, load.location)) is None:
            yield load.location, {}, "it has no tolerance or range, so any draw is healthy"
        elif point.is_live(load.node):
            yield load.location, {row: point.value(point.rows.law(Draw).loads[row].draw)}, None
        else:
            yield load.location, {}, NOT_LIVE


def _ranges(point: OperatingPoint) -> Iterator[tuple[Consumer, str | None]]:
    known = np.isfinite(point.scan.relations.sigmas(point.scan.accuracy))
    for load in {load.location: load for load in point.circuit.consumers if load.spec.power_range}.values():
        metered = known[list(load.draw)].all() and point.is_known([load.node])
        excuse = None if metered else "no sensors give its own voltage and current"
        yield load, excuse if point.is_live(load.node) else NOT_LIVE


def _changed(location: str, error: float) -> str:
    return f"{location} draws {figure(abs(error))} A {'more' if error > 0 else 'less'} than it should"
