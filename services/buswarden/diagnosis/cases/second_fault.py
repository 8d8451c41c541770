"""A biased sensor is still a witness to change, where nothing else is left to check its neighbours."""

from buswarden.diagnosis.bank.neighbourhood import Neighbourhood
from buswarden.diagnosis.bank.scene import Witnesses
from buswarden.diagnosis.bank.search import Search
from buswarden.diagnosis.bank.violations import Violation
from buswarden.diagnosis.cases.case import Case
from buswarden.diagnosis.cases.readout import Readout
from buswarden.diagnosis.cases.sensor_watch import SensorWatch
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Finding, leader_of, observed
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES
from buswarden.network.arrays import entries

_SIGMAS, _STEADY_SAMPLES = 5.0, 5


def second_fault(model: Model, witnesses: Witnesses, case: Case) -> tuple[Finding, int] | None:
    """When a bias seems to step, or to vanish, it may be the other side of the comparison that has failed.

    Returns that fault and the frame in which it began.
    """
    if case.leader.kind != "sensor_bias" or not isinstance(case.watch, SensorWatch):
        return None
    readout = case.watch.readout
    if not readout.observe() or not (sigmas := _step(readout)):
        return None
    rows = entries(model.relations.errors, readout.row)[0]
    if model.relations.checked[rows[rows != readout.row]].all():
        return None

    first, steady = (
        readout.samples[-back].clock for back in (FEWEST_FRAMES, FEWEST_FRAMES + _STEADY_SAMPLES)
    )
    onset, earliest = (model.frame - round((model.clock - clock) / model.period) for clock in (first, steady))
    onset_time = model.time - (model.clock - first)
    step = Violation(readout.row, True, onset, onset_time, True, False, sigmas, _SIGMAS, FEWEST_FRAMES, [])
    search = Search(
        Neighbourhood(model, case.relations_without(model), witnesses, set(rows.tolist()), step, earliest)
    )
    if (fit := search.best()) is None or len(fit.members) > 1:
        return None
    explanations = search.rivals(fit, fit.members[0])
    if leader_of(explanations).row == readout.row or leader_of(explanations).kind == "unexplained":
        return None
    channels = [model.rows[row].location for row in rows[rows < model.rows.sensor_count].tolist()]
    evidence = observed(
        f"Fails: {case.leader.location} keeps its known bias", channels, round(sigmas, 2), _SIGMAS
    )
    return Finding(explanations, onset_time, [evidence]), onset


def _step(readout: Readout) -> float:
    """Sigmas by which all the latest samples have left the steady level of those before, or 0."""
    recent = readout.recent(_STEADY_SAMPLES + FEWEST_FRAMES)
    if len(recent) < _STEADY_SAMPLES + FEWEST_FRAMES:
        return 0.0
    before = sorted(sample.error for sample in recent[:_STEADY_SAMPLES])
    level, allowed = before[_STEADY_SAMPLES // 2], recent[-1].tolerance
    moves = [sample.error - level for sample in recent[_STEADY_SAMPLES:]]
    sigmas = (max(min(moves), -max(moves)) - allowed) / readout.noise
    return sigmas if sigmas > _SIGMAS and before[-1] - before[0] < sigmas * readout.noise / 2 else 0.0
