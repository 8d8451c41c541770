"""From live telemetry to a file."""

import math
import time
from collections.abc import Iterable
from pathlib import Path

from buswarden.central.intake.frames import Frame
from buswarden.central.intake.intake import Intake
from buswarden.cli.printing import remark, say
from buswarden.errors import InputError
from buswarden.messages.topics import Topics
from buswarden.recordings.writing import RecordingWriter, recording_columns, write_recording
from buswarden.suggestions import counted
from buswarden.topology import Topology
from buswarden.transport.inbox import Inbox, Received
from buswarden.transport.link import Link
from buswarden.transport.settings import BrokerSettings

_IDLE = 0.05


class _Tape:
    def __init__(self, writer: RecordingWriter, period: float, duration: float | None) -> None:
        self._writer = writer
        self._ticks = math.inf if duration is None else duration / period - 1e-9
        self._last: int | None = None
        self.frames = self._covered = 0

    @property
    def full(self) -> bool:
        return self._covered >= self._ticks

    def write(self, frames: Iterable[Frame]) -> None:
        for frame in frames:
            if self.full:
                break
            self._covered += 1 if self._last is None else max(frame.tick - self._last, 1)
            self._last = frame.tick
            self._writer.write_array(frame.time, [*frame.samples.tolist(), *frame.unit_times.tolist()])
            self.frames += 1
        self._writer.flush()


def _holds_data(path: Path) -> bool:
    """A header alone, from a run that heard nothing, is no loss."""
    try:
        with path.open("rb") as file:
            return not file.readline().startswith((b"time,", b'"time",')) or bool(file.read(1))
    except OSError:
        return False


async def record(topology: Topology, broker: BrokerSettings, path: Path, duration: float | None) -> None:
    if path.is_file() and path.stat().st_size and _holds_data(path):
        raise InputError(f"{path} exists; choose another name, or remove it first")
    topics, inbox, intake = Topics(topology.name), Inbox(), Intake(topology)

    def hear(message: Received) -> None:
        if not message.retained and message.leaf in topology.unit_by_id:
            inbox.put(message)

    link = Link(broker, topics)
    link.subscribe(topics.telemetry(), hear)
    with write_recording(path, recording_columns(topology)) as writer:
        tape = _Tape(writer, topology.period, duration)
        try:
            async with link:
                await link.connected.wait()
                remark("recording", f"{topics.telemetry()}; Ctrl-C stops it")
                while not tape.full:
                    batch = await inbox.take(timeout=_IDLE)
                    tape.write(intake.frames(batch, None if len(inbox) else time.monotonic()))
        finally:
            # The frame still open is saved too, as it stands.
            tape.write(intake.frames(iter(inbox.pop, None), time.monotonic() + 60))
            say(f"{path}: {counted(tape.frames, 'frame')}")
            lost = {"shed": inbox.shed, **intake.drops.counts}
            for reason, count in lost.items():
                if count and reason != "repeated":
                    remark("warning", f"{count:,} left out as {reason.replace('_', ' ')}")
