"""Find the relations that fail, and the faults that best explain them."""

from collections.abc import Callable
from typing import NamedTuple

from buswarden.diagnosis.bank.neighbourhood import Neighbourhood
from buswarden.diagnosis.bank.samples import samples_of
from buswarden.diagnosis.bank.scene import Witnesses
from buswarden.diagnosis.bank.screen import Screen
from buswarden.diagnosis.bank.search import Search
from buswarden.diagnosis.bank.violations import Violation, examine
from buswarden.diagnosis.bank.wording import evidence_of
from buswarden.diagnosis.hypotheses import unexplained
from buswarden.diagnosis.model.excerpt import Excerpt
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, Finding, leader_of
from buswarden.diagnosis.verdicts.ledger import Key, Ledger
from buswarden.network.arrays import columns_in

_OWNER = "suspicion"
# Bounds on the work of one frame; what is left over waits for the next.
_MOST_EXAMINED, _MOST_CLUSTERS, _MOST_PASSES, _MOST_EVIDENCE = 120, 8, 8, 4
_FAR_OFF, _POOR_FIT = 6.5, 30.0
# Chi-squared. Below it the neighbourhood is too unsettled to blame anything yet.
_LEAST_SUPPORT = 2.5


class Verdict(NamedTuple):
    finding: Finding
    lead: Violation
    suspects: set[int]
    also_relax: tuple[int, ...] = ()

    @property
    def moves_a_switch(self) -> bool:
        return leader_of(self.finding.explanations).kind.startswith("switch_")


class Bank:
    def __init__(self, model: Model, ledger: Ledger, witnesses: Witnesses) -> None:
        self._model, self._ledger, self._witnesses = model, ledger, witnesses
        self.screen = Screen(model)
        self.violations: list[Violation] = []
        """Those that no vetted fault explains yet."""
        self._unconfirmed: list[list[Violation]] = []
        self._suspicions: dict[Key, set[int]] = {}

    def step(self, vet: Callable[[Verdict, Key | None], None], under_review: set[int]) -> None:
        """`vet` makes a verdict part of the model. Violations that touch `under_review` have to wait."""
        picked = self.screen.test()
        if not picked and not self.violations and not self._suspicions:
            return
        clusters: list[list[Violation]] = []
        for _ in range(_MOST_PASSES):
            self.violations = self._examine(picked)
            clusters = self._clusters(under_review)
            ripe = [(c, v) for c in clusters if c[0].confirmed and (v := self._weigh(c)) and self._may_vet(v)]
            if not ripe:
                break
            # A switch in the wrong place changes which laws hold, and may explain the rest away.
            structural = [pair for pair in ripe if pair[1].moves_a_switch]
            for cluster, verdict in structural or ripe:
                vet(verdict, self._suspicion_for(cluster))
            self._model.reconfigure()
            self.screen.follow()
            picked, clusters = self.screen.take_fresh(), []
        self.violations = [v for v in self.violations if self._model.relations.has(v.own)]
        self._model.doubted_rows = self._rows_of(self.violations)
        self._unconfirmed = clusters

    def _examine(self, picked: list[int]) -> list[Violation]:
        model, relations = self._model, self._model.relations
        standing = [violation.own for violation in self.violations if relations.has(violation.own)]
        if not (owners := list(dict.fromkeys([*standing, *picked]))[:_MOST_EXAMINED]):
            return []
        sampled = samples_of(Excerpt(model, model.block(sorted(owners))))
        found = [examine(sampled[own], own) for own in owners if own in sampled]
        return sorted((v for v in found if v), key=lambda v: (not v.confirmed, not v.sudden, -v.statistic))

    def _rows_of(self, violations: list[Violation]) -> set[int]:
        return columns_in(self._model.relations.errors, [violation.own for violation in violations])

    def _clusters(self, under_review: set[int]) -> list[list[Violation]]:
        """Violations that share a row, each group with its clearest first."""
        groups: list[tuple[list[int], set[int]]] = []
        for order, violation in enumerate(self.violations):
            members, rows, apart = [order], self._rows_of([violation]), []
            for group in groups:
                if rows.isdisjoint(group[1]):
                    apart.append(group)
                else:
                    members, rows = members + group[0], rows | group[1]
            groups = [*apart, (sorted(members), rows)]
        return [
            [self.violations[order] for order in members]
            for members, rows in sorted(groups)[:_MOST_CLUSTERS]
            if under_review.isdisjoint(rows)
        ]

    def _weigh(self, cluster: list[Violation]) -> Verdict | None:
        model, lead = self._model, cluster[0]
        cluster = [violation for violation in cluster if violation.confirmed == lead.confirmed]
        suspects = self._rows_of(cluster)
        near = Neighbourhood(model, model.relations, self._witnesses, suspects, lead)
        fit = (search := Search(near)).best()
        if fit and fit.misfit > _POOR_FIT + 2 * len(near.residual):
            # Two faults can cancel in the relation that they share, which hides the second from the suspects.
            near = Neighbourhood(
                model, model.relations, self._witnesses, suspects := set(near.rows.tolist()), lead
            )
            fit = (search := Search(near)).best()
        if fit is None:
            return None
        if search.fits_badly(fit):
            rows = search.rows_to_quieten()
            units = [model.rows[row].unit for row in rows]
            explanation = unexplained.around(max(units, key=units.count), rows[0], len(rows))
            return Verdict(self._finding([explanation], cluster), lead, suspects, tuple(rows[1:]))
        violated = {violation.own for violation in cluster}
        culprits = [member for member in fit.members if near.moved_by(member) & violated]
        if not culprits:
            return None
        member = max(culprits, key=lambda member: search.importance(fit, member))
        if search.importance(fit, member) < _LEAST_SUPPORT:
            return None
        explained = near.moved_by(member)
        cluster = [violation for violation in cluster if violation.own in explained]
        return Verdict(self._finding(search.rivals(fit, member), cluster), cluster[0], suspects)

    def _finding(self, explanations: list[Explanation], cluster: list[Violation]) -> Finding:
        evidence = [evidence_of(self._model.relations, violation) for violation in cluster[:_MOST_EVIDENCE]]
        lead = cluster[0]
        seen_at = lead.onset_time if lead.sudden or lead.samples <= 3 else self._model.time
        return Finding(explanations, seen_at, evidence)

    def _may_vet(self, verdict: Verdict) -> bool:
        if not verdict.moves_a_switch:
            return True
        switch = self._model.circuit.switch_index[leader_of(verdict.finding.explanations).location]
        return self._witnesses.position_read_since(switch, verdict.lead.onset + 1)

    def _suspicion_for(self, cluster: list[Violation]) -> Key | None:
        owners = {violation.own for violation in cluster}
        return next((key for key, earlier in self._suspicions.items() if earlier & owners), None)

    def report_suspicions(self) -> None:
        """Call once this frame's verdicts are published, as each takes over its suspicion's id."""
        clusters, self._unconfirmed = self._unconfirmed, []
        standing: dict[Key, set[int]] = {}
        for cluster in clusters:
            key = self._suspicion_for(cluster)
            if key is None or key not in self._ledger.records:
                if not self._worth_telling(cluster) or (verdict := self._weigh(cluster)) is None:
                    continue
                key = _OWNER, f"{cluster[0].own}@{self._model.frame}"
                self._ledger.suspect(key, verdict.finding)
            standing[key] = {violation.own for violation in cluster}
        for key in self._suspicions:
            if key not in standing:
                self._ledger.withdraw(key)
        self._suspicions = standing

    def _worth_telling(self, cluster: list[Violation]) -> bool:
        """One odd frame is likely skew, unless it is far off and no switch has just moved."""
        if any(violation.samples > 1 for violation in cluster):
            return True
        return cluster[0].statistic > _FAR_OFF and self._model.switched_at < self._model.frame - 1
