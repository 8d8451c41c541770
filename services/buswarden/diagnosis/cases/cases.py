"""All vetted network faults: they accumulate, are revised, and each clears by itself."""

from collections import deque
from typing import Any

from buswarden.diagnosis.bank.bank import Verdict
from buswarden.diagnosis.bank.scene import Witnesses
from buswarden.diagnosis.cases.case import Case, best_first
from buswarden.diagnosis.cases.recovery import HEALTHY_SIGMAS
from buswarden.diagnosis.cases.review import awaits_new_frames, review
from buswarden.diagnosis.cases.second_fault import second_fault
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Finding
from buswarden.diagnosis.verdicts.ledger import Key, Ledger

_OWNER = "network"
_EPISODE_MEMORY = 300.0


class Cases:
    def __init__(self, model: Model, ledger: Ledger, witnesses: Witnesses) -> None:
        self._model, self._ledger, self._witnesses = model, ledger, witnesses
        self.open: list[Case] = []
        self._episodes: deque[tuple[float, int | None]] = deque(maxlen=256)
        self._opened = 0

    def vet(self, verdict: Verdict, suspected_as: Key | None) -> None:
        self.add(verdict.finding, verdict.lead.onset, verdict, suspected_as)

    def add(
        self, finding: Finding, onset: int, verdict: Verdict | None = None, suspected_as: Key | None = None
    ) -> None:
        """Make the finding part of the model, which the caller then reconfigures."""
        model, finding = self._model, finding._replace(explanations=best_first(finding.explanations))
        leader = finding.explanations[0]
        if any(case.opened == model.frame and case.leader.identity == leader.identity for case in self.open):
            return
        self._opened += 1
        self._episodes.append((model.clock, leader.row))
        episode = sum(
            row == leader.row and model.clock - when < _EPISODE_MEMORY for when, row in self._episodes
        )
        key, also_relax = (_OWNER, str(self._opened)), verdict.also_relax if verdict else ()
        self.open.append(Case(key, finding, model.frame, onset, verdict, also_relax, suspected_as))
        self.open[-1].enter(model, episode)

    def publish_new(self) -> None:
        """Call once the model holds this frame's new faults, so that each watch can name its own."""
        for case in self.open:
            if case.published is None:
                case.watch.is_repaired(doubted=False)
                self._publish(case)

    def step(self) -> None:
        repaired = [case for case in list(self.open) if self._follow(case)]
        for case in repaired:
            case.leave(self._model)
            self.open.remove(case)
            self._ledger.withdraw(case.key)
        if repaired:
            self._model.reconfigure()

    def rows_under_review(self) -> set[int]:
        """A violation of these may only mean that another explanation of an open fault was the right one."""
        waiting = (case for case in self.open if awaits_new_frames(self._model, case))
        return {e.row for case in waiting for e in case.finding.explanations[1:] if e.row is not None}

    def advise(self, case: Case, advice: str | None) -> None:
        if advice != case.finding.advice:
            case.finding = case.finding._replace(advice=advice)
            self._publish(case)

    def snapshot(self) -> dict[str, Any]:
        also_relax = {case.key[1]: list(case.also_relax) for case in self.open}
        return {"opened": self._opened, "also_relax": also_relax}

    def restore(self, saved: dict[str, Any]) -> None:
        self._opened = saved["opened"]
        for name, record in self._ledger.owned_by(_OWNER).items():
            case = Case((_OWNER, name), record.finding, self._model.frame, published=record.finding)
            case.also_relax = tuple(saved["also_relax"][name])
            case.enter(self._model)
            self.open.append(case)

    def _follow(self, case: Case) -> bool:
        """Take this frame into a case, and return whether its fault is repaired."""
        if len(case.finding.explanations) > 1:
            if (kept := review(self._model, self._witnesses, case)) is not case.finding.explanations:
                case.revise(self._model, kept)
            if awaits_new_frames(self._model, case):
                return False
        if found := second_fault(self._model, self._witnesses, case):
            self.add(*found)
            self._model.reconfigure()
        record = self._ledger.records.get(case.key)
        if case.watch.is_repaired(doubted=bool(record and record.doubted)):
            return True
        if record and record.doubted and (case.watch.statistic() or 0.0) > HEALTHY_SIGMAS:
            record.doubted = False
        self._publish(case)
        return False

    def _publish(self, case: Case) -> None:
        case.take_in_watch()
        if case.finding is not case.published:
            case.published = case.finding
            if self._is_a_fault(case):
                self._ledger.vet(case.key, case.finding, suspected_as=case.suspected_as)

    def _is_a_fault(self, case: Case) -> bool:
        """Nothing says where a switch with no signals is meant to be, so the model just follows it."""
        if not case.moves_a_switch:
            return True
        port = self._model.circuit.terminals[case.leader.location].port
        return not port.operated or not {"STATE", "CMD"}.isdisjoint(port.sensor_map)
