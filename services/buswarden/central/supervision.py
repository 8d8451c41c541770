"""Messages in, stored events out. One thread runs all of this, away from MQTT and REST."""

import json
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from buswarden.central.diagnostician import Diagnostician
from buswarden.central.fault_register import FaultRegister
from buswarden.central.history.database import Database
from buswarden.central.history.fault_recorder import FaultRecorder
from buswarden.central.history.journal import EventJournal, HistoryFilter
from buswarden.central.history.retention import Retention
from buswarden.central.intake.frames import LiveFrame
from buswarden.central.intake.intake import TelemetryIntake
from buswarden.central.options import CentralOptions
from buswarden.central.pacing import ChoreTimer
from buswarden.central.timings import Timings
from buswarden.central.trends.archive import TrendArchive
from buswarden.central.views import Views
from buswarden.errors import InputError
from buswarden.messages.events import Event
from buswarden.messages.operators import OperatorAction, Remark, SiteEvent, SiteFault
from buswarden.messages.state import Estimate, SystemState
from buswarden.messages.wire import Command
from buswarden.operations.assessor import Assessor
from buswarden.recordings.frames import RecordedFrame
from buswarden.topology import Topology
from buswarden.transport.inbox import Received

_REPAIR_FRAMES = 30
_LONGEST_LULL = 2.0
# Seconds between saves of the baseline: while there is none yet or the disk is in trouble, and otherwise.
_BASELINE_SOON, _BASELINE_ROUTINE = 2.0, 300.0
# Flash wears out. A larger baseline waits longer.
_BASELINE_BYTES_A_SECOND = 20e6 / 86400
# How long a probe may go unwatched, and then the time between its undoings.
_UNWATCHED_SECONDS, _UNWATCHED_FRAMES = 5.0, 3


@dataclass
class Publications:
    """What is to be published. Its events are already stored."""

    events: list[SiteEvent] = field(default_factory=list)
    commands: list[Command] = field(default_factory=list)
    faults: list[SiteFault] | None = None
    views: Views | None = None


class Supervision:
    def __init__(
        self, topology: Topology, options: CentralOptions, database: Database, online: Callable[[], bool]
    ) -> None:
        """`online` tells whether there is a broker to publish to."""
        self._topology, self._database, self.timings = topology, database, Timings()
        self.journal = journal = EventJournal(database)
        if (site := journal.state("site", str)) not in (None, topology.name):
            raise InputError(
                f"{database.path}: this is the history of {site!r}; give each site its own folder"
            )
        self.intake = TelemetryIntake(topology, zone=options.zone)
        self._assessor = Assessor(topology)
        half = options.telemetry_bytes // 2  # Each has its own, so that neither can starve the other.
        self.fault_recorder = FaultRecorder(database, topology, half)
        self.trends = TrendArchive(topology, options.data, half, deferred=database.deferred)
        self.register = FaultRegister(journal.latest_seq(), journal.unclosed(), journal.fault)
        if database.past_unknown or ("state", "seq") in journal.garbled:
            # How far the file had counted is not known, but no site makes an event a millisecond.
            self.carry_on_from(time.time_ns() // 1_000_000)
        self.diagnostician = Diagnostician(topology, journal, lambda: self.register.seq, probe=options.probe)
        self.frames = 0
        self.faulty_until = 0
        """What `frames` was at the latest event of a vetted fault."""
        self.time = self.diagnostician.engine.state()["time"] if self.diagnostician.is_exact else None
        self.data_at: float | None = None
        """When the latest frame's last message arrived."""
        self._online = online
        self._held_from: int | None = journal.state("held_from", int)
        self._last_time: float = journal.state("time", Real) or 0.0
        self._playing = options.play is not None
        self._reconciled = False
        self._file = database.set_aside
        self._repairs: dict[str, int] = {}
        self._outgoing = Publications(faults=self.register.having("active"))
        self._views, self._baseline, self._recording = (
            ChoreTimer(0.2, 0.05),
            ChoreTimer(_BASELINE_SOON, 0.02),
            ChoreTimer(1.0, 0.5),
        )
        self._moments = ChoreTimer(0.0, 0.1)
        self._retention = Retention(journal, options.event_days) if options.event_days else None
        self._eventful = self._lull = False
        self._baseline_saved_at, self._saved_for_fault = 0, False
        """What `frames` was then, and whether a fault was the cause."""
        self._interrupted_at = -math.inf
        self._store()

    def unpublished(self) -> list[SiteEvent]:
        """Events that an earlier run stored while it had no broker."""
        return (
            self.journal.events(HistoryFilter(after=self._held_from - 1), 10_000) if self._held_from else []
        )

    def carry_on_from(self, seq: int) -> None:
        self.register.seq = max(self.register.seq, seq)

    def turn(self, batch: Sequence[Received], idle_at: float | None) -> Publications:
        """`idle_at` is the time now, if no more messages are waiting."""
        frames = self.frames
        for frame in self.intake.frames(batch, idle_at):
            if self.frames > frames:
                self._note_between_frames()
            self._report_alarms(frame.tick)
            self._diagnose(frame)
        silence = time.monotonic() - (self.data_at or 0.0)
        self._lull = self.frames > frames or silence > min(1.5 * self._topology.period, _LONGEST_LULL)
        self._report_alarms(self.intake.framer.open_ticks[0] - 1)
        unwatched = max(_UNWATCHED_SECONDS, _UNWATCHED_FRAMES * self._topology.period)
        if min(silence, time.monotonic() - self._interrupted_at) > unwatched:
            self._interrupt_probe("The data stopped")
        self._outgoing.events += self.register.expire_shelves(self._last_time, time.time())
        return self._deliver()

    def take(self, recorded: RecordedFrame) -> list[SiteEvent]:
        """One frame where nothing is live, with the chores that the record needs."""
        self._diagnose(self.intake.as_live(recorded, time.monotonic()))
        self._outgoing.events += self.register.expire_shelves(self._last_time, time.time())
        if events := self._deliver().events:
            self.fault_recorder.flush()
        self._note_between_frames(urgent=bool(events))
        return events

    def conclude(self) -> None:
        """After the last `take`."""
        self._note_between_frames(urgent=True)
        self.fault_recorder.flush()
        self.diagnostician.save_baseline(last=True)
        self._store()

    def stop_probing(self) -> Publications:
        self.diagnostician.forbid_probes()
        self._interrupt_probe("Central was stopped")
        return self._deliver()

    def _interrupt_probe(self, cause: str) -> None:
        # Before any frame, there is no telling how old a saved probe is.
        if self.data_at is not None and self.diagnostician.is_probing:
            self._interrupted_at = time.monotonic()
            events, commands = self.diagnostician.interrupt_probe(cause, self._interrupted_at - self.data_at)
            self._record(events)
            self._outgoing.commands += commands

    def act(self, action: OperatorAction, fault_id: str, remark: Remark) -> Publications:
        """Unlike a verdict, an action can be refused: it takes effect only once it is on disk."""
        events = self.register.draft(action, fault_id, remark, self._last_time, time.time())
        held_from = self._first_held(events)
        self.journal.commit(events, self._own_state(events[-1]["seq"], held_from))
        self._held_from = held_from
        self._outgoing.events += map(self.register.enter, events)
        if action == "marked_repaired":
            self._check_repair(fault_id)
        elif action == "accepted":
            self._record(
                event for event in self.diagnostician.take_events() if event["fault"]["id"] != fault_id
            )
            self.diagnostician.accept(fault_id)
            self._store(self._outgoing.events[len(events) :])
            self._views.changed = True
        return self._deliver(stored=True)

    def views(self) -> Views:
        engine = self.diagnostician.engine
        if engine.scan is None:
            return Views.before_any_frame(engine.wear())
        state, estimates = engine.state(), engine.estimates()
        self._note(state, estimates)
        return Views(
            state, estimates, self._assessor.observe(state, self.diagnostician.faults()), engine.wear()
        )

    @property
    def has_chores(self) -> bool:
        if self._database.write_trouble:  # So that the disk is tried again.
            self._baseline.changed = self._recording.changed = True
        due = any(
            timer.due(urgent=self._eventful, lull=self._lull) for timer in (self._views, self._recording)
        )
        return due or self._baseline_due or self._retention_due

    @property
    def _baseline_due(self) -> bool:
        size = self.diagnostician.baseline_size
        routine = max(_BASELINE_ROUTINE, size / _BASELINE_BYTES_A_SECOND)
        self._baseline.interval = routine if size and not self._database.write_trouble else _BASELINE_SOON
        due = self._baseline.due(urgent=self._fault_wants_baseline, lull=self._lull)
        return due or self._file_replaced or self._held_events_sent

    @property
    def _fault_wants_baseline(self) -> bool:
        """Once between routine saves, so that a run of events does not write all experience each time."""
        return self.faulty_until > self._baseline_saved_at and not self._saved_for_fault

    @property
    def _retention_due(self) -> bool:
        return self._retention is not None and self._retention.due(lull=self._lull)

    @property
    def _file_replaced(self) -> bool:
        return self._file != self._database.set_aside

    @property
    def _held_events_sent(self) -> bool:
        return self._online() and self._held_from is not None

    def chores(self, last: bool = False) -> Publications:
        """Whatever can wait until the verdicts are out."""
        urgent, lull, self._eventful = self._eventful, self._lull, False
        if last or self._baseline_due:
            self._save_baseline(last)
        if self._retention and self._retention_due:
            self._retention.apply(self._held_from)
        if last or urgent or self._recording.due(urgent=False, lull=lull):
            with self._recording.doing():
                self.fault_recorder.flush()
        if self._views.due(urgent=urgent, lull=lull):
            with self._views.doing(), self.diagnostician.surviving():
                self._outgoing.views = self.views()
                if self.register.follow(self.diagnostician.faults()):
                    self._outgoing.faults = self.register.having("active")
        return self._deliver()

    def _note_between_frames(self, *, urgent: bool = False) -> None:
        """When frames come faster than views are made."""
        self._moments.changed = self.trends.lacks_moment(self._last_time, self.register.seq)
        if urgent or self._moments.due(urgent=False, lull=False):
            with self._moments.doing(), self.diagnostician.surviving():
                self._note(self.diagnostician.engine.state(), self.diagnostician.engine.estimates())

    def _note(self, state: SystemState, estimates: Mapping[str, Estimate]) -> None:
        self.trends.note_estimates(estimates)
        self.trends.note(state, self.register.seq, [fault["id"] for fault in self.register.having("active")])

    def _save_baseline(self, last: bool) -> None:
        needed = last or self._file_replaced or self._held_events_sent or self._database.write_trouble
        if self._file_replaced:
            self._file = self._database.set_aside
            self.journal.adopt(self.register.having("active"), self.register.seq)
        if self._held_events_sent:
            self._held_from = None
        with self._baseline.doing():
            self.diagnostician.save_baseline(last=last)
            if needed or self.diagnostician.baseline_size:
                self._store()
        self._baseline_saved_at, self._saved_for_fault = self.frames, self._fault_wants_baseline

    def _report_alarms(self, next_tick: float) -> None:
        for unit, alarms in self.intake.alarms.release(next_tick):
            self.diagnostician.report_alarms(unit, alarms)

    def _diagnose(self, frame: LiveFrame) -> None:
        started, diagnostician, outgoing = time.perf_counter(), self.diagnostician, self._outgoing
        if not self._reconciled:
            self._reconcile(frame.time)
        if (found := diagnostician.step(frame)) is None:
            self._reconciled = self._views.changed = False
            return
        self.frames += 1
        self.time = self._last_time = frame.time
        if np.isfinite(frame.samples).any():
            self._views.changed = True
            self.data_at = frame.last_at if frame.stamps else self.data_at
        self.fault_recorder.append(
            frame.time, frame.samples, frame.unit_times, found.estimates, found.statistics
        )
        self.trends.append(frame.time, frame.samples, found.estimates, diagnostician.engine.topology)
        for event in found.events:
            event["time"] = min(event["time"], frame.time)  # The register says so if the clock went back.
            outgoing.events.append(recorded := self.register.record(event, time.time()))
            if recorded["fault"]["vetted_at"] is not None:
                self.fault_recorder.mark(recorded["fault"]["id"])
                self.faulty_until = self.frames
            if recorded["fault"]["status"] != "active":
                self._repairs.pop(recorded["fault"]["id"], None)
        for fault_id in [each for each, deadline in self._repairs.items() if deadline <= self.frames]:
            del self._repairs[fault_id]
            outgoing.events += self.register.refute_repair(fault_id, frame.time, time.time())
        outgoing.commands += found.commands
        self._baseline.changed = self._recording.changed = True
        self.timings.frame.observe(time.perf_counter() - started)

    def _reconcile(self, now: float) -> None:
        """After a restart: make the record and the engine agree, and go on checking repairs."""
        self._reconciled = True
        if self._playing and not self.frames and now <= self._last_time:
            self.diagnostician.start_afresh()  # What was saved is from later than this recording's start.
        self._record(self.diagnostician.take_events())
        followed = {fault["id"]: fault for fault in self.diagnostician.faults()}
        for fault_id in sorted(followed.keys() - {fault["id"] for fault in self.register.having("active")}):
            if (known := self.journal.fault(fault_id)) and "acceptance" in known:
                self.diagnostician.accept(fault_id)  # Central died between storing the two.
            else:
                self._record([Event(seq=0, time=now, event="vetted", fault=followed[fault_id])])
        suspected = [] if self.diagnostician.is_exact else self.register.having("suspected")
        for fault in [*suspected, *self.register.having("active")]:
            if fault["id"] not in followed:
                why = "diagnosis restarted without it; if it is still there, it will be found again"
                self._outgoing.events.append(self.register.abandon(fault, why, now, time.time()))
            elif fault["repair"] and fault["repair"]["outcome"] == "checking":
                self._check_repair(fault["id"])

    def _record(self, events: Iterable[Event]) -> None:
        self._outgoing.events += [self.register.record(event, time.time()) for event in events]

    def _check_repair(self, fault_id: str) -> None:
        self.diagnostician.mark_repaired(fault_id)
        settling = math.ceil(self._topology.settle / self._topology.period)
        self._repairs[fault_id] = self.frames + settling + _REPAIR_FRAMES

    def _deliver(self, *, stored: bool = False) -> Publications:
        if events := self._outgoing.events:
            if not stored:
                self._store(events)
            self.register.forget_closed()
            self._outgoing.faults, self._eventful = self.register.having("active"), True
        outgoing, self._outgoing = self._outgoing, Publications()
        return outgoing

    def _first_held(self, events: Sequence[SiteEvent]) -> int | None:
        """The `seq` from which events have had no broker to go to."""
        return self._held_from or (events[0]["seq"] if events and not self._online() else None)

    def _store(self, events: Sequence[SiteEvent] = ()) -> None:
        self._held_from = self._first_held(events)
        own = self._own_state(self.register.seq, self._held_from)
        self.journal.write(events, self.diagnostician.take_checkpoint() | own)

    def _own_state(self, seq: int, held_from: int | None) -> dict[str, str]:
        own = {"site": self._topology.name, "seq": seq, "time": self._last_time, "held_from": held_from}
        return {name: json.dumps(value) for name, value in own.items()}
