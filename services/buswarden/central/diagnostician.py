"""The engine as central runs it: carried across restarts, and rebuilt if it should fail."""

import json
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from buswarden.central.history.journal import EventJournal
from buswarden.central.intake.frames import LiveFrame
from buswarden.messages.events import Event, Fault
from buswarden.messages.wire import Alarm, Command
from buswarden.operations.probes.engine import ProbingEngine
from buswarden.saving import working_memory
from buswarden.topology import Topology

log = logging.getLogger(__name__)

_NOTHING = {"baseline": "{}", "engine": "{}"}
_INHERITED = "="  # Marks an id that is already the site's: that of a probe's fault from an engine now gone.


class Diagnosis(NamedTuple):
    """Of one frame."""

    events: list[Event]
    commands: list[Command]
    estimates: NDArray[np.float64]
    statistics: dict[str, tuple[float, float]]


class Diagnostician:
    """Speaks in the site's fault ids.

    An engine that starts afresh counts from 1 again, so if the site has had events its ids get a suffix.
    """

    def __init__(
        self, topology: Topology, journal: EventJournal, seq: Callable[[], int], *, probe: bool
    ) -> None:
        self._topology, self._probe, self._seq = topology, probe, seq
        self._may_command, self._alarms = probe, dict[str, Sequence[Alarm]]()
        self._saved = {name: json.dumps(journal.state(name, dict) or {}) for name in _NOTHING}
        self._unstored: set[str] = set()
        self._suffix: str | None = journal.state("suffix", str)
        self._checksums = {name: crc32(text.encode()) for name, text in self._saved.items()}
        self.failure: str | None = None
        """Why the latest frame could not be diagnosed."""
        self.failures = 0
        self.engine: ProbingEngine
        self.baseline_size = 0
        """In bytes, once the present engine has saved one."""
        self.switched: dict[str, str] = {}
        """The parts that are not back from a probe, with how each stands. Other threads may read it."""
        self.is_exact = False
        """Whether the engine is the very one that was saved, suspicions included."""
        self._logged: set[type] = set()
        self._has_moved_on, self._memory = False, dict[str, str]()
        # A state that is stale or wrong would give an id a second time. Earlier releases kept no checksum.
        if journal.state("checksum", list) not in (None, self._checksum()):
            journal.note_garbled("state", "checksum")
        # A probe must not go on from before a stop as if no time had passed.
        if probe or not self._recall(journal.state("memory", dict)):
            self._rebuild()
        if any(("state", name) in journal.garbled for name in (*_NOTHING, "suffix", "checksum")):
            self.start_afresh()

    def start_afresh(self) -> None:
        """Forget the faults and all that was learnt."""
        self._start_afresh(self.engine.prober.snapshot())
        self._resume()

    def step(self, frame: LiveFrame) -> Diagnosis | None:
        """None if the engine failed. It is then as it was after its latest event or baseline."""
        with self.surviving():
            engine = self.engine
            events = engine.step_array(frame.time, frame.samples.copy(), frame.unit_times.copy())
            estimates, commands = engine.estimate_values(), engine.take_commands()
            statistics = self.statistics()
            self._take_up(events)
            self.failure = None
            return Diagnosis(events, commands, estimates, statistics)
        self.failures += 1
        self._rebuild()
        return None

    @property
    def is_probing(self) -> bool:
        """Whether a probe's part is yet to be put back."""
        return self.engine.prober.is_active

    def forbid_probes(self) -> None:
        self._may_command = self.engine.prober.may_command = False

    def interrupt_probe(self, cause: str, silence: float) -> tuple[list[Event], list[Command]]:
        """Undo it without a frame to go by. The latest came `silence` seconds ago."""
        events = self.engine.interrupt_probe(cause, silence)
        self._take_up(events)
        return events, self.engine.take_commands()

    def take_events(self) -> list[Event]:
        """Those that no frame brought: an edit of the topology clears the faults that it touches."""
        self._take_up(events := self.engine.take_events())
        return events

    def _take_up(self, events: list[Event]) -> None:
        self.switched, self._has_moved_on = self.engine.prober.switched(), True
        if events:
            self._save({"engine": json.dumps(self.engine.snapshot(baseline=False))})
        for event in events:
            event["fault"] = self._renamed(event["fault"])

    @contextmanager
    def surviving(self) -> Iterator[None]:
        """A defect in diagnosis is reported, and must not take REST and the history down with it."""
        try:
            yield
        except Exception as error:
            if type(error) not in self._logged:
                self._logged.add(type(error))
                log.exception("diagnosis failed")
            self.failure = f"{type(error).__name__}: {error}"

    def report_alarms(self, unit: str, alarms: Sequence[Alarm]) -> None:
        self._alarms[unit] = alarms
        with self.surviving():
            self.engine.report_alarms(unit, alarms)

    def faults(self) -> list[Fault]:
        return [self._renamed(fault) for fault in self.engine.faults()]

    def statistics(self) -> dict[str, tuple[float, float]]:
        return {self._site_id(fault_id): test for fault_id, test in self.engine.statistics().items()}

    def mark_repaired(self, site_id: str) -> None:
        for engine_id in self._engine_ids(site_id):
            self.engine.mark_repaired(engine_id)

    def accept(self, site_id: str) -> None:
        """The site has events of its own for that, so take any others first."""
        for engine_id in self._engine_ids(site_id):
            self.engine.accept(engine_id)
        self.take_events()

    def save_baseline(self, *, last: bool) -> None:
        """What has been learnt is large, so it is not saved with every event."""
        if not self._has_moved_on:
            return
        with self.surviving():
            self._save({"baseline": json.dumps(self.engine.snapshot()), "engine": "{}"})
            self.baseline_size = len(self._saved["baseline"])
            # Nobody would withdraw an alarm that ended during the stop.
            if last and not (self._probe or self.switched or any(self._alarms.values())):
                memory = working_memory.store(self.engine) | {"beside": [*self._checksums.values()]}
                self._memory = {"memory": json.dumps(memory)}

    def retune(self, topology: Topology) -> None:
        """Go on with the same system under another calibration. Faults keep their ids."""
        with self.surviving():
            self._save({"engine": json.dumps(self.engine.snapshot(baseline=False))})
        self._topology = topology
        self._rebuild()

    def take_checkpoint(self) -> dict[str, str]:
        """State for the journal: what has changed since the last call."""
        changed, self._unstored = {name: self._saved[name] for name in self._unstored}, set()
        changed, self._memory = changed | self._memory, {}
        return changed | {"suffix": json.dumps(self._suffix), "checksum": json.dumps(self._checksum())}

    def _checksum(self) -> list[object]:
        return [*self._checksums.values(), self._suffix]

    def _save(self, parts: dict[str, str]) -> None:
        self._saved |= parts
        self._checksums |= {name: crc32(text.encode()) for name, text in parts.items()}
        self._unstored |= parts.keys()

    def _recall(self, memory: dict[str, Any] | None) -> bool:
        """A working memory is out of date once anything else has been saved."""
        if memory and memory.get("beside") == [*self._checksums.values()]:
            try:
                self.engine, self.is_exact = working_memory.recall(memory, self._topology), True
            except working_memory.UnusableMemoryError as error:
                log.warning(working_memory.FALLBACK.format(error))
        return self.is_exact

    def _new_engine(self) -> None:
        self.engine = ProbingEngine(self._topology, probe=self._may_command)
        self.baseline_size, self.is_exact = 0, False

    def _rebuild(self) -> None:
        self._new_engine()
        snapshot: dict[str, Any] = {}
        try:
            if snapshot := json.loads(self._saved["baseline"]) | json.loads(self._saved["engine"]):
                self.engine.restore(snapshot)
        except Exception as error:
            log.warning("the saved diagnosis does not fit; starting afresh", extra={"cause": str(error)})
            self._start_afresh(snapshot.get("probe"))
        self._resume()

    def _resume(self) -> None:
        self.switched = self.engine.prober.switched()
        for unit, alarms in self._alarms.items():
            self.report_alarms(unit, alarms)

    def _start_afresh(self, probes: dict[str, Any] | None) -> None:
        """Faults can be found again. That a probe has left a part switched cannot."""
        self._new_engine()
        self._save(_NOTHING)
        with self.surviving():
            self.engine.prober.restore(probes, lambda name: _INHERITED + self._site_id(name))
            if probes:
                self._save({"engine": json.dumps(self.engine.snapshot(baseline=False))})
        self._suffix = None

    def _engine_ids(self, site_id: str) -> list[str]:
        return [fault["id"] for fault in self.engine.faults() if self._site_id(fault["id"]) == site_id]

    def _site_id(self, engine_id: str) -> str:
        if engine_id.startswith(_INHERITED):
            return engine_id.removeprefix(_INHERITED)
        if self._suffix is None:
            self._suffix = f".{seq}" if (seq := self._seq()) else ""
        return engine_id + self._suffix

    def _renamed(self, fault: Fault) -> Fault:
        return {**fault, "id": self._site_id(fault["id"])}
