"""A biased sensor is still a witness to change, where nothing else is left to check its neighbours."""

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults import type_of, unexplained
from buswarden.diagnosis.findings import Explanation, Finding, observed
from buswarden.diagnosis.health.row_error import RowError
from buswarden.diagnosis.health.surprise import Onset
from buswarden.diagnosis.hypotheses.bank import Isolated
from buswarden.diagnosis.hypotheses.neighbourhood import Neighbourhood
from buswarden.diagnosis.hypotheses.review import relations_without
from buswarden.diagnosis.hypotheses.search import Search
from buswarden.network.arrays import entries

_STEP_SIGMAS, _STEADY_SAMPLES = 5.0, 5
# Where the bias has gone altogether, a new fault would have to be of just the size that cancels it.
_REPAIR_ODDS = 3.0


def second_fault(scan: Scan, fault: Explanation, error: RowError) -> Isolated | None:
    """When a bias seems to step, or to vanish, it may be the other side of the comparison that has failed."""
    biased = error.row < scan.rows.sensor_count and type_of(fault.kind).keeps_its_size(fault)
    if not biased or not error.is_current(scan) or not (sigmas := _step(error)):
        return None
    rows = entries(scan.relations.errors, error.row)[0]
    if scan.relations.checked[rows[rows != error.row]].all():
        return None
    ages = [scan.time - error.series.time[-priors.FEWEST_SAMPLES - back] for back in (0, _STEADY_SAMPLES)]
    first, earliest = (scan.number - round(age / scan.timebase.period) for age in ages)
    onset = Onset(first, own=error.row)
    near = Neighbourhood(scan, relations_without(scan, fault), set(rows.tolist()), onset, earliest, error.row)
    check = f"Failed the check that the known bias of {fault.location} stays the same"
    evidence = observed(check, scan.rows.sensors_among(rows), round(sigmas, 2), _STEP_SIGMAS)
    finding = Finding(Search(near).lone_fault(), scan.time - ages[0], [evidence])
    if not finding.explanations or finding.leader.kind == unexplained.KIND:
        return None
    to_beat = finding.leader.weight - _REPAIR_ODDS * error.is_quiet()
    if any(it.row == error.row and it.weight >= to_beat for it in finding.explanations):
        return None
    return Isolated(finding, onset)


def _step(error: RowError) -> float:
    """Sigmas by which all the latest samples have left the steady level of those before, or 0."""
    recent = error.series[-_STEADY_SAMPLES - priors.FEWEST_SAMPLES :]
    # The error of a frozen reading steps whenever the truth does.
    if recent.size < _STEADY_SAMPLES + priors.FEWEST_SAMPLES or not np.ptp(recent.reading):
        return 0.0
    before = sorted(recent.error[:_STEADY_SAMPLES].tolist())
    moves = recent.error[_STEADY_SAMPLES:] - before[_STEADY_SAMPLES // 2]
    sigmas = float((max(moves.min(), -moves.max()) - recent.tolerance[-1]) / recent.sigma[-1])
    return sigmas if sigmas > _STEP_SIGMAS and before[-1] - before[0] < sigmas * error.noise / 2 else 0.0
