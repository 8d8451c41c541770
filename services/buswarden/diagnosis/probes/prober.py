"""Advise a probe for each ambiguous fault and, where allowed, run them one at a time."""

from collections.abc import Generator
from dataclasses import asdict
from typing import Any

import numpy as np

from buswarden.diagnosis.cases.case import Case
from buswarden.diagnosis.cases.cases import Cases
from buswarden.diagnosis.checks.signals import Signals
from buswarden.diagnosis.estimator import Estimator
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.probes.actions import Action
from buswarden.diagnosis.probes.planner import Plan, plan_probe
from buswarden.diagnosis.probes.run import COMMAND_FRAMES, Run
from buswarden.diagnosis.verdicts.findings import Explanation, ranked
from buswarden.diagnosis.verdicts.ledger import Ledger
from buswarden.messages.events import Step
from buswarden.messages.wire import Command
from buswarden.network.arrays import Floats

# What is safe changes with the sun and the loads.
_SECONDS_BETWEEN_PLANS, _SECONDS_BETWEEN_ADVICE = 15.0, 60.0


class Prober:
    def __init__(
        self,
        model: Model,
        ledger: Ledger,
        cases: Cases,
        signals: Signals,
        estimator: Estimator,
        *,
        may_command: bool,
    ) -> None:
        self._model, self._ledger, self._cases = model, ledger, cases
        self._signals, self._estimator, self._may_command = signals, estimator, may_command
        self._interval = _SECONDS_BETWEEN_PLANS if may_command else _SECONDS_BETWEEN_ADVICE
        self._lifetime = COMMAND_FRAMES * max(model.period * model.stride, 1.0)
        self._load_nodes = np.array([load.node for load in model.circuit.consumers], dtype=np.intp)
        self._planning: tuple[Case, Generator[None, None, Plan]] | None = None
        self._planned_at: dict[Case, float] = {}
        self._tried: dict[Case, set[Action]] = {}
        self._run: Run | None = None
        self._commands: list[Command] = []

    def take_commands(self) -> list[Command]:
        commands, self._commands = self._commands, []
        return commands

    def step(self, *, calm: bool) -> None:
        """`calm` is whether every violation has an explanation."""
        if self._run:
            self._follow(self._run)
        elif self._planning:
            self._plan(*self._planning, calm)
        elif self._cases.open or self._planned_at:
            self._choose()

    def snapshot(self) -> dict[str, Any] | None:
        return {"action": asdict(self._run.action), "fault": self._run.fault} if self._run else None

    def restore(self, saved: dict[str, Any] | None) -> None:
        """A probe that a restart cut short is undone."""
        if saved and self._may_command:
            self._run = Run(
                Action(**saved["action"]),
                saved["fault"],
                frozenset(),
                None,
                ending=("aborted", "Central restarted"),
            )

    def _choose(self) -> None:
        self._planned_at = {case: when for case, when in self._planned_at.items() if case in self._cases.open}
        self._tried = {case: tried for case, tried in self._tried.items() if case in self._planned_at}
        for case in self._cases.open:
            due = self._model.clock - self._planned_at.get(case, -np.inf) >= self._interval
            if due and len(case.finding.explanations) > 1 and case.key in self._ledger.records:
                self._planned_at[case] = self._model.clock
                if len(named := _named(case)) > 1:
                    tried = self._tried.setdefault(case, set())
                    self._planning = (
                        case,
                        plan_probe(self._model, self._signals, self._estimator, named, tried),
                    )
                    return

    def _plan(self, case: Case, planning: Generator[None, None, Plan], calm: bool) -> None:
        if case not in self._cases.open or len(_named(case)) < 2:
            self._planning = None
            return
        try:
            next(planning)
        except StopIteration as finished:
            plan: Plan = finished.value
            self._planning = None
            self._cases.advise(case, plan.advice)
            if plan.action and self._may_command and calm and plan.action.is_done(self._signals) is False:
                self._tried[case].add(plan.action)
                self._start(plan.action, case)

    def _start(self, action: Action, case: Case) -> None:
        fault, deadline = self._ledger.records[case.key].fault, self._model.clock + 3 * self._lifetime
        self._run = Run(action, fault, self._fault_ids(), self._load_volts(), deadline)
        self._ledger.note_probe(
            fault, {"status": "started", "steps": [action.step], "note": f"Probing by {action}"}
        )
        self._send(action.step)

    def _follow(self, run: Run) -> None:
        run.fault = next(
            (r.fault for r in self._ledger.records.values() if r.fault["id"] == run.fault["id"]), run.fault
        )
        if run.ending is None:
            run.read(self._model, self._signals, self._fault_ids(), self._load_volts())
        if run.ending is None:
            return
        if place := self._would_feed(run.action):
            outcome: Step | str | None = (
                f"{run.action.target} is left as it is, since undoing would re-energise {place}"
            )
        else:
            outcome = run.undo(self._model, self._signals, self._lifetime)
        if isinstance(outcome, str):
            steps = [run.action.step, *([run.action.undoing] if run.attempts else [])]
            self._ledger.note_probe(
                run.fault, {"status": run.ending[0], "steps": steps, "note": f"{run.ending[1]}; {outcome}"}
            )
            self._run = None
        elif outcome:
            self._send(outcome)

    def _would_feed(self, action: Action) -> str | None:
        """The leak that the action has cut off, if it has."""
        model = self._model
        now = model.believed_islands.supplied
        as_it_was = action.configuration(model.believed_positions(), model.working(), done=False)
        undone = model.network.connectivity.islands(*as_it_was).supplied
        for case in self._cases.open:
            leader = case.leader
            if (
                leader.kind == "high_impedance_short"
                and leader.row is not None
                and undone[node := model.rows[leader.row].node]
                and not now[node]
            ):
                return leader.location
        return None

    def _send(self, step: Step) -> None:
        time = self._model.time
        name = f"probe-{time!r}-{step['action']}-{step['target']}"
        self._commands.append(Command(id=name, expires=time + self._lifetime, **step))

    def _fault_ids(self) -> frozenset[str]:
        return frozenset(record.fault["id"] for record in self._ledger.records.values() if record.vetted)

    def _load_volts(self) -> Floats:
        return np.asarray(self._model.state[self._load_nodes] / self._model.circuit.nominal[self._load_nodes])


def _named(case: Case) -> list[Explanation]:
    return [explanation for explanation, _ in ranked(case.finding.explanations)]
