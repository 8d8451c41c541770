"""From violations to the faults that best explain them."""

from collections.abc import Set
from typing import NamedTuple

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults import mismatch, type_of, unexplained
from buswarden.diagnosis.findings import (
    NOTHING,
    Assessment,
    Explanation,
    Finding,
    Key,
    OpenFaults,
    Patience,
    ranked,
    share_of_health,
)
from buswarden.diagnosis.health.surprise import Onset, Violation
from buswarden.diagnosis.hypotheses.neighbourhood import Neighbourhood
from buswarden.diagnosis.hypotheses.search import Search
from buswarden.diagnosis.hypotheses.workload import Workload
from buswarden.network.arrays import columns_of, product

_CHECK, _PATIENCE = "suspicion", Patience(clear=1)
# Bounds on the work of one scan; what is left over waits for the next.
_MOST_CLUSTERS, _MOST_EVIDENCE = 8, 4
_FAR_OFF_SIGMAS, _POOR_FIT_CHI_SQUARED = 6.5, 30.0
# Below it the neighbourhood is too unsettled to blame anything yet.
_LEAST_SUPPORT_CHI_SQUARED = 2.5


class Isolated(NamedTuple):
    """A finding on the network, with what it takes to look at it again."""

    finding: Finding
    onset: Onset | None
    suspects: Set[int] = frozenset()
    suspected_as: Key | None = None
    awaited: bool = False


class _Attempts(NamedTuple):
    """To weigh a violation, which have led to nothing."""

    made: int
    next_scan: int
    statistic: float


def rows_in(scan: Scan, violations: list[Violation]) -> frozenset[int]:
    return frozenset(columns_of(scan.relations.errors, [it.own for it in violations]).tolist())


class Bank:
    """Violations that touch rows `under_review` have to wait."""

    def __init__(self, workload: Workload) -> None:
        self._workload = workload
        self._suspicions: dict[str, set[int]] = {}
        """The violated relations of each."""
        self._fruitless: dict[tuple[int, bool], _Attempts] = {}
        """By leading relation, and whether it was to be vetted or only suspected."""

    def isolate(self, scan: Scan, violations: list[Violation], under_review: Set[int]) -> list[Isolated]:
        """The faults that are ripe to be vetted."""
        ripe = []
        confirmed = [it for it in _clusters(scan, violations, under_review) if it[0].confirmed]
        for cluster in self._workload.admitted([it for it in confirmed if self._is_due(scan, it[0], True)]):
            if (found := _weigh(scan, cluster)) and _may_vet(scan, found):
                name = self._suspicion_of(cluster)
                ripe.append(found._replace(suspected_as=(_CHECK, name) if name else None))
                self._fruitless.pop((cluster[0].own, True))
        # A switch in the wrong place changes which laws hold, and may explain the rest away.
        return [it for it in ripe if type_of(it.finding.leader.kind).position is not None] or ripe

    def suspicions(
        self, scan: Scan, violations: list[Violation], under_review: Set[int], faults: OpenFaults
    ) -> Assessment:
        if not (violations or self._suspicions):
            return NOTHING
        present, standing, told = {}, {}, faults.of(_CHECK)
        for cluster in _clusters(scan, violations, under_review):
            if (name := self._suspicion_of(cluster)) is None or name not in told:
                due = _worth_telling(scan, cluster) and self._is_due(scan, cluster[0], False)
                if not (due and self._workload.admits()):
                    continue
                if (found := _weigh(scan, cluster)) is None or not _is_suspicious(found.finding):
                    continue
                present[name := f"{cluster[0].own}@{scan.number}"] = found.finding
            standing[name] = {violation.own for violation in cluster}
        self._suspicions = standing
        return Assessment(_CHECK, _PATIENCE, present, undecided=standing)

    def _is_due(self, scan: Scan, lead: Violation, to_vet: bool) -> bool:
        """What has been weighed often to no end is weighed ever more seldom, until it gets worse."""
        last = self._fruitless.get((lead.own, to_vet))
        if not last or scan.number > last.next_scan + priors.RECENT_SAMPLES:
            last = _Attempts(0, scan.number, 0.0)
        if due := scan.number >= last.next_scan or lead.statistic > priors.WORSE_RATIO * last.statistic:
            wait = min(last.made // priors.BASELINE_SAMPLES, priors.RECENT_SAMPLES)
            worst = max(lead.statistic, last.statistic)
            self._fruitless[lead.own, to_vet] = _Attempts(last.made + 1, scan.number + wait, worst)
        return due

    def _suspicion_of(self, cluster: list[Violation]) -> str | None:
        owners = {violation.own for violation in cluster}
        return next((name for name, earlier in self._suspicions.items() if earlier & owners), None)


def _clusters(scan: Scan, violations: list[Violation], under_review: Set[int]) -> list[list[Violation]]:
    """Violations that share a row, each group with its clearest first."""
    groups: list[tuple[list[int], frozenset[int]]] = []
    for order, violation in enumerate(violations):
        members, rows, apart = [order], rows_in(scan, [violation]), []
        for group in groups:
            if rows.isdisjoint(group[1]):
                apart.append(group)
            else:
                members, rows = members + group[0], rows | group[1]
        groups = [*apart, (sorted(members), rows)]
    free = [members for members, rows in sorted(groups) if rows.isdisjoint(under_review)]
    return [_laws_first(scan, [violations[order] for order in members]) for members in free[:_MOST_CLUSTERS]]


def _laws_first(scan: Scan, cluster: list[Violation]) -> list[Violation]:
    """A bound is judged only once the readings behind it agree with each other."""
    return [it for it in cluster if not scan.rows.is_inequality[it.own]] or cluster


def _with_their_units(scan: Scan, rows: frozenset[int]) -> frozenset[int]:
    """One cause may move all the readings of a small unit."""
    units = (scan.rows.sensors_of[scan.rows[row].unit] for row in rows if row < scan.rows.sensor_count)
    small = (it for it in units if 2 < len(it) <= 2 * priors.MOST_FAULTS_AT_ONCE)
    return rows.union(row for sensors in small for row in sensors if scan.relations.checked[row])


def _weigh(scan: Scan, cluster: list[Violation]) -> Isolated | None:
    lead = cluster[0]
    cluster = [violation for violation in cluster if violation.confirmed == lead.confirmed]
    suspects = _with_their_units(scan, rows_in(scan, cluster))
    near = Neighbourhood(scan, scan.relations, suspects, lead.onset)
    for _ in range(priors.MOST_FAULTS_AT_ONCE):
        # Sensors that fail alike agree with each other, and so stand outside the violated relations.
        moved = near.moved() if lead.onset.sudden else []
        if len(moved) > priors.MOST_FAULTS_AT_ONCE or suspects.issuperset(moved):
            break
        near = Neighbourhood(scan, scan.relations, suspects := suspects.union(moved), lead.onset)
    fit = (search := Search(near)).best()
    if fit and fit.misfit > _POOR_FIT_CHI_SQUARED + 2 * search.near.samples:
        # Two faults can cancel in the relation that they share, which hides the second from the suspects.
        suspects = frozenset(search.near.rows.tolist())
        fit = (search := Search(Neighbourhood(scan, scan.relations, suspects, lead.onset))).best()
    if fit is None:
        return None
    sigmas = max(it.statistic / it.threshold for it in cluster) * priors.SHIFT_SIGMAS
    off, score = search.lacking()
    if len(off) > 2 and score > fit.score:
        explanations = [unexplained.around(scan.rows, off)]
        # Many checks that all fail narrowly, or have never held, speak of the file.
        error = float(product(scan.relations.errors[[lead.own]], scan.values)[0])
        has_held = lead.onset.sudden or search.near.disturbance.has_held(lead.own, error, proportional=False)
        if not (scan.network.topology.calibrated or (has_held and sigmas > 2 * priors.SHIFT_SIGMAS)):
            explanations.append(mismatch.of_many(explanations[0]))
        found = _isolated(scan, explanations, cluster, suspects)
        return found._replace(
            finding=found.finding._replace(healthy=priors.HEALTH_ODDS - sigmas**2 / 2 - len(off))
        )
    violated = {violation.own for violation in cluster}
    culprits = {it: search.importance(fit, it) for it in fit.members if search.near.moved_by(it) & violated}
    if max(culprits.values(), default=0.0) < _LEAST_SUPPORT_CHI_SQUARED:
        return None
    member = max(culprits, key=culprits.__getitem__)
    explained = search.near.moved_by(member)
    rivals, healthy = search.rivals(fit, member), search.health_odds(fit, member, sigmas)
    # The slow state has told a part from its sensors, which the latest samples alone may not.
    if lead.is_wear and not (rivals := [it for it in rivals if scan.experience.is_law[it.row or 0]]):
        return None
    found = _isolated(scan, rivals, [it for it in cluster if it.own in explained], suspects)
    if lead.is_wear and found.finding.leader.kind == mismatch.KIND and scan.clock < priors.CREEP_SECONDS:
        return None
    return found._replace(finding=found.finding._replace(healthy=healthy), awaited=search.near.awaited)


def _isolated(
    scan: Scan, explanations: list[Explanation], cluster: list[Violation], suspects: Set[int]
) -> Isolated:
    lead, evidence = (
        cluster[0],
        [violation.evidence(scan.relations) for violation in cluster[:_MOST_EVIDENCE]],
    )
    seen_at = lead.onset_time if lead.onset.sudden or lead.samples <= priors.FEWEST_SAMPLES else scan.time
    return Isolated(Finding(explanations, seen_at, evidence), lead.onset, suspects)


def _may_vet(scan: Scan, found: Isolated) -> bool:
    """Health must have lost. A switch is not blamed before its position sensor has had its say."""
    leader = found.finding.leader
    if share_of_health(found.finding) > 1 - priors.VETTED_SHARE:
        return False
    if found.awaited and ranked(found.finding.explanations)[0][1] < priors.VETTED_SHARE:
        return False
    if type_of(leader.kind).position is None or found.onset is None:
        return True
    return scan.signals.state_read_since(scan.circuit.switch_index[leader.location], found.onset.scan + 1)


def _is_suspicious(finding: Finding) -> bool:
    return share_of_health(finding) < 1 / 2 and not finding.leader.habit


def _worth_telling(scan: Scan, cluster: list[Violation]) -> bool:
    """One odd sample is likely skew, unless it is far off and no switch has just moved."""
    if any(violation.samples > 1 for violation in cluster):
        # Wear is looked at only now and then, so its suspicion would come and go.
        return not cluster[0].is_wear
    return cluster[0].statistic > _FAR_OFF_SIGMAS and scan.config.switched_at < scan.number - 1
