"""Later evidence on explanations that could not be parted."""

from bisect import bisect_left

import numpy as np

from buswarden.diagnosis.bank.neighbourhood import Neighbourhood
from buswarden.diagnosis.bank.scene import Witnesses
from buswarden.diagnosis.bank.search import Search
from buswarden.diagnosis.bank.violations import Violation
from buswarden.diagnosis.cases.case import Case
from buswarden.diagnosis.cases.drive import drive, expected_error
from buswarden.diagnosis.cases.readout import Readout
from buswarden.diagnosis.cases.row_watch import LawWatch
from buswarden.diagnosis.cases.sensor_watch import SensorWatch
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, ranked
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES

_REFUTED = 16.0
"""Chi-squared by which an explanation must trail the best to be struck off."""
_SIZE_DOUBT, _DRIVES_KEPT = 0.15, 24
_SECOND_LOOKS, _SURE, _LONGEST_WAIT = (2, 5, 9, 16, 24), 0.9, 8
_STEADY_SIZE = ("sensor_bias", "high_impedance_short", "line_resistance", "load_failure")


def awaits_new_frames(model: Model, case: Case) -> bool:
    """Whether a switch has moved since the explanations were weighed, so that they are about to be again."""
    return (
        len(case.finding.explanations) > 1 and not case.moves_a_switch and case.weighed_in < model.switched_at
    )


def review(model: Model, witnesses: Witnesses, case: Case) -> list[Explanation]:
    """The explanations that this frame leaves standing; the very same list if it changes nothing."""
    old = case.finding.explanations
    if (kept := _by_gauges(model, witnesses, case)) is not old or case.moves_a_switch:
        return kept
    if awaits_new_frames(model, case):
        case.waited += 1
        settled = model.frame - model.switched_at + 1 >= FEWEST_FRAMES * model.stride
        # In a large system something may always be switching, and the fault must still be watched.
        if settled or case.waited > _LONGEST_WAIT * model.stride:
            case.weighed_in, case.waited = model.switched_at + _LONGEST_WAIT * (not settled), 0
        return _in_new_configuration(model, witnesses, case) if settled else old
    age, rest = divmod(model.frame - case.opened, model.stride)
    if not rest and age in _SECOND_LOOKS and ranked(old)[0][1] < _SURE:
        return _with_more_frames(model, witnesses, case)
    if (kept := _by_course(case)) is old and isinstance(case.watch, LawWatch | SensorWatch):
        return _by_operating_point(model, case, case.watch.readout)
    return kept


def _with_more_frames(model: Model, witnesses: Witnesses, case: Case) -> list[Explanation]:
    """Weigh the onset again. A small fault is vetted before it can be pinned down."""
    old = case.finding.explanations
    if case.verdict is None or model.switched_at > case.verdict.lead.onset:
        return old
    search = Search(
        Neighbourhood(
            model, case.relations_without(model), witnesses, case.verdict.suspects, case.verdict.lead
        )
    )
    if (fit := search.best()) is None or len(fit.members) > 1:
        return old
    new = search.rivals(fit, fit.members[0])
    leader, confidence = ranked(new)[0]
    sharper = leader.identity in {e.identity for e in old} and confidence > ranked(old)[0][1]
    return new if sharper else old


def _in_new_configuration(model: Model, witnesses: Witnesses, case: Case) -> list[Explanation]:
    """Strike off what the frames since the last switching contradict. This is how a probe is read."""
    old = case.finding.explanations
    rows = {e.row for e in old if e.row is not None}
    since = Violation(
        -1,
        True,
        max(model.switched_at, model.frame - 2 * model.stride),
        model.time,
        False,
        False,
        0,
        0,
        0,
        [],
    )
    near = Neighbourhood(model, case.relations_without(model), witnesses, rows, since)
    search, steady = Search(near), old[0].kind in _STEADY_SIZE
    misfits = []
    for explanation in old:
        expected = expected_error(model, explanation)
        doubt = (_SIZE_DOUBT if steady else 10.0) * abs(expected) + 1e-6
        misfits.append(search.misfit_with(bisect_left(near.suspects, explanation.row or 0), expected, doubt))
    return _survivors(old, misfits)


def _by_operating_point(model: Model, case: Case, readout: Readout) -> list[Explanation]:
    """A bias stays put while a leak follows the voltage and a resistance the current."""
    old = case.finding.explanations
    if not readout.observe():
        return old
    case.drives.append((readout.samples[-1].error, [drive(model, explanation) for explanation in old]))
    if len(case.drives) < _DRIVES_KEPT // 2 or model.frame % 4:
        return old
    del case.drives[:-_DRIVES_KEPT]
    errors, drives = (
        np.array([error for error, _ in case.drives]),
        np.array([each for _, each in case.drives]),
    )
    fitted = drives * (errors @ drives / np.maximum((drives**2).sum(axis=0), 1e-300))
    variance = readout.noise**2 + (readout.samples[-1].tolerance / 2) ** 2 + 0.05**2 * np.mean(errors**2)
    misfits = np.minimum((errors[:, None] - fitted) ** 2 / variance, 9.0).sum(axis=0)
    return _survivors(old, misfits.tolist()) if misfits.min() < 2 * len(errors) else old


def _by_course(case: Case) -> list[Explanation]:
    """When a reading has frozen, nothing but that sensor explains it."""
    old = case.finding.explanations
    return old[:1] if old[0].kind == "sensor_stuck" and old[0].size != 0 else old


def _by_gauges(model: Model, witnesses: Witnesses, case: Case) -> list[Explanation]:
    """A load's gauges say whether it is the one that has stopped."""
    old, seconds = case.finding.explanations, (model.frame - case.opened) * model.period
    stopped = [_loads_stopped_by(model, explanation) for explanation in old]
    if not all(stopped[:2]):
        return old
    against = [sum(witnesses.gauges_against(load, seconds) for load in loads) for loads in stopped]
    return _survivors(old, [-_REFUTED * votes for votes in against])


def _loads_stopped_by(model: Model, explanation: Explanation) -> set[str]:
    if explanation.kind == "switch_stuck_open":
        line = model.circuit.terminals[explanation.location].line
        return {load.location for load in model.circuit.consumers if load.node == line}
    return {explanation.location} if explanation.kind == "load_failure" else set()


def _survivors(explanations: list[Explanation], misfits: list[float]) -> list[Explanation]:
    kept = [e for e, misfit in zip(explanations, misfits, strict=True) if misfit < min(misfits) + _REFUTED]
    return explanations if len(kept) in (0, len(explanations)) else kept
