"""The machine under the tests."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import suppress
from itertools import count, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from support.forked import Forked

BUSWARDEN = [sys.executable, "-m", "buswarden"]
_PORTS_A_WORKER, _turns = 250, count(os.getpid())


def program(name):
    """The path of a system program; skips the test where it is absent."""
    path = shutil.which(name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))
    if path is None:
        pytest.skip(f"needs the system package that provides {name}")
    return path


def free_port():
    """Of this worker's own, and below those that the system hands out, so that none is taken before use."""
    first = 20_000 + _PORTS_A_WORKER * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 50)
    for turn in islice(_turns, _PORTS_A_WORKER):
        with suppress(OSError), socket.socket() as listener:
            listener.bind(("127.0.0.1", first + turn % _PORTS_A_WORKER))
            return listener.getsockname()[1]
    raise OSError(f"no port is free from {first} on")


def run_buswarden(*arguments, timeout=None, **options):
    with TemporaryDirectory() as folder:
        process = Forked(arguments, Path(folder, "out"), Path(folder, "err"), **options)
        try:
            process.wait(timeout)
        finally:
            process.kill()
        printed = (path.read_text() for path in (process.out, process.err))
        return subprocess.CompletedProcess(arguments, process.returncode, *printed)
