"""The network's faults after they are isolated: each is reviewed and watched until it is seen repaired."""

from collections import Counter
from math import ceil, hypot, inf

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults import mismatch, type_of
from buswarden.diagnosis.findings import (
    Assessment,
    Explanation,
    Finding,
    OpenFaults,
    Patience,
    family,
    ranked,
)
from buswarden.diagnosis.health.expectation import Deviation
from buswarden.diagnosis.hypotheses.bank import Isolated
from buswarden.diagnosis.hypotheses.review import Review, together
from buswarden.diagnosis.hypotheses.second_fault import second_fault
from buswarden.diagnosis.hypotheses.workload import Workload

CHECK, _PATIENCE = "network", Patience(vet=1, clear=1)
_JOINT_LOOK_SCANS = (1, 6)
# More faults than this are followed in turns, each long enough to show a repair.
_MOST_FOLLOWED, _TURN_SAMPLES = 40, 8


class FollowUp:
    """Of one fault. The explanations of its `finding` are kept best first."""

    def __init__(self, scan: Scan, found: Isolated, workload: Workload) -> None:
        self.finding = found.finding._replace(explanations=_best_first(found.finding))
        self.found, self.review, self.is_new = found, Review(scan, found, workload), True
        self.opened = scan.number
        self.watch = type_of(self.leader.kind).watch(scan, self.leader, found.onset)

    @property
    def leader(self) -> Explanation:
        return self.finding.explanations[0]

    def is_waiting(self, scan: Scan) -> bool:
        return self.leader.kind != mismatch.KIND and self.review.is_waiting(scan, self.finding.explanations)

    def reconsider(self, scan: Scan) -> bool:
        """Returns whether another explanation has taken the lead."""
        old, leader = self.finding.explanations, self.leader
        # With its row corrected, nothing more is learnt of a mismatch's alternatives.
        if len(old) < 2 or leader.kind == mismatch.KIND or (kept := self.review.step(scan, old)) is old:
            return False
        new = _best_first(self.finding._replace(explanations=kept))
        if overtaken := (new[0].identity, new[0].row) != (leader.identity, leader.row):
            self.watch = type_of(new[0].kind).watch(scan, new[0], self.found.onset)
        else:
            new[0] = leader._replace(weight=new[0].weight)
        self.finding = self.finding._replace(
            healthy=-inf, explanations=new, advice=self.finding.advice if len(ranked(new)) > 1 else None
        )
        return overtaken

    def would_show(self, scan: Scan) -> bool:
        error, expected = self.watch.error, type_of(self.leader.kind).expected_error(scan, self.leader)
        seen = error.available and error.series.size > 0
        return seen and (abs(expected) > error.series.tolerance[-1] or family(self.leader.kind) == "sensor")

    def is_repaired(self, scan: Scan, claimed: bool) -> bool:
        repaired = self.watch.is_repaired(scan, claimed)
        # The watch has the latest kind, size and wording of the leader.
        if self.watch.explanation is not self.leader:
            self.watch.explanation = leader = self.watch.explanation._replace(weight=self.leader.weight)
            self.finding = self.finding._replace(explanations=[leader, *self.finding.explanations[1:]])
        return repaired


class FollowUps:
    def __init__(self, workload: Workload) -> None:
        self._workload = workload
        self.open: dict[str, FollowUp] = {}
        self._gone: list[tuple[tuple[str, str], float]] = []
        """Each time that a leader that was sure was seen repaired."""
        self.opened, self._untested = 0, set[str]()

    def leaders(self) -> list[Explanation]:
        return [it.leader for it in self.open.values()]

    def add(self, scan: Scan, found: Isolated) -> None:
        leader = (found := self._given_the_past(scan, found)).finding.leader
        mismatched = (it for it in self.open.values() if it.leader.kind == leader.kind == mismatch.KIND)
        if known := next((it for it in mismatched if it.leader.row == leader.row and not it.is_new), None):
            # A larger current has shown better by how much it is off.
            known.watch.explanation = leader._replace(strength=known.leader.strength + leader.strength)
            known.is_repaired(scan, claimed=False)
        elif not any(it.is_new and it.leader.identity == leader.identity for it in self.open.values()):
            self.opened += 1
            self.open[str(self.opened)] = FollowUp(scan, found, self._workload)

    def _given_the_past(self, scan: Scan, found: Isolated) -> Isolated:
        """What has just gone is likelier to be back than something new is to have come."""
        memory = scan.timebase.stretched(priors.EPISODE_SECONDS)
        self._gone = [(identity, clock) for identity, clock in self._gone if scan.clock - clock < memory]
        gone = Counter(identity for identity, _ in self._gone)
        # Its going has also shown that the file is right.
        held = any(it.identity in gone and it.kind != mismatch.KIND for it in found.finding.explanations)
        weighed = [
            it._replace(weight=it.weight + priors.RETURN_ODDS * gone[it.identity])
            for it in found.finding.explanations
            if not (held and it.kind == mismatch.KIND)
        ]
        return found._replace(finding=found.finding._replace(explanations=weighed))

    def review(self, scan: Scan) -> bool:
        """Returns whether the leading explanations have changed."""
        changed = self._explain_together(scan)
        for it in sorted(self._in_turn(scan).values(), key=lambda it: it.review.searched_in):
            if it.reconsider(scan):
                changed = True
            elif (
                not it.is_waiting(scan)
                and it.watch.observe(scan)
                and (found := second_fault(scan, it.leader, it.watch.error))
            ):
                self.add(scan, found)
                changed = True
        return changed

    def _in_turn(self, scan: Scan) -> dict[str, FollowUp]:
        if len(self.open) <= _MOST_FOLLOWED:
            return self.open
        turns = ceil(len(self.open) / _MOST_FOLLOWED)
        turn = scan.number // scan.timebase.scans_for(_TURN_SAMPLES) % turns
        return dict(list(self.open.items())[turn::turns])

    def _explain_together(self, scan: Scan) -> bool:
        """Faults that began together and were isolated one by one may be better explained as a whole."""
        if (
            len(self.open) < 2
            or scan.number - (newest := list(self.open.values())[-1]).opened not in _JOINT_LOOK_SCANS
        ):
            return False
        if (onset := newest.found.onset) is None or scan.config.switched_at > onset.scan:
            return False
        apart, group = scan.timebase.scans_for(priors.SAME_EVENT_SAMPLES) + scan.settling(), {}
        for name, it in self.open.items():
            plain = (
                type_of(it.leader.kind).position is None
                and it.leader.kind != mismatch.KIND
                and not it.leader.more_rows
            )
            if (
                plain
                and it.found.onset
                and abs(it.found.onset.scan - onset.scan) <= apart
                and it.found.suspects & newest.found.suspects
            ):
                group[name] = it
        if not 1 < len(group) <= 2 * priors.MOST_FAULTS_AT_ONCE or not self._workload.admits_review():
            return False
        better = together(scan, [(it.leader, it.found) for it in group.values()])
        rows = {found.finding.leader.row for found in better}
        dropped = [name for name, it in group.items() if better and it.leader.row not in rows]
        kept = {group[name].leader.row for name in group.keys() - dropped}
        for name in dropped:
            del self.open[name]
        for found in (found for found in better if found.finding.leader.row not in kept):
            self.add(scan, found._replace(suspected_as=(CHECK, dropped.pop()) if dropped else None))
        return bool(better)

    def watch(self, scan: Scan, faults: OpenFaults) -> bool:
        """Returns whether any is repaired."""
        claimed = {name for name, fault in faults.of(CHECK).items() if fault.claimed_repaired}
        due = self._in_turn(scan) | {name: it for name, it in self.open.items() if name in claimed}
        watched = [(name, it) for name, it in due.items() if not it.is_new and not it.is_waiting(scan)]
        repaired = [self.open.pop(name) for name, it in watched if it.is_repaired(scan, name in claimed)]
        self._gone += [
            (it.leader.identity, scan.clock) for it in repaired if len(ranked(it.finding.explanations)) == 1
        ]
        mended = claimed - self.open.keys()
        self._untested = {name for name, it in watched if name in mended and not it.would_show(scan)}
        return bool(repaired)

    def deviations(self, scan: Scan, healthy: dict[int, Deviation]) -> dict[int, Deviation]:
        """A faulty row's slow state is followed by its watch, and a corrected one is off by that as well."""
        found = dict(healthy)
        for followed in self.open.values():
            fault, row, watch = type_of(followed.leader.kind), followed.leader.row or 0, followed.watch
            if scan.experience.is_law[row] and fault.is_proportional(scan.rows, followed.leader):
                rated, strength = scan.rows.rated[row], fault.strength(scan, followed.leader)
                unit = (
                    float(np.nan_to_num(abs(scan.level[row] / (scan.slack[row] or np.inf)))) if rated else 1.0
                )
                now, doubt, first = healthy.get(row, watch.error.baseline)
                sigma = hypot(watch.sigma, priors.MODEL_ERROR_SHARE * strength) * unit
                if unit > 1 / 2:
                    first += strength * unit * (followed.leader.kind == mismatch.KIND)
                    found[row] = Deviation(now + strength * unit, hypot(sigma, doubt), first)
        return found

    def rows_under_review(self, scan: Scan) -> set[int]:
        """A violation of these may only mean that another explanation of an open fault was the right one."""
        waiting = (it.finding for it in self.open.values() if it.is_waiting(scan))
        return {e.row for finding in waiting for e in finding.explanations[1:] if e.row is not None}

    def assess(self, scan: Scan) -> Assessment:
        """Ask once the configuration holds this scan's new faults, so that each watch can name its own."""
        present, unseen, takes_over = {}, set(self._untested), []
        for name, it in self.open.items():
            if it.is_new:
                it.is_new = False
                it.is_repaired(scan, claimed=False)
                takes_over += [(it.found.suspected_as, name)] if it.found.suspected_as else []
            if type_of(it.leader.kind).is_to_blame(scan, it.leader):
                present[name] = it.finding
            if (it.watch.excess() or 0.0) <= priors.OUTLIER_SIGMAS or not it.watch.error.is_current(scan):
                unseen.add(name)
        present = _one_a_mistake(scan, present)
        return Assessment(
            CHECK, _PATIENCE, present, (), unseen, [pair for pair in takes_over if pair[1] in present]
        )

    def restore(self, scan: Scan, faults: OpenFaults) -> None:
        for name, fault in faults.of(CHECK).items():
            self.open[name] = FollowUp(scan, Isolated(fault.finding, None), self._workload)
            self.open[name].is_new = False


def _one_a_mistake(scan: Scan, present: dict[str, Finding]) -> dict[str, Finding]:
    groups: dict[str, list[Finding]] = {}
    for name, finding in list(present.items()):
        if (leader := finding.explanations[0]).kind == mismatch.KIND:
            alike = (
                it
                for it, group in groups.items()
                if any(mismatch.are_one_mistake(scan, leader, each.leader) for each in group)
            )
            groups.setdefault(next(alike, name), []).append(present.pop(name))
    return present | {
        name: mismatch.merged(scan, group) if group[1:] else group[0] for name, group in groups.items()
    }


def _best_first(finding: Finding) -> list[Explanation]:
    firsts: dict[object, Explanation] = {}
    for it in sorted(finding.explanations, key=lambda e: -e.weight):
        firsts.setdefault((it.identity, it.row, it.habit), it)
    ordered = [it for it in firsts.values() if not it.habit]
    best = ordered[0].weight
    kept = [e for e in ordered if best - e.weight < priors.RULED_OUT_ODDS]
    return mismatch.with_faults_from_the_start(ordered) if kept[0].kind == mismatch.KIND else kept
