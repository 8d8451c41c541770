"""One connection to the broker. Everything that reaches inside aiomqtt and paho is in this file."""

import asyncio
import logging
import socket
import ssl
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

import aiomqtt

from buswarden.transport.inbox import Received
from buswarden.transport.settings import BrokerSettings

T = TypeVar("T")

_READ_AHEAD = 16 << 20
_CHUNK = 1 << 18
_SLICE = 0.01
_MOST_UNSENT = 20_000

# The libraries log each failed attempt with a traceback; the link reports the condition once.
_QUIET = logging.getLogger(f"{__name__}.library")
_QUIET.setLevel(logging.CRITICAL)


class _ReadAhead:
    """A socket that is emptied in bulk.

    paho makes three system calls a message, and each waits for any busy thread to give up the interpreter.
    Meanwhile a burst piles up in the broker, which drops what a client is slow to take.
    """

    def __init__(self, inner: socket.socket) -> None:
        self._inner = inner
        self._data = bytearray()
        self._ended = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    @property
    def readable(self) -> bool:
        return bool(self._data) or self._ended

    def fill(self) -> None:
        while len(self._data) < _READ_AHEAD and not self._ended:
            try:
                chunk = self._inner.recv(_CHUNK)
            except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
                return
            except OSError:
                chunk = b""
            self._data += chunk
            self._ended = not chunk

    def recv(self, size: int) -> bytes:
        if not self.readable:
            raise BlockingIOError
        chunk = bytes(self._data[:size])
        del self._data[:size]
        return chunk


class Connection(aiomqtt.Client):
    """An aiomqtt client that calls back for each message, and can be dropped without a goodbye."""

    def __init__(
        self,
        settings: BrokerSettings,
        identifier: str,
        will: aiomqtt.Will | None,
        receive: Callable[[Received], None],
    ) -> None:
        super().__init__(
            settings.host,
            settings.port,
            username=settings.username,
            password=settings.password,
            tls_context=settings.tls,
            identifier=identifier,
            will=will,
            keepalive=settings.keepalive,
            timeout=2 * settings.keepalive,
            logger=_QUIET,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._client.disable_logger()
        self._receive = receive
        self._resume: asyncio.Handle | None = None
        self._aborted = False

    async def open(self) -> None:
        await self.__aenter__()
        inner: Any = self._client.socket()
        if inner is None:
            raise aiomqtt.MqttError("the broker closed the connection")
        buffered: Any = _ReadAhead(inner)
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
        if len(self._client._out_packet) >= _MOST_UNSENT:
            return False
        return not self._client.publish(topic, payload).rc

    def _read(self, buffered: _ReadAhead, resumed: bool = False) -> None:
        if resumed:
            self._resume = None
        buffered.fill()
        if self._resume:
            return
        deadline = time.monotonic() + _SLICE
        try:
            while buffered.readable and self._client.socket() is not None:
                self._client.loop_read()
                if time.monotonic() > deadline:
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
            raise aiomqtt.MqttError("the broker did not answer in time") from None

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
