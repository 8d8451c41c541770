"""A service's lasting link to the broker."""

import asyncio
import contextlib
import logging
import random
import secrets
from collections import deque
from collections.abc import Callable
from itertools import islice
from typing import Self

import aiomqtt
from pydantic_core import to_json

from buswarden.messages.topics import Topics
from buswarden.topology.inputs import overlap
from buswarden.transport.connection import BrokerConnection
from buswarden.transport.inbox import Received
from buswarden.transport.settings import BrokerSettings

log = logging.getLogger(__name__)

Handler = Callable[[Received], None]

_FIRST_RETRY, LONGEST_RETRY = 0.1, 3.0
_GOODBYE = 2.0
_IN_FLIGHT = 20
_OUTBOX = 20_000
OFFLINE = b'{"online":false}'


def encode(payload: object) -> bytes:
    """Bytes as they are; anything else, models included, as JSON with null for NaN."""
    return payload if isinstance(payload, bytes) else to_json(payload, inf_nan_mode="null")


class Link:
    """Subscribe, then `async with link:`. It connects in the background, and again whenever it must.

    No method blocks or fails for want of a broker. Call them all from the event loop's thread.
    With a `service` name it keeps `status/<service>` true, by last will too.
    """

    def __init__(self, settings: BrokerSettings, topics: Topics, service: str | None = None) -> None:
        self.settings = settings
        self.topics = topics
        self.connected = asyncio.Event()
        """Set while connected and subscribed."""
        self.trouble: str | None = None
        """Why it is not connected, once an attempt has failed."""
        self.on_loss: Callable[[], None] = lambda: None
        """Called as a connection is lost, and so before anything arrives on the next."""
        self.connections = 0
        self.unsent = 0
        """Messages given up: QoS 0 with no broker to take them, and the oldest of a full outbox."""
        self._status_topic = topics.status(service) if service else None
        self._status: dict[str, object] = {"online": True}
        self._identifier = f"buswarden-{service or 'client'}-{secrets.token_hex(4)}"
        self._handlers: dict[str, tuple[Handler, int]] = {}
        self._retained: dict[str, bytes] = {}
        self._changed: dict[str, None] = {}
        self._outbox: deque[tuple[str, bytes]] = deque()
        self._work, self._flushed = asyncio.Event(), asyncio.Event()
        self._connection: BrokerConnection | None = None
        self._speaking = self._redialling = self._closing = False
        self._optional: set[str] = set()
        """Subscriptions that the broker may refuse."""
        self.unsubscribed: set[str] = set()
        """Those of them that it has."""
        if self._status_topic:
            self.subscribe(self._status_topic, self._share_status, optional=True)

    def subscribe(self, topic: str, handler: Handler, *, qos: int = 0, optional: bool = False) -> None:
        """Before entering. It may have wildcards. Handlers run on the event loop: keep them quick."""
        self._handlers[topic] = handler, qos
        if optional:
            self._optional.add(topic)

    def publish(self, topic: str, payload: object) -> None:
        """QoS 0, for telemetry: lost if there is no broker just now."""
        if not (self._connection and self._connection.send(topic, encode(payload))):
            self.unsent += 1

    def deliver(self, topic: str, payload: object) -> None:
        """QoS 1, in order, held until a broker has acknowledged it."""
        if len(self._outbox) >= _OUTBOX:
            self._outbox.popleft()
            self.unsent += 1
        self._outbox.append((topic, encode(payload)))
        self._wake()

    def retain(self, topic: str, payload: object) -> None:
        """Retained state, QoS 1: the latest is published now and after every reconnection."""
        self._retained[topic] = encode(payload)
        self._changed[topic] = None
        self._wake()

    def describe(self, **details: object) -> None:
        """Set what the service's status says beside `online`."""
        self._status = {**details, "online": self._status["online"]}
        self._announce()

    async def flush(self) -> None:
        """Wait until the broker has everything passed to `deliver` and `retain`."""
        await self._flushed.wait()

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._stay_connected())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._closing, self._status = True, {"online": False}
        self._announce()
        try:
            if connection := self._connection:
                with contextlib.suppress(TimeoutError, aiomqtt.MqttError):
                    async with asyncio.timeout(_GOODBYE):
                        if self._speaking:
                            await self.flush()
                        await connection.close()
        finally:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _stay_connected(self) -> None:
        delay = _FIRST_RETRY
        clock = asyncio.get_running_loop().time
        while not self._closing:
            started, connections = clock(), self.connections
            planned, self._redialling = self._redialling, False
            try:
                await self._attend(await self._dial(), planned)
            except* Exception as errors:
                self._report(str(errors.exceptions[0]))
            if self.connections > connections and clock() - started > LONGEST_RETRY:
                delay = _FIRST_RETRY
            if not self._redialling:
                await asyncio.sleep(delay * random.uniform(0.5, 1.0))
                delay = min(2 * delay, LONGEST_RETRY)

    async def _dial(self) -> BrokerConnection:
        return await self._open(with_will=True, mqtt5=False)

    async def _open(self, *, with_will: bool, mqtt5: bool) -> BrokerConnection:
        topic = self._status_topic if with_will else None
        will = aiomqtt.Will(topic, OFFLINE, qos=1, retain=True) if topic else None
        connection = BrokerConnection(self.settings, self._identifier, will, self._dispatch, mqtt5=mqtt5)
        try:
            await connection.open()
        except BaseException:
            connection.abort()
            raise
        return connection

    async def _attend(self, connection: BrokerConnection, planned: bool) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(connection.until_lost())
                group.create_task(self._serve(connection, planned))
        finally:
            self._connection = None
            self.connected.clear()
            if not self._redialling:
                self.on_loss()
            connection.abort()

    async def _serve(self, connection: BrokerConnection, planned: bool) -> None:
        for topic, (_, qos) in self._handlers.items():
            [answer] = await connection.subscribe(topic, qos)
            if getattr(answer, "is_failure", False):
                if topic not in self._optional:
                    raise aiomqtt.MqttError(f"the broker refused the subscription to {topic}")
                self.unsubscribed.add(topic)
        self._connection, self.trouble = connection, None
        self.connected.set()
        if not planned:
            self.connections += 1
            log.info("connected to the broker", extra={"broker": self.settings.url})
        await self._converse(connection)

    async def _converse(self, connection: BrokerConnection) -> None:
        self._announce()
        await self._speak(connection)

    async def _redial(self, connection: BrokerConnection) -> None:
        """Say goodbye and connect again at once. It counts as no outage."""
        self._redialling = True
        await connection.close()

    async def _speak(self, connection: BrokerConnection) -> None:
        self._changed, self._speaking = dict.fromkeys(self._retained), True
        try:
            while True:
                self._work.clear()
                while self._outbox or self._changed:
                    await self._send_some(connection)
                self._flushed.set()
                await self._work.wait()
        finally:
            self._speaking = False

    async def _send_some(self, connection: BrokerConnection) -> None:
        queued = list(islice(self._outbox, _IN_FLIGHT))
        # The status waits for the rest, so that whoever sees it true has the whole state.
        others = (topic for topic in self._changed if topic != self._status_topic)
        changed = list(islice(others, _IN_FLIGHT)) or list(self._changed)
        for topic in changed:
            del self._changed[topic]
        await asyncio.gather(
            *(self._post(connection, topic, self._retained[topic], retain=True) for topic in changed),
            *(self._send_queued(connection, message) for message in queued),
        )

    async def _send_queued(self, connection: BrokerConnection, message: tuple[str, bytes]) -> None:
        await self._post(connection, *message, retain=False)
        with contextlib.suppress(ValueError):  # A full outbox may have given it up meanwhile.
            self._outbox.remove(message)

    async def _post(self, connection: BrokerConnection, topic: str, payload: bytes, *, retain: bool) -> None:
        await connection.post(topic, payload, retain=retain)

    def _dispatch(self, message: Received) -> None:
        found = self._handlers.get(message.topic) or self._handlers.get(
            f"{message.topic.rpartition('/')[0]}/+"
        )
        found = found or next(
            (each for to, each in self._handlers.items() if overlap(to, message.topic)), None
        )
        try:
            if found:
                found[0](message)
        except Exception:
            log.exception("a message could not be handled", extra={"topic": message.topic})

    def _share_status(self, message: Received) -> None:
        self._hear_own_status(message)
        if watcher := self._handlers.get(self.topics.status()):
            watcher[0](message)

    def _hear_own_status(self, message: Received) -> None:
        """The will of an earlier, dead connection can arrive after this one has announced itself."""
        if not self._closing and not message.retained and message.payload == OFFLINE:
            self._announce()

    def _announce(self) -> None:
        if self._status_topic:
            self.retain(self._status_topic, self._status)

    def _wake(self) -> None:
        self._flushed.clear()
        self._work.set()

    def _report(self, trouble: str) -> None:
        if self._redialling or self._closing:
            return
        if trouble != self.trouble:
            log.warning("no broker; retrying", extra={"broker": self.settings.url, "cause": trouble})
        self.trouble = trouble
