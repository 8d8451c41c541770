"""Later evidence on explanations that could not be told apart."""

from collections.abc import Sequence

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults import sensor_stuck, type_of, unexplained
from buswarden.diagnosis.faults.disturbance import Course
from buswarden.diagnosis.findings import Explanation, ranked
from buswarden.diagnosis.health.surprise import Onset
from buswarden.diagnosis.hypotheses.bank import Isolated
from buswarden.diagnosis.hypotheses.neighbourhood import Neighbourhood
from buswarden.diagnosis.hypotheses.search import Search
from buswarden.diagnosis.hypotheses.workload import Workload
from buswarden.network.relations import Relations

_SECOND_LOOK_SAMPLES, _SURE_SHARE, _LONGEST_WAIT_SAMPLES = (2, 5, 9, 16, 24), 0.9, 8
_SAME_POINT_SHARE = 0.3


def relations_without(scan: Scan, *faults: Explanation) -> Relations:
    """As they would be if these faults had not been vetted."""
    config, wanted = scan.config, scan.config.wanted.copy()
    for fault in faults:
        if fault.row is not None and config.premises.excluded.count(fault.row) == 1:
            wanted[fault.row] = config.sound[fault.row]
    return scan.network.relations(wanted)


def together(scan: Scan, faults: list[tuple[Explanation, Isolated]]) -> list[Isolated]:
    """What explains them all clearly better with no more faults; nothing if there is no such thing."""
    first, rows = faults[0][1], [leader.row or 0 for leader, _ in faults]
    suspects = frozenset(rows).union(*(found.suspects for _, found in faults))
    if first.onset is None:
        return []
    search = Search(
        Neighbourhood(scan, relations_without(scan, *(it for it, _ in faults)), suspects, first.onset)
    )
    best, standing = search.best(), search.of_rows(rows)
    if (
        not (best and standing)
        or len(best.members) > len(rows)
        or best.score < standing.score + priors.REFUTED_SIGMAS
    ):
        return []
    rivals = (search.rivals(best, member) for member in best.members)
    return [
        Isolated(first.finding._replace(explanations=it, advice=None), first.onset, suspects) for it in rivals
    ]


class Review:
    """Of one fault. It returns the explanations left standing: the very same list if nothing changes."""

    def __init__(self, scan: Scan, found: Isolated, workload: Workload) -> None:
        self._found, self._opened, self._workload = found, scan.number, workload
        self.searched_in, self._age, self._look_is_due = scan.number, 0, False
        self._weighed_in, self._waited = scan.config.switched_at, 0
        self._excited = _excitations(scan, found.finding.explanations)
        self._moved_in = self._used_until = scan.number
        """Each sample is evidence once."""

    def is_waiting(self, scan: Scan, explanations: list[Explanation]) -> bool:
        """Whether a switch has moved since they were weighed, so that they are about to be again."""
        stale = len(explanations) > 1 and self._weighed_in < scan.config.switched_at
        return stale and type_of(explanations[0].kind).position is None

    def step(self, scan: Scan, old: list[Explanation]) -> list[Explanation]:
        if (kept := self._review(scan, old)) is not old:
            self._weighed_in = max(self._weighed_in, scan.config.switched_at * (kept[0].row != old[0].row))
        return kept

    def _review(self, scan: Scan, old: list[Explanation]) -> list[Explanation]:
        timebase, switched_at = scan.timebase, scan.config.switched_at
        earlier, self._age = self._age, (scan.number - self._opened) // timebase.stride
        if (kept := self._by_gauges(scan, old)) is not old or type_of(old[0].kind).position is not None:
            return kept
        if self.is_waiting(scan, old):
            settled = scan.number - switched_at + 1 - scan.settling() >= timebase.scans_for(
                priors.FEWEST_SAMPLES
            )
            if settled and not self._has_turn(scan):
                return old
            self._waited += 1
            # In a large system something may always be switching, and the fault must still be watched.
            if settled or self._waited > timebase.scans_for(_LONGEST_WAIT_SAMPLES) + scan.settling():
                self._weighed_in, self._waited = switched_at + _LONGEST_WAIT_SAMPLES * (not settled), 0
            return (
                self._with_later_samples(scan, old, scan.number - timebase.scans_for(2)) if settled else old
            )
        due = self._look_is_due or any(earlier < age <= self._age for age in _SECOND_LOOK_SAMPLES)
        self._look_is_due = due and ranked(old)[0][1] < _SURE_SHARE and self._used_until == self._opened
        if self._look_is_due and self._has_turn(scan):
            self._look_is_due = False
            return self._with_more_samples(scan, old)
        # When a reading has frozen, nothing but that sensor explains it.
        if sensor_stuck.value_of(old[0]):
            return old[:1]
        now = _excitations(scan, old)
        if all(
            abs(it - self._excited.get(key, it)) <= _SAME_POINT_SHARE * abs(it) for key, it in now.items()
        ):
            self._moved_in = scan.number
        elif scan.number - max(self._moved_in, self._used_until) >= timebase.scans_for(
            priors.WINDOW_SAMPLES[0]
        ) + scan.settling() and self._has_turn(scan):
            return self._with_later_samples(scan, old, self._moved_in)
        return old

    def _has_turn(self, scan: Scan) -> bool:
        if admitted := self._workload.admits_review():
            self.searched_in = scan.number
        return admitted

    def _with_more_samples(self, scan: Scan, old: list[Explanation]) -> list[Explanation]:
        """Weigh the onset again. A small fault is vetted before it can be pinned down."""
        onset, suspects = self._found.onset, self._found.suspects
        if not suspects or onset is None or scan.config.switched_at > onset.scan:
            return old
        if not (
            new := Search(Neighbourhood(scan, relations_without(scan, old[0]), suspects, onset)).lone_fault()
        ):
            return old
        leader, confidence = ranked(new)[0]
        return new if leader.identity in {e.identity for e in old} and confidence > ranked(old)[0][1] else old

    def _with_later_samples(self, scan: Scan, old: list[Explanation], first: int) -> list[Explanation]:
        """A bias stays put while a leak follows the voltage and a resistance the current."""
        since = Onset(
            max(first - scan.settling(), scan.config.switched_at, self._used_until + 1), sudden=False
        )
        self._used_until, self._excited = scan.number, _excitations(scan, old)
        rows = {it.row or 0 for it in old}
        search, misfits = Search(Neighbourhood(scan, relations_without(scan, old[0]), rows, since)), []
        for it in old:
            fault, row = type_of(it.kind), it.row or 0
            course, strength = Course.STEP, fault.expected_error(scan, it)
            if fault.is_proportional(scan.rows, it):
                course, strength = Course.PROPORTIONAL, fault.strength(scan, it)
            # Any fault may change its size or its course, and some do all the time.
            # What the model lacks predicts nothing, so it gains nothing when another's prediction fails.
            steady = fault.keeps_its_size(it) or it.kind == unexplained.KIND
            changed = search.least_misfit(row) + 2 * priors.CHANGED_ODDS * steady
            misfits.append(min(search.misfit_with(row, course, strength, 2 * priors.SIZE_SHARE), changed))
        # A calibration error lasts, so a small difference would be counted again at each look.
        losses = np.maximum((np.array(misfits) - min(misfits)) / 2 - 2, 0.0).tolist()
        return (
            [it._replace(weight=it.weight - loss) for it, loss in zip(old, losses, strict=True)]
            if any(losses)
            else old
        )

    def _by_gauges(self, scan: Scan, old: list[Explanation]) -> list[Explanation]:
        """A load's gauges say whether it is the one that has stopped."""
        stopped = [type_of(e.kind).stopped_loads(scan.circuit, e) for e in old] if scan.gauges else [set()]
        if not any(stopped):
            return old
        seconds = (scan.number - self._opened) * scan.timebase.period
        longest = np.inf
        if (onset := self._found.onset) and onset.sudden:
            margin = scan.timebase.scans_for(priors.SAME_EVENT_SAMPLES) + scan.settling()
            longest = (scan.number - onset.scan + margin) * scan.timebase.period
        votes = [sum(scan.gauges_against(load, seconds, longest) for load in loads) for loads in stopped]
        if not all(stopped[:2]):
            # A gauge that goes on as before may be the slow or the faulty one. One that stops is news.
            votes = [max(count, 0) for count in votes]
        return _survivors(old, [-count * priors.REFUTED_SIGMAS**2 for count in votes])


def _excitations(scan: Scan, explanations: list[Explanation]) -> dict[tuple[str, str], float]:
    return {it.identity: type_of(it.kind).excitation(scan, it) for it in explanations}


def _survivors(explanations: list[Explanation], misfits: Sequence[float]) -> list[Explanation]:
    worst = min(misfits) + priors.REFUTED_SIGMAS**2
    kept = [explanation for explanation, misfit in zip(explanations, misfits, strict=True) if misfit < worst]
    return explanations if len(kept) in (0, len(explanations)) else kept
