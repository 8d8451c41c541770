"""Everything between a message's bytes and a frame."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from buswarden.central.intake.alarms import AlarmQueue
from buswarden.central.intake.arrivals import ArrivalFramer
from buswarden.central.intake.decoding import Decoder
from buswarden.central.intake.device_clocks import ClockComparison
from buswarden.central.intake.drops import Drops
from buswarden.central.intake.frames import LiveFrame
from buswarden.central.intake.framing import Framer
from buswarden.central.intake.senders import Report, senders_of
from buswarden.messages.ticks import tick_of
from buswarden.messages.topics import Topics
from buswarden.recordings.frames import RecordedFrame
from buswarden.suggestions import did_you_mean
from buswarden.topology import Topology
from buswarden.topology.inputs import expanded, has_wildcard, overlap
from buswarden.transport.inbox import Received

log = logging.getLogger(__name__)

_LARGEST_MESSAGE = 1 << 20
_MISSED_REPORTS = 3


def _epoch() -> float:
    return time.time() - time.monotonic()


class TelemetryIntake:
    """Frames follow the messages' times until an input shows that there is no one clock to follow."""

    def __init__(
        self, topology: Topology, epoch: Callable[[], float] = _epoch, zone: str | None = None
    ) -> None:
        """`epoch` gives the Unix time at which the clock of arrivals read 0."""
        self._topology, self._epoch, self.drops = topology, epoch, Drops()
        self.framer: Framer | ArrivalFramer = Framer(topology, self.drops)
        self.alarms = AlarmQueue(topology, self.drops)
        self.inputs = expanded(topology.inputs, topology.channel_index)
        self._decoder, self._senders = Decoder(topology, self.inputs, self.drops, zone), senders_of(topology)
        self._comparison = ClockComparison(topology.period)
        self._untimed = any(each.time is None for each in self.inputs)
        self._own = Topics(topology.name)
        self._telemetry = {self._own.telemetry(unit.id): unit.id for unit in topology.units}
        self._inputs: dict[str, list[int]] = {}
        for number, each in enumerate(self.inputs):
            self._inputs.setdefault(each.topic, []).append(number)
        self._wild = [topic for topic in self._inputs if has_wildcard(topic)]
        self.topics = [*self._inputs, self._own.telemetry()]
        """To subscribe to."""
        self.played: deque[RecordedFrame] = deque()
        """Frames of a recording, which any thread may append."""
        self.heard_at: dict[str, float | None] = dict.fromkeys(self._telemetry.values())
        """When each unit's last usable telemetry arrived."""
        self._unheard = np.array([not channel.optional for channel in topology.channels], dtype=bool)
        self._owed = self._unheard.astype(int)
        """By channel: for how many frames it has been unheard or unusable, plus one. Otherwise 0."""
        strides = [max((each.period or 0) / topology.period, 1) for each in topology.channels]
        self._most_owed = _MISSED_REPORTS * np.array(strides) + 1
        self._unit_of = np.array([channel.unit for channel in topology.channels], dtype=object)

    def unheard(self) -> dict[str, str]:
        """The channels that no frame has had, each with the topic on which it is awaited."""
        fed = {name: each.topic for each in self.inputs for name in each.names}
        channels = (self._topology.channels[at] for at in np.flatnonzero(self._unheard))
        return {each.name: fed.get(each.name) or self._own.telemetry(each.unit) for each in channels}

    def overdue(self) -> list[str]:
        """The channels that have had no sample since the start, or since something unusable came for them."""
        return [self._topology.channels[at].name for at in np.flatnonzero(self._owed > self._most_owed)]

    def admits(self, message: Received, refused: Drops) -> bool:
        """Whether telemetry or an alarm is worth queueing. Another thread may ask, with its own `refused`."""
        refused.message = message
        inputs = [] if message.topic in self._telemetry else self._inputs_on(message.topic)
        where = message.topic if inputs else message.leaf
        if not inputs and where not in self._topology.unit_by_id:
            refused.add("unknown_unit", where, partial(self._known_units, where))
        elif len(message.payload) > _LARGEST_MESSAGE:
            refused.add("too_large", where)
        elif message.retained and not (self._stands(inputs) if inputs else self._is_alarm(message)):
            refused.add("retained", where)
        else:
            return True
        return False

    def frames(self, batch: Iterable[Received], idle_at: float | None) -> Iterator[LiveFrame]:
        """`batch` holds messages that were admitted."""
        for frame in self._frames(batch, idle_at):
            self._unheard &= (absent := np.isnan(frame.samples))
            owing = self._owed > 0
            while self._decoder.spoilt:
                owing[self._decoder.spoilt.pop()] = True
            self._owed = (self._owed + owing) * absent
            yield frame

    def _frames(self, batch: Iterable[Received], idle_at: float | None) -> Iterator[LiveFrame]:
        for message in batch:
            self.drops.message = message
            if (unit := self._telemetry.get(message.topic)) is not None:
                if report := self._decoder.decode(unit, message.payload):
                    yield from self._add(report, message.at)
            elif inputs := self._inputs_on(message.topic):
                for number in inputs:
                    if report := self._decoder.decode_input(number, message.payload):
                        yield from self._add(report, message.at)
            else:
                self.alarms.add(message.leaf, message.payload, self.framer.open_ticks[1])
        if idle_at is not None:
            yield from self.framer.poll(idle_at)
            for _ in range(len(self.played)):
                yield self.as_live(self.played[0], idle_at)
                self.played.popleft()

    def _add(self, report: Report, now: float) -> list[LiveFrame]:
        units = self._topology.units
        for unit in self._senders[report.sender].units:
            self.heard_at[units[unit].id] = now
        if self._inputs and isinstance(self.framer, Framer):
            if self._untimed and report.sender >= len(units):
                self._time_by_arrival("an input has no time")
            elif self._comparison.shows_discord(report, now):
                self._time_by_arrival(f"the clock of {self._senders[report.sender].name} is not the others'")
        return self.framer.add(report, now)

    def _time_by_arrival(self, cause: str) -> None:
        log.info("frames follow this machine's clock", extra={"cause": cause})
        restarts, self.framer = self.framer.restarts, ArrivalFramer(self._topology, self.drops, self._epoch)
        self.framer.restarts = restarts

    def as_live(self, recorded: RecordedFrame, now: float) -> LiveFrame:
        frame = LiveFrame(tick_of(recorded.time, self._topology.period), recorded.time, (0, 0), ())
        frame.samples, frame.unit_times, frame.last_at = recorded.samples, recorded.unit_times, now
        frame.stamps[0] = recorded.time
        self.heard_at |= dict.fromkeys(self._unit_of[~np.isnan(recorded.samples)], now)
        return frame

    def _inputs_on(self, topic: str) -> list[int]:
        wild = (self._inputs[each] for each in self._wild if overlap(each, topic))
        return self._inputs.get(topic) or next(wild, [])

    def _stands(self, inputs: list[int]) -> bool:
        """A value that is sent only when it changes is the present one, however long it was retained."""
        topology = self._topology
        entries = [self.inputs[number] for number in inputs]
        holds = (topology.channels[topology.channel_index[name]].hold for e in entries for name in e.names)
        return not any(entry.time for entry in entries) and all(holds)

    def _is_alarm(self, message: Received) -> bool:
        return message.topic not in self._telemetry

    def _known_units(self, written: str) -> str:
        return f"a unit's id as the topic's last level; {did_you_mean(written, self._topology.unit_by_id)}"
