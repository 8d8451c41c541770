"""Central's link to the broker: of a site's centrals only one speaks, and it checks that it is heard.

They call the roll on `sequence`, which every central's account may both read and write. A newcomer connects
with no last will, so that nothing it does or suffers touches the site's topics. If nobody answers it, it
connects again with one, and claims the site. Of two that claim it, the one that took charge first keeps it.
"""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Sequence

from pydantic import ValidationError
from pydantic_core import from_json

from buswarden.messages.operators import FaultList, SiteFault
from buswarden.messages.status import LastSeq, Readiness, Status, readiness_topic, sequence_topic
from buswarden.messages.topics import Topics
from buswarden.transport.connection import BrokerConnection, NoAnswerError
from buswarden.transport.inbox import Received
from buswarden.transport.link import LONGEST_RETRY, OFFLINE, Link, encode
from buswarden.transport.receipts import Receipts
from buswarden.transport.settings import BrokerSettings

log = logging.getLogger(__name__)

# Seconds to wait for an answer: when nothing speaks of another central; when the status says that one is
# online, which it also does after a power cut; and when one may be finding its way back to the broker.
_MOMENT, _PATIENCE, _GRACE = 0.15, 2.0, LONGEST_RETRY + 2.0
_LOOK_EVERY = 0.05
# A central that is only cut off from the broker still numbers what operators do, and these are left to it.
_SEQ_GAP = 1000


class DutyLink(Link):
    def __init__(self, settings: BrokerSettings, topics: Topics) -> None:
        super().__init__(settings, topics, "central")
        self.readiness: Callable[[], Readiness] = lambda: Readiness(ready=False, conditions=())
        """Asked for what `ready` should say. It must say false until `settled`."""
        self.settled = asyncio.Event()
        """Set while it either stands by, or has published its state and knows what came of that."""
        self.standing_by = False
        self.predecessor = LastSeq(seq=0)
        """The latest word of any other central that was in charge."""
        self.seq_floor = 0
        """Events are to be numbered above it."""
        self._since: float | None = None
        self._seq = self._others_seq = self._fault_count = 0
        self._status_online = self._answered = self._outranked = self._disturbed = self._mqtt5 = False
        self._ready, self._sequence = readiness_topic(topics), sequence_topic(topics)
        self._own_status = topics.status("central")
        self._verdicts = self._ready, topics.faults, topics.events
        self._receipts = self._new_receipts()
        self._latest_event: bytes | None = None
        self.subscribe(self._sequence, self._hear_sequence, qos=1)
        for topic in self._verdicts:
            self.subscribe(topic, self._hear_verdict, optional=True)

    @property
    def in_charge(self) -> bool:
        """As far as it knows: losing the broker does not end it."""
        return self._since is not None

    def on_duty(self) -> bool:
        return self.in_charge and self.settled.is_set()

    def refusals(self, *, vital: bool) -> dict[str, str]:
        """By topic, why the broker does not take it. Verdicts and central's own state are `vital`."""
        own = *self._verdicts, self._sequence, self._own_status
        refusals = self._receipts.refusals.items()
        return {topic: cause for topic, cause in refusals if cause and (topic in own) == vital}

    @property
    def unconfirmed(self) -> list[str]:
        return sorted(self._receipts.unconfirmed)

    def retain_state(self, seq: int, faults: Sequence[SiteFault]) -> None:
        self._seq, self._fault_count = seq, len(faults)
        self._retain_if_new(self._sequence, self._word())
        self._retain_if_new(self.topics.faults, FaultList(faults=list(faults)))

    async def _dial(self) -> BrokerConnection:
        """MQTT 5 if the broker has it, since only that reports a refused message."""
        try:
            connection, self._mqtt5 = await self._open(with_will=self.in_charge, mqtt5=True), True
        except Exception as error:
            if self._mqtt5 and isinstance(error, NoAnswerError):
                raise
            connection, self._mqtt5 = await self._open(with_will=self.in_charge, mqtt5=False), False
        self._status_online = self._answered = self._outranked = False
        refused_events = self._receipts.refusals.get(self.topics.events)
        self._receipts = self._new_receipts()
        self._receipts.refusals[self.topics.events] = refused_events
        return connection

    async def _converse(self, connection: BrokerConnection) -> None:
        try:
            if self.in_charge:
                await self._hold_charge(connection)
                self._since = None
                self._outbox.clear()
                self._stand_by()
            else:
                await self._await_vacancy()
                self.seq_floor = max(self.seq_floor, self._others_seq + _SEQ_GAP * self.standing_by)
                self._since, self.standing_by = time.time(), False
                log.info("taking charge of the site")
        finally:
            self.settled.clear()
        await self._redial(connection)  # A will can be set or dropped only by connecting.

    async def _await_vacancy(self) -> None:
        while await self._call_the_roll():
            self._stand_by()
            self.settled.set()
            await asyncio.sleep(_PATIENCE / 2)
            # One that gives no name cannot be asked without disturbing its status, but it has a will.
            interval = self.settings.keepalive if self.predecessor.central else math.inf
            await _until(lambda: not self._status_online, interval)

    async def _call_the_roll(self) -> bool:
        """Whether another central is in charge."""
        self._answered = False
        self.publish(self._sequence, self._word())
        await asyncio.sleep(_MOMENT)
        returning = self.standing_by or self.connections > 1
        await _until(lambda: self._answered, _GRACE if returning else _PATIENCE * self._status_online)
        if self._status_online and not (self._answered or self.predecessor.central):
            # The first release answers no roll call, but it does contradict a report of its death.
            self.publish(self._own_status, OFFLINE)
            await _until(lambda: self._answered, _PATIENCE / 2)
        return self._answered

    def _stand_by(self) -> None:
        if not self.standing_by:
            log.warning("another central is in charge of this site; standing by")
        self.standing_by = True

    async def _hold_charge(self, connection: BrokerConnection) -> None:
        """Returns when a central that took charge earlier is heard."""
        self.publish(self._sequence, self._word())
        if await _until(lambda: self._outranked, _MOMENT):
            return
        # The broker may still say online and ready, from before a crash: withdraw `ready` before the rest.
        faults = self._retained[self.topics.faults]
        self._retained = {self._ready: encode(self.readiness()), self._sequence: encode(self._word())}
        self._retained[self.topics.faults] = faults
        async with asyncio.TaskGroup() as group:
            speaking = group.create_task(self._speak(connection))
            await self._keep_watch()
            speaking.cancel()

    async def _keep_watch(self) -> None:
        receipts, clock = self._receipts, asyncio.get_running_loop().time
        repeat_at, self._disturbed = clock() + self.settings.keepalive, False
        reported: dict[str, str] = {}
        while not await _until(lambda: self._outranked, _LOOK_EVERY):
            receipts.give_up_overdue()
            if self._disturbed:
                self._disturbed = False
                self._repeat(self.topics.faults, self._sequence, self._ready, self._own_status)
            if clock() >= repeat_at:
                repeat_at = clock() + self.settings.keepalive
                self._check_again()
            if self._retained.keys() <= receipts.refusals.keys() and not self._closing:
                if self._own_status in self._retained:
                    self.settled.set()
                # If `ready` cannot be written, an old one may stand, and only this can take it back.
                self._retain_if_new(self._own_status, {"online": not receipts.refusals[self._ready]})
            self._retain_if_new(self._ready, self.readiness())
            if (refused := self.refusals(vital=True)) != reported and (reported := refused):
                log.error("the broker does not take what central publishes", extra={"topics": refused})

    def _check_again(self) -> None:
        """Rights change while the broker runs, and what cannot be read may have been overwritten."""
        refused, can_read = self.refusals(vital=True), self._receipts.can_read
        doubtful = [topic for topic in self._retained if topic in refused or not can_read(topic)]
        self._repeat(self._sequence, *doubtful)
        if self.topics.events in refused and self._latest_event and not self._outbox:
            self.deliver(self.topics.events, self._latest_event)

    def _repeat(self, *topics: str) -> None:
        self._retained[self._sequence] = encode(self._word())
        for topic in topics:
            if topic in self._retained:
                self.retain(topic, self._retained[topic])

    def _retain_if_new(self, topic: str, payload: object) -> None:
        if (encoded := encode(payload)) != self._retained.get(topic):
            self.retain(topic, encoded)

    async def _post(self, connection: BrokerConnection, topic: str, payload: bytes, *, retain: bool) -> None:
        if topic == self.topics.events:
            if from_json(payload)["seq"] <= self._others_seq:  # It waited while another central counted on.
                self._receipts.refusals[topic] = None
                self.unsent += 1
                return
            self._latest_event = payload
        self._receipts.note_sent(topic, payload)
        self._receipts.note_answer(topic, await connection.post(topic, payload, retain=retain))

    def _word(self) -> LastSeq:
        seq = max(self._seq, self._others_seq) if self.in_charge else self._others_seq
        return LastSeq(seq=seq, central=self._identifier, since=self._since, faults=self._fault_count)

    def _new_receipts(self) -> Receipts:
        readable = [self._sequence] if self._mqtt5 else [self._sequence, self._own_status]
        return Receipts(readable, {*self._verdicts, self._own_status} - {*readable}, mqtt5=self._mqtt5)

    def _hear_verdict(self, message: Received) -> None:
        self._disturbed |= self._receipts.note_heard(message)

    def _hear_own_status(self, message: Received) -> None:
        self._hear_verdict(message)
        try:
            self._status_online = Status.model_validate_json(message.payload).online
        except ValidationError:
            self._status_online = False
        self._answered |= self._status_online and not message.retained

    def _hear_sequence(self, message: Received) -> None:
        try:
            word = LastSeq.model_validate_json(message.payload)
        except ValidationError:
            self._hear_verdict(message)
            return
        if word.central == self._identifier:
            self._receipts.note_heard(message)
            return
        if word.since is not None or not word.central:  # Else it is only a newcomer's call.
            self._hear_verdict(message)
            self.predecessor = word
            # One that claims the site repeats our own count, some of which may not be out yet.
            if word.seq > self._seq or message.retained:
                self._others_seq = max(self._others_seq, word.seq)
                self.seq_floor = max(self.seq_floor, word.seq)
        if message.retained or not word.central:
            return
        if self._since is None:
            self._answered |= word.since is not None
        elif word.since is not None and (word.since, word.central) < (self._since, self._identifier):
            self._outranked = True
        else:
            self.publish(self._sequence, self._word())


async def _until(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        await asyncio.sleep(_LOOK_EVERY)
    return condition()
