"""Advise a probe for each ambiguous fault and, where allowed, run them one at a time."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.engine import Engine
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults.leak import Leak
from buswarden.diagnosis.findings import Explanation, OpenFault, ranked
from buswarden.diagnosis.hypotheses import follow_up
from buswarden.messages.events import Fault
from buswarden.messages.wire import Command
from buswarden.network.arrays import Floats
from buswarden.operations.probes.actions import Action
from buswarden.operations.probes.planner import Planning
from buswarden.operations.probes.run import COMMAND_FRAMES, Output, ProbeRun, Sight

# What is safe changes with the sun and the loads.
_SECONDS_BETWEEN_PLANS, _SECONDS_BETWEEN_ADVICE = 15.0, 60.0
_SAVED_VERSION = 2
# A step of planning may solve load flows, which cost as much as so many searches.
_SEARCHES_A_STEP = 2


@dataclass(slots=True)
class _Outstanding:
    """A probe whose part is not back."""

    run: ProbeRun
    action: Action
    fault: Fault


class Prober:
    def __init__(self, engine: Engine, *, may_command: bool) -> None:
        self._engine, self._faults, self.may_command = engine, engine.open_faults, may_command
        self._interval = (
            _SECONDS_BETWEEN_PLANS if may_command else engine.timebase.stretched(_SECONDS_BETWEEN_ADVICE)
        )
        self._load_nodes = [load.node for load in engine.network.circuit.consumers]
        self._planning: tuple[str, Planning] | None = None
        self._planned_at: dict[str, float] = {}
        self._tried: dict[str, set[Action]] = {}
        self._probes: dict[str, _Outstanding] = {}
        self._commands: list[Command] = []

    def take_commands(self) -> list[Command]:
        commands, self._commands = self._commands, []
        return commands

    def switched(self) -> dict[str, str]:
        """Each part that a probe has switched and that is not back, with how it stands."""
        return {target: probe.run.standing for target, probe in self._probes.items()}

    @property
    def is_active(self) -> bool:
        return any(probe.run.is_active for probe in self._probes.values())

    def step(self, scan: Scan, unit_times: Floats | None) -> None:
        for target, probe in list(self._probes.items()):
            faults = (it.fault for _, it in self._faults.vetted())
            probe.fault = next((fault for fault in faults if fault["id"] == probe.fault["id"]), probe.fault)
            self._emit(probe, probe.run.follow(self._sight(scan, probe.action, unit_times)))
            if probe.run.phase == "over":
                del self._probes[target]
        if self.is_active:
            return
        followed = self._faults.of(follow_up.CHECK)
        if self._planning:
            name = self._planning[0]
            # Not while anything violated has no explanation.
            if (
                (action := self._plan(*self._planning, followed))
                and not scan.suspect_rows
                and self._may_start(scan, action)
            ):
                self._tried[name].add(action)
                self._start(
                    scan,
                    action,
                    self._faults.of(follow_up.CHECK)[name].fault,
                    self._sight(scan, action, unit_times),
                )
        elif followed or self._planned_at:
            self._choose(scan.clock, followed)

    def interrupt(self, cause: str, silence: float) -> None:
        """Undo the probe under way without a frame to go by. The latest came `silence` seconds ago."""
        for probe in self._probes.values():
            self._emit(probe, probe.run.interrupt(cause, silence))

    def snapshot(self) -> dict[str, Any] | None:
        runs = [{"run": asdict(probe.run), "fault": probe.fault} for probe in self._probes.values()]
        return {"version": _SAVED_VERSION, "runs": runs} if runs else None

    def restore(self, saved: dict[str, Any] | None, rename: Callable[[str], str] = str) -> None:
        """Probes are seen to their end even where no new one may begin. `rename` maps their faults' ids."""
        if not saved:
            return
        circuit = self._engine.network.circuit
        for item in saved["runs"] if "version" in saved else [_from_first_version(saved)]:
            run = ProbeRun(**item["run"])
            target, is_switch = run.step["target"], run.step["action"] == "open"
            if (
                index := (circuit.switch_index if is_switch else circuit.switchable_index).get(target)
            ) is not None:
                run.resume()
                fault = item["fault"] | {"id": rename(item["fault"]["id"])}
                self._probes[target] = _Outstanding(run, Action(target, index, is_switch), fault)

    def _choose(self, clock: float, followed: dict[str, OpenFault]) -> None:
        self._planned_at = {name: when for name, when in self._planned_at.items() if name in followed}
        self._tried = {name: tried for name, tried in self._tried.items() if name in followed}
        for name, fault in followed.items():
            if (
                clock - self._planned_at.get(name, -np.inf) >= self._interval
                and len(fault.finding.explanations) > 1
            ):
                self._planned_at[name] = clock
                if len(named := _named(fault)) > 1:
                    self._planning = (
                        name,
                        Planning(self._engine, named, self._tried.setdefault(name, set())),
                    )
                    return

    def _plan(self, name: str, planning: Planning, followed: dict[str, OpenFault]) -> Action | None:
        if name not in followed or len(_named(followed[name])) < 2:
            self._planning = None
            return None
        if not self._engine.workload.admits(_SEARCHES_A_STEP) or not (plan := planning.step()):
            return None
        self._planning = None
        self._engine.advise(name, plan.advice)
        return plan.action

    def _may_start(self, scan: Scan, action: Action) -> bool:
        """Not while an earlier probe's part is unaccounted for."""
        return (
            self.may_command
            and action.is_done(scan.signals) is False
            and action.target not in self._probes
            and all(probe.run.phase == "kept" for probe in self._probes.values())
        )

    def _start(self, scan: Scan, action: Action, fault: Fault, sight: Sight) -> None:
        slowest = max(
            scan.timebase.stretched(1.0),
            scan.network.topology.channels[action.channel(scan.signals)].period or 0.0,
        )
        run, output = ProbeRun.begin(action.step, COMMAND_FRAMES * slowest, sight, f"Probing by {action}")
        self._probes[action.target] = probe = _Outstanding(run, action, fault)
        self._emit(probe, output)

    def _emit(self, probe: _Outstanding, output: Output) -> None:
        for item in output:
            if isinstance(item, Command):
                self._commands.append(item)
            else:
                self._engine.note_probe(probe.run.time, probe.fault, item)

    def _sight(self, scan: Scan, action: Action, unit_times: Floats | None) -> Sight:
        topology, flag, off, sampled_at = scan.network.topology, action.channel(scan.signals), None, scan.time
        if flag >= 0 and not np.isnan(value := scan.sampled.samples[flag]):
            off = bool(value <= 0.5)
            if unit_times is not None:
                taken = unit_times[list(topology.unit_by_id).index(topology.channels[flag].unit)]
                sampled_at = float(np.fmin(taken, scan.time))
        if action.is_switch and scan.signals.trip[action.index] == 1:
            hazard: str | None = "it has tripped"
        else:
            hazard = (
                place := self._would_feed(scan, action)
            ) and f"switching it back would re-energise {place}"
        return Sight(
            time=scan.time,
            off=off,
            sampled_at=sampled_at,
            load_volts=scan.shares(self._load_nodes).tolist(),
            faults=frozenset(it.fault["id"] for _, it in self._faults.vetted()),
            settled=scan.number - scan.config.switched_at >= scan.timebase.scans_for(priors.FEWEST_SAMPLES),
            hazard=hazard,
        )

    def _would_feed(self, scan: Scan, action: Action) -> str | None:
        """The leak that the action has cut off, if it has."""
        positions, working, islands, _ = scan.config.believed
        undone = scan.network.connectivity.islands(*action.configuration(positions, working, done=False))
        fed = undone.supplied & ~islands.supplied
        leaders = (it.finding.leader for it in self._faults.of(follow_up.CHECK).values())
        return next(
            (e.location for e in leaders if e.kind in Leak.kinds and fed[scan.rows[e.row or 0].node]), None
        )


def _from_first_version(saved: dict[str, Any]) -> dict[str, Any]:
    """It kept no time, but a probe is no older than its fault's vetting."""
    run = {"step": Action(**saved["action"]).step, "id": "", "patience": float(COMMAND_FRAMES)}
    return {"run": run | {"time": saved["fault"]["vetted_at"]}, "fault": saved["fault"]}


def _named(fault: OpenFault) -> list[Explanation]:
    return [explanation for explanation, _ in ranked(fault.finding.explanations)]
