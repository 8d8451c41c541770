"""Running a recording through diagnosis, for whoever wants to watch."""

import json
from collections.abc import Sequence
from typing import Protocol

from buswarden.cli.event_table import EventTable
from buswarden.cli.printing import progress_bar, remark
from buswarden.diagnosis.engine import Engine
from buswarden.messages.events import Event
from buswarden.recordings.frames import Frame, Recording

_FRAMES_PER_UPDATE = 20


class Watcher(Protocol):
    """One output of a replay."""

    def see(self, frame: Frame, events: Sequence[Event], engine: Engine) -> None: ...

    def finish(self, engine: Engine) -> None: ...


class JsonLines:
    def see(self, frame: Frame, events: Sequence[Event], engine: Engine) -> None:
        for event in events:
            print(json.dumps(event), flush=True)

    def finish(self, engine: Engine) -> None:
        pass


class ReadableTable:
    def __init__(self) -> None:
        self._table = EventTable()
        self._frames = 0
        self._first = self._last = 0.0

    def see(self, frame: Frame, events: Sequence[Event], engine: Engine) -> None:
        self._first, self._last = self._first if self._frames else frame.time, frame.time
        self._frames += 1
        for event in events:
            self._table.add(event)

    def finish(self, engine: Engine) -> None:
        self._table.close(self._frames, self._first, self._last, engine.faults())


def replay(engine: Engine, recording: Recording, watchers: Sequence[Watcher]) -> None:
    """Notes on the file and the findings of the start-up check go to stderr."""
    told: list[str] = []
    with progress_bar("Replaying") as show_progress:
        for count, frame in enumerate(recording.frames()):
            if count == 0:
                told = recording.column_notes()
                _tell(told)
            if count % _FRAMES_PER_UPDATE == 0:
                show_progress(recording.progress())
            events = engine.step_array(*frame)
            for watcher in watchers:
                watcher.see(frame, events, engine)
    _tell([note for note in recording.notes() if note not in told])
    _tell_startup(engine)
    for watcher in watchers:
        watcher.finish(engine)


def _tell(notes: Sequence[str]) -> None:
    for note in notes:
        remark("note", note)


def _tell_startup(engine: Engine) -> None:
    startup = engine.state()["startup"]
    verdict = {
        "checking": "the recording ended before the check did",
        "agrees": "the topology and the data agree",
        "disagrees": "the topology and the data disagree",
        "cannot_tell": "cannot tell whether the topology and the data agree",
    }[startup["status"]]
    for line in (verdict, *startup["findings"]):
        remark("start-up check", line)
