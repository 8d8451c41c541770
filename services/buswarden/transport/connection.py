"""One connection to the broker. Everything that reaches inside aiomqtt and paho is in this file."""

import asyncio
import logging
import math
import socket
import ssl
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

import aiomqtt

from buswarden.transport.inbox import Received
from buswarden.transport.read_ahead import ReadAhead
from buswarden.transport.settings import BrokerSettings

T = TypeVar("T")

_SLICE = 0.01
_MOST_UNSENT = 20_000
# The most that a PUBLISH has beside its topic and payload.
_FRAMING = 10
# OpenSSL's codes for what only X509_STRICT refuses.
_STRICT_CHECKS = range(78, 95)
_TOO_STRICT = (
    "Python 3.13 and later refuse a certificate that lacks the extensions of RFC 5280, as those of"
    " Mosquitto's recipe do; docs/deployment.md has one that works"
)

# The libraries log each failed attempt with a traceback; the link reports the condition once.
_QUIET = logging.getLogger(f"{__name__}.library")
_QUIET.setLevel(logging.CRITICAL)


class NoAnswerError(aiomqtt.MqttError):
    pass


class BrokerConnection(aiomqtt.Client):
    """An aiomqtt client that calls back for each message, and can be dropped without a goodbye."""

    def __init__(
        self,
        settings: BrokerSettings,
        identifier: str,
        will: aiomqtt.Will | None,
        receive: Callable[[Received], None],
        *,
        mqtt5: bool = False,
    ) -> None:
        super().__init__(
            settings.host,
            settings.port,
            username=settings.username,
            password=settings.password,
            tls_context=settings.tls,
            identifier=identifier,
            will=will,
            protocol=aiomqtt.ProtocolVersion.V5 if mqtt5 else aiomqtt.ProtocolVersion.V311,
            keepalive=settings.keepalive,
            timeout=2 * settings.keepalive,
            logger=_QUIET,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._client.disable_logger()
        self._receive, self._mqtt5 = receive, mqtt5
        self._answers: dict[int, asyncio.Future[str | None]] = {}
        self._resume: asyncio.Handle | None = None
        self._aborted = False
        self._largest = math.inf

    async def open(self) -> None:
        try:
            await self.__aenter__()
        except aiomqtt.MqttError as error:
            cause = error.__context__
            if isinstance(cause, ssl.SSLCertVerificationError) and cause.verify_code in _STRICT_CHECKS:
                raise aiomqtt.MqttError(f"{cause.verify_message}: {_TOO_STRICT}") from None
            raise
        inner: Any = self._client.socket()
        if inner is None:
            raise aiomqtt.MqttError("the broker closed the connection")
        buffered: Any = ReadAhead(inner, mqtt5=self._mqtt5)
        self._client._sock = buffered
        self._loop.add_reader(inner.fileno(), self._read, buffered)

    async def close(self) -> None:
        """Say goodbye, so that the will is not published."""
        await self.__aexit__(None, None, None)

    def abort(self) -> None:
        """Release the socket, which aiomqtt leaves open when the broker never answers."""
        self._aborted = True
        self._client._sock_close()
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()

    async def until_lost(self) -> None:
        await asyncio.wait([self._disconnected])
        raise aiomqtt.MqttError("the connection was closed or stopped answering")

    def send(self, topic: str, payload: bytes) -> bool:
        """QoS 0, without a task for each message. False when the broker is not taking them."""
        if len(self._client._out_packet) >= _MOST_UNSENT or self._is_too_large(topic, payload):
            return False
        return not self._client.publish(topic, payload).rc

    async def post(self, topic: str, payload: bytes, *, retain: bool) -> str | None:
        """QoS 1. Returns the reason, if the broker says that it refused the message."""
        if self._is_too_large(topic, payload):
            return f"it takes no packet over {self._largest} bytes"
        sent = self._client.publish(topic, payload, qos=1, retain=retain)
        if sent.rc:
            raise aiomqtt.MqttError("the connection was closed")
        self._answers[sent.mid] = answer = asyncio.Future[str | None]()
        try:
            return await self._wait_for(answer, None)
        finally:
            del self._answers[sent.mid]

    def _is_too_large(self, topic: str, payload: bytes) -> bool:
        return len(payload) + len(topic.encode()) + _FRAMING > self._largest

    def _read(self, buffered: ReadAhead, resumed: bool = False) -> None:
        if resumed:
            self._resume = None
        buffered.fill()
        if self._resume:
            return
        now = time.monotonic()
        try:
            while self._client.socket() is not None and (packet := buffered.next_packet(now)) is not None:
                if isinstance(packet, Received):
                    self._receive(packet)
                else:
                    self._client.loop_read()
                if time.monotonic() > now + _SLICE:
                    self._resume = self._loop.call_soon(self._read, buffered, True)
                    return
        except Exception as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:
        # Before Python 3.12, asyncio.wait_for swallows a cancellation that comes with the answer.
        try:
            async with asyncio.timeout(self.timeout):
                return await fut
        except TimeoutError:
            raise NoAnswerError("the broker did not answer in time") from None

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        # paho ignores the limits that an MQTT 5 broker states, and the broker may hang up on a breach.
        most = client.max_inflight_messages
        client._max_inflight_messages = min(most, getattr(properties, "ReceiveMaximum", most))
        client._keepalive = min(
            client.keepalive, getattr(properties, "ServerKeepAlive", 0) or client.keepalive
        )
        self._largest = getattr(properties, "MaximumPacketSize", math.inf)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        # aiomqtt takes a refusal for an acknowledgement.
        if (answer := self._answers.get(mid)) and not answer.done():
            answer.set_result(str(reason_code).lower() if reason_code.is_failure else None)

    def _on_disconnect(self, *details: Any) -> None:
        # aiomqtt would wait out its timeout for a broker that hangs up on a version it does not speak.
        if not self._connected.done() and not self._aborted:
            self._connected.set_exception(aiomqtt.MqttError("the broker closed the connection"))
            self._connected.exception()
        super()._on_disconnect(*details)

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        self._receive(Received(message.topic, message.payload, bool(message.retain), time.monotonic()))

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        # aiomqtt registers the descriptor a turn later, by when it may be closed or somebody else's.
        self._loop.call_soon_threadsafe(self._watch_writes, sock)

    def _watch_writes(self, sock: Any) -> None:
        if self._aborted:
            self._client._sock_close()
        elif self._client.socket() is not None:
            self._loop.add_writer(sock.fileno(), self._client.loop_write)
