"""Compiling kernels without holding up a running service."""

import contextlib
import importlib
import logging
import subprocess
import sys
import threading
from collections.abc import Sequence

log = logging.getLogger(__name__)


class Warmup:
    """Calls `module.rehearse(*arguments)`, if there are any, which must use every kernel that is needed.

    Compiling holds the interpreter lock for seconds, so a child process does it first and fills the cache.
    The rehearsal is then repeated in a thread here, where it only has to load the result.
    """

    def __init__(self, module: str, arguments: Sequence[str]) -> None:
        self._done = threading.Event()
        self._closed = False
        self._child: subprocess.Popen[bytes] | None = None
        if not arguments:
            self._done.set()
            return
        script = f"import sys, {module} as module; module.rehearse(*sys.argv[1:])"
        quiet = subprocess.DEVNULL
        with contextlib.suppress(OSError):
            command = [sys.executable, "-P", "-c", script, *arguments]
            self._child = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
        threading.Thread(target=self._load, args=(module, arguments), daemon=True, name="warmup").start()

    def wait(self, timeout: float = 0.0) -> bool:
        """Whether the kernels are ready."""
        return self._done.wait(timeout)

    def close(self) -> None:
        self._closed = True
        if self._child is not None:
            self._child.kill()
            self._child.wait()

    def _load(self, module: str, arguments: Sequence[str]) -> None:
        if self._child is not None:
            self._child.wait()
        if self._closed:
            return
        try:
            importlib.import_module(module).rehearse(*arguments)
        except Exception:
            log.exception("the kernels of %s could not be compiled, so they will not run", module)
        else:
            self._done.set()
