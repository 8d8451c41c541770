"""From live telemetry to a file."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable

from buswarden.central.intake.frames import LiveFrame
from buswarden.central.intake.intake import TelemetryIntake
from buswarden.messages.topics import Topics
from buswarden.recordings.writing import RecordingWriter
from buswarden.suggestions import listed
from buswarden.topology import Topology
from buswarden.transport.inbox import Inbox, Received
from buswarden.transport.keep_alive import keep_alive
from buswarden.transport.link import Link
from buswarden.transport.settings import BrokerSettings

_IDLE = 0.05


class TelemetryRecorder:
    def __init__(self, topology: Topology, duration: float | None, zone: str | None = None) -> None:
        self._topology, self._inbox, self._intake = topology, Inbox(), TelemetryIntake(topology, zone=zone)
        self._ticks = math.inf if duration is None else duration / topology.period - 1e-9
        self._last: int | None = None
        self.frames = self._covered = 0

    @property
    def left_out(self) -> dict[str, int]:
        """How much, by reason."""
        counts = self._intake.drops.counts | {"shed": self._inbox.shed}
        return {reason: count for reason, count in counts.items() if count and reason != "repeated"}

    @property
    def unheard(self) -> list[str]:
        return list(self._intake.unheard())

    async def run(
        self, broker: BrokerSettings, writer: RecordingWriter, started: Callable[[str], None]
    ) -> None:
        """`started` is given the topics, once the broker has answered."""
        topics, inbox = Topics(self._topology.name), self._inbox
        link = Link(broker, topics)
        for topic in self._intake.topics:
            link.subscribe(topic, self._hear)
        waking = asyncio.create_task(keep_alive(link, self._topology.inputs, link.connected.is_set))
        try:
            async with link:
                await link.connected.wait()
                started(listed(self._intake.topics, 4))
                while self._covered < self._ticks:
                    batch = await inbox.take(timeout=_IDLE)
                    self._write(writer, self._intake.frames(batch, None if len(inbox) else time.monotonic()))
        finally:
            waking.cancel()
            # The frame still open is saved too, as it stands.
            self._write(writer, self._intake.frames(iter(inbox.pop, None), time.monotonic() + 60))

    def _hear(self, message: Received) -> None:
        if self._intake.admits(message, self._intake.drops):
            self._inbox.put(message)

    def _write(self, writer: RecordingWriter, frames: Iterable[LiveFrame]) -> None:
        for frame in frames:
            if self._covered >= self._ticks:
                break
            self._covered += 1 if self._last is None else max(frame.tick - self._last, 1)
            self._last = frame.tick
            writer.write_array(frame.time, [*frame.samples.tolist(), *frame.unit_times.tolist()])
            self.frames += 1
        writer.flush()
