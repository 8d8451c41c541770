"""The `buswarden` command as a real process, forked from one that has done the imports.

They are most of the cost of a start. The wheel and the Compose file start it afresh.
"""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [f"buswarden.{name}.service" for name in ("central", "component", "reactive", "plant")]
    + [f"buswarden.cli.commands.{name}" for name in ("central", "serve", "replay")]
    + [f"buswarden.central.{name}" for name in ("batch", "console.replay_log")]
    + [f"uvicorn.protocols.{name}.auto" for name in ("http", "websockets")]
    + ["buswarden.cli.environment", "buswarden.console.report.document"]
    + ["buswarden.cli.main", "pydantic_settings", "pytest"]
)


class Forked:
    """Used as a `subprocess.Popen` is. Its output is added to the files `out` and `err`."""

    def __init__(self, arguments, out, err, env=None, cwd=None):
        self.out, self.err, self._line = out, err, ["buswarden", *map(str, arguments)]
        for path in (out, err):
            path.touch()
        self._process = _FORKS.Process(target=_run, args=(self._line, out, err, dict(env or os.environ), cwd))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self._line, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(line, out, err, env, cwd):
    from buswarden.cli.main import main

    gc.freeze()  # A search of the inherited objects would copy every page of them.
    os.setsid()
    for descriptor, path in ((1, out), (2, err)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), descriptor)
    os.environ.clear()
    os.environ.update(env)
    sys.path[:0] = filter(None, env.get("PYTHONPATH", "").split(os.pathsep))
    os.chdir(cwd or ".")
    sys.argv = line
    main()
