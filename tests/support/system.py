"""The machine under the tests."""

import os
import shutil
import socket
import subprocess
import sys

import pytest

BUSWARDEN = [sys.executable, "-m", "buswarden"]


def program(name):
    """The path of a system program; skips the test where it is absent."""
    path = shutil.which(name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))
    if path is None:
        pytest.skip(f"needs the system package that provides {name}")
    return path


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def run_buswarden(*arguments, **options):
    return subprocess.run([*BUSWARDEN, *map(str, arguments)], capture_output=True, text=True, **options)
