"""All vetted network faults: they accumulate, are revised, and each clears by itself."""

from collections import deque
from dataclasses import replace
from typing import Any

from buswarden.diagnosis.bank.bank import Verdict
from buswarden.diagnosis.bank.scene import Witnesses
from buswarden.diagnosis.cases import review
from buswarden.diagnosis.cases.case import Case
from buswarden.diagnosis.cases.readout import Readout
from buswarden.diagnosis.cases.recovery import HEALTHY_SIGMAS
from buswarden.diagnosis.cases.row_watch import LawWatch, UnexplainedWatch
from buswarden.diagnosis.cases.sensor_watch import SensorWatch
from buswarden.diagnosis.cases.switch_watch import SwitchWatch
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, Finding, leader_of, ranked
from buswarden.diagnosis.verdicts.ledger import Key, Ledger
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES
from buswarden.network.circuit import Position

OWNER = "network"
_SECOND_LOOKS, _SURE = (2, 5, 9, 16, 24), 0.9
_STILL_OPEN = 9.0
"""Explanations this far behind the leader, in log-odds, are no longer kept."""
_EPISODE_MEMORY = 300.0


class Cases:
    def __init__(self, model: Model, ledger: Ledger, witnesses: Witnesses) -> None:
        self._model, self._ledger, self._witnesses = model, ledger, witnesses
        self.open: list[Case] = []
        self._episodes: deque[tuple[float, int]] = deque(maxlen=256)
        self._opened = 0

    def vet(self, verdict: Verdict, suspected_as: Key | None) -> None:
        self.add(verdict.finding, verdict.lead.onset, verdict, suspected_as)

    def add(
        self, finding: Finding, onset: int, verdict: Verdict | None = None, suspected_as: Key | None = None
    ) -> None:
        """Make the finding part of the model, which the caller then reconfigures."""
        finding = replace(finding, explanations=_best_first(finding.explanations))
        leader = finding.explanations[0]
        if any(
            case.opened == self._model.frame and case.finding.explanations[0].identity == leader.identity
            for case in self.open
        ):
            return
        self._opened += 1
        also_relax = verdict.also_relax if verdict else ()
        case = Case(
            (OWNER, str(self._opened)),
            finding,
            onset,
            self._model.frame,
            verdict,
            also_relax,
            suspected_as=suspected_as,
        )
        self._episodes.append((self._model.clock, leader.row or 0))
        self._apply(case)
        self.open.append(case)

    def publish_new(self) -> None:
        """Call once the model holds this frame's new faults, so that each watch can name its own."""
        for case in self.open:
            if case.published is None:
                case.watch.is_repaired(doubted=False)
                self._publish(case)

    def step(self) -> None:
        changed = False
        for case in list(self.open):
            if len(case.finding.explanations) > 1:
                if (
                    self._awaits_review(case)
                    and self._model.frame - self._model.switched_at < self._frames_to_review
                ):
                    continue
                if self._revise(case, self._review(case)):
                    self._model.reconfigure()
            record = self._ledger.records.get(case.key)
            if case.watch.is_repaired(doubted=bool(record and record.doubted)):
                self._lift(case)
                self.open.remove(case)
                self._ledger.withdraw(case.key)
                changed = True
            else:
                if record and record.doubted and (case.watch.statistic() or 0.0) > HEALTHY_SIGMAS:
                    record.doubted = False
                self._publish(case)
        if changed:
            self._model.reconfigure()

    def rows_under_review(self) -> set[int]:
        return {
            e.row
            for case in self.open
            if self._awaits_review(case)
            for e in case.finding.explanations[1:]
            if e.row is not None
        }

    def advise(self, case: Case, advice: str | None) -> None:
        if advice != case.finding.advice:
            case.finding = replace(case.finding, advice=advice)
            self._publish(case)

    def snapshot(self) -> dict[str, Any]:
        return {
            "opened": self._opened,
            "also_relax": {case.key[1]: list(case.also_relax) for case in self.open},
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._opened = saved["opened"]
        for name, record in self._ledger.owned_by(OWNER).items():
            case = Case(
                (OWNER, name), record.finding, None, self._model.frame, None, tuple(saved["also_relax"][name])
            )
            case.published = case.finding
            self._apply(case)
            self.open.append(case)

    @property
    def _frames_to_review(self) -> int:
        return FEWEST_FRAMES * self._model.stride - 1

    def _awaits_review(self, case: Case) -> bool:
        return (
            len(case.finding.explanations) > 1
            and not isinstance(case.watch, SwitchWatch)
            and case.weighed_in < self._model.switched_at
        )

    def _review(self, case: Case) -> list[Explanation]:
        model, old = self._model, case.finding.explanations
        if (kept := review.by_gauges(model, self._witnesses, case)) is not old or isinstance(
            case.watch, SwitchWatch
        ):
            return kept
        if self._awaits_review(case):
            case.weighed_in = model.switched_at
            return review.in_new_configuration(model, self._witnesses, case)
        age, rest = divmod(model.frame - case.opened, model.stride)
        if not rest and age in _SECOND_LOOKS and ranked(old)[0][1] < _SURE:
            return review.with_more_frames(model, self._witnesses, case)
        if (kept := review.by_course(case)) is old and isinstance(case.watch, LawWatch | SensorWatch):
            return review.by_operating_point(model, case, case.watch.readout)
        return kept

    def _revise(self, case: Case, explanations: list[Explanation]) -> bool:
        """Returns whether another explanation has taken the lead."""
        old = case.finding.explanations
        if explanations is old:
            return False
        explanations = _best_first(explanations)
        overtaken = (explanations[0].identity, explanations[0].row) != (old[0].identity, old[0].row)
        if overtaken:
            self._lift(case)
        else:
            explanations[0] = replace(old[0], weight=explanations[0].weight)
        advice = case.finding.advice if len(ranked(explanations)) > 1 else None
        case.finding, case.drives = replace(case.finding, explanations=explanations, advice=advice), []
        if overtaken:
            self._apply(case)
        return overtaken

    def _publish(self, case: Case) -> None:
        watch, leader = case.watch, case.finding.explanations[0]
        if watch.explanation is not leader:
            watch.explanation = replace(watch.explanation, weight=leader.weight)
            case.finding = replace(
                case.finding, explanations=[watch.explanation, *case.finding.explanations[1:]]
            )
        if case.finding is not case.published:
            case.published = case.finding
            if self._is_a_fault(case.finding.explanations[0]):
                self._ledger.vet(case.key, case.finding, suspected_as=case.suspected_as)

    def _is_a_fault(self, leader: Explanation) -> bool:
        """Nothing says where a switch with no signals is meant to be, so the model just follows it."""
        if not leader.kind.startswith("switch_"):
            return True
        port = self._model.circuit.terminals[leader.location].port
        return not port.operated or not {"STATE", "CMD"}.isdisjoint(port.sensor_map)

    def _apply(self, case: Case) -> None:
        model, leader = self._model, case.finding.explanations[0]
        case.weighed_in, row = model.switched_at, leader.row or 0
        if leader.kind.startswith("switch_"):
            switch = model.circuit.switch_index[leader.location]
            model.stuck[switch] = Position.OPEN if leader.kind == "switch_stuck_open" else Position.CLOSED
            case.watch = SwitchWatch(model, leader, switch, case.onset)
            return
        sudden = case.verdict is None or case.verdict.lead.sudden
        model.relaxed.update((row, *case.also_relax))
        if leader.kind.startswith("sensor_"):
            episode = sum(
                failed == row and model.clock - when < _EPISODE_MEMORY for when, failed in self._episodes
            )
            case.watch = SensorWatch(model, leader, Readout(model, row, case.onset, sudden=sudden), episode)
        elif leader.kind == "unexplained":
            case.watch = UnexplainedWatch(model, leader, [row, *case.also_relax])
        else:
            case.watch = LawWatch(model, leader, Readout(model, row, case.onset, sudden=sudden))
        if leader.kind == "source_failure" and leader.error < 0:
            model.failed.add(leader.unit)

    def _lift(self, case: Case) -> None:
        model, leader = self._model, case.finding.explanations[0]
        if leader.kind.startswith("switch_"):
            model.stuck.pop(model.circuit.switch_index[leader.location], None)
        else:
            model.relaxed.subtract((leader.row or 0, *case.also_relax))
        if leader.kind == "source_failure":
            model.failed.discard(leader.unit)


def _best_first(explanations: list[Explanation]) -> list[Explanation]:
    floor = leader_of(explanations).weight - _STILL_OPEN
    return sorted(
        (e for e in explanations if e.weight > floor and (e.kind != "unexplained" or e.weight > floor + 4)),
        key=lambda e: -e.weight,
    )
