"""A broker for one machine that needs no setting up: Mosquitto where it is installed, else iotcore's."""

import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from buswarden.errors import InputError
from buswarden.transport.settings import BrokerSettings

log = logging.getLogger(__name__)

Stop = Callable[[], object]

_LOOPBACK = "127.0.0.1"
_LARGEST_PAYLOAD = 16 << 20
# Seconds.
_START_TIMEOUT, _ANSWER_TIMEOUT, _LOOK_EVERY = 60.0, 10.0, 1.0
# MQTT 3.1.1, with a clean session and a client id; then its answer's first byte, and the goodbye.
_CONNECT, _CONNACK, _DISCONNECT = b"\x10\x1b\0\4MQTT\4\2\0\x3c\0\x0fbuswarden-watch", b"\x20", b"\xe0\0"
_MOSQUITTO = f"""\
listener {{port}} {_LOOPBACK}
allow_anonymous true
set_tcp_nodelay true
max_queued_messages 100000
max_queued_bytes {4 * _LARGEST_PAYLOAD}
log_dest none
"""
# Runs a program until its own input closes, which it does however this process ends.
_KEEPER = """\
import subprocess, sys, threading, os
child = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL)
threading.Thread(target=lambda: (os.read(0, 1), child.kill()), daemon=True).start()
child.wait()
"""
_FRAIL = (
    "install Mosquitto for a sturdier broker: this one fails at each topic that begins outside ASCII,"
    " and gives a subscription only 100 retained messages"
)
_ABSENT = """\
the embedded broker needs Mosquitto, or the package iotcore ({error}).
Install Mosquitto with your system's package manager, or run `pip install iotcore`;
on 32-bit ARM or musl that has no wheel, and needs a Rust compiler."""


@contextmanager
def embedded_broker(port: int) -> Iterator[BrokerSettings]:
    """Runs in a child process, which ends with the block or with this process. It has no accounts."""
    try:
        socket.create_server((_LOOPBACK, port)).close()
    except OSError:
        raise InputError(f"port {port} is in use or not allowed; choose another with --mqtt-port") from None
    stop, leaving = _start(port), threading.Event()

    def supervise() -> None:
        nonlocal stop
        while not leaving.wait(_LOOK_EVERY):
            if not _answers(port):
                log.error("the embedded broker has failed; starting it again")
                stop()
                with suppress(InputError):
                    stop = _start(port)

    supervisor = threading.Thread(target=supervise, name="broker", daemon=True)
    supervisor.start()
    try:
        yield BrokerSettings(_LOOPBACK, port)
    finally:
        leaving.set()
        supervisor.join()
        stop()


def installed_mosquitto() -> str | None:
    """Packages put it where a user's PATH may not look."""
    folders = os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"
    return shutil.which("mosquitto", path=os.pathsep.join(folders))


def _start(port: int) -> Stop:
    with _deaf_to_interrupts():
        return _start_mosquitto(port) or _start_iotcore(port)


def _start_mosquitto(port: int) -> Stop | None:
    if (program := installed_mosquitto()) is None:
        return None
    with TemporaryDirectory() as folder:
        (settings := Path(folder, "mosquitto.conf")).write_text(_MOSQUITTO.format(port=port))
        command = [sys.executable, "-I", "-S", "-c", _KEEPER, program, "-c", str(settings)]
        keeper = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL)

        def stop() -> None:
            if keeper.stdin:
                keeper.stdin.close()
            keeper.wait()

        deadline = time.monotonic() + _START_TIMEOUT
        while keeper.poll() is None and time.monotonic() < deadline:
            if _answers(port):
                return stop
            time.sleep(0.02)
    stop()
    log.warning("Mosquitto is installed, but does not start", extra={"program": program})
    return None


def _start_iotcore(port: int) -> Stop:
    try:
        from iotcore import Broker
    except ImportError as error:
        raise InputError(_ABSENT.format(error=error)) from None
    log.info(_FRAIL)
    broker = Broker(port=port, listen=_LOOPBACK, max_payload_size=_LARGEST_PAYLOAD)
    try:
        broker.start(_START_TIMEOUT)
    except (OSError, RuntimeError) as error:
        raise InputError(f"the embedded broker does not start on port {port}: {error}") from None
    return lambda: broker.stop()


def _answers(port: int) -> bool:
    """iotcore's broker goes on listening after its router has died, so ask it to let a client in."""
    with suppress(OSError), socket.create_connection((_LOOPBACK, port), _ANSWER_TIMEOUT) as connection:
        connection.sendall(_CONNECT)
        if connection.recv(4).startswith(_CONNACK):
            connection.sendall(_DISCONNECT)
            return True
    return False


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Children inherit the mask, so Ctrl-C leaves the broker up while the services say goodbye."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
