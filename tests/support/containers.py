"""A deployment's containers as local processes.

Each gets a folder for its root, holding only what it mounts. Its paths are moved there, and its
addresses to free loopback ports. Nothing else of its command, environment or configuration changes.
"""

import getpass
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from support.broker import Client, listening, wait_until
from support.forked import Forked
from support.system import BUSWARDEN, free_port, program

CHECKOUT = Path(__file__).parents[2]
DEPLOY = CHECKOUT / "deploy"
CREDENTIALS = "/var/lib/buswarden/credentials"


def make_credentials(folder, *topologies):
    program("mosquitto_passwd")
    command = [sys.executable, DEPLOY / "credentials.py", folder, *topologies]
    return subprocess.run(command, capture_output=True, text=True)


def account(folder):
    return {part: (folder / part).read_text() for part in ("username", "password")}


class Host(ExitStack):
    """`with Host(folder) as host:` ends every process that its containers started."""

    def __init__(self, folder, *, forks=False):
        super().__init__()
        self.folder, self.mqtt_port = folder, free_port()
        self.processes, self.forks = [], forks
        self.callback(self._end_all)
        program("mosquitto_passwd")

    def start_broker(self, *topologies):
        """The shipped configuration, with new accounts in `self.credentials`."""
        self.credentials = self.folder / "credentials"
        made = make_credentials(self.credentials, *topologies)
        assert made.returncode == 0, made.stderr
        broker = Container(self, "broker", {f"{CREDENTIALS}/broker": self.credentials / "broker"}, {})
        broker.start(["mosquitto", "-c", "/opt/buswarden/mosquitto/mosquitto.conf"])
        wait_until(lambda: broker.running() and listening(self.mqtt_port), "Mosquitto")

    def client(self, name, *filters):
        return Client(self.mqtt_port, *filters, **account(self.credentials / name))

    def _end_all(self):
        for process in self.processes:
            # Whatever a service has started in its turn is in its group.
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


class Container:
    def __init__(self, host, name, mounts, environment):
        self._host, self._root, self.http_port = host, host.folder / "containers" / name, free_port()
        self.err = self._root / "log"
        shutil.copytree(DEPLOY, self._root / "opt/buswarden")
        configuration = self._root / "opt/buswarden/mosquitto/mosquitto.conf"
        # Started by root, Mosquitto would otherwise become a user who cannot read the test's files.
        configuration.write_text(f"user {getpass.getuser()}\n{self._local(configuration.read_text())}")
        assert re.findall(r"^listener .*", configuration.read_text(), re.M) == [self._local("listener 1883")]
        for target, source in sorted(mounts.items()):
            point = self._root / target.lstrip("/")
            point.parent.mkdir(parents=True, exist_ok=True)
            point.unlink(missing_ok=True)
            point.symlink_to(source)
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("BUSWARDEN_")}
        self.environment = inherited | {name: self._local(value) for name, value in environment.items()}
        broker = f"mqtt://127.0.0.1:{host.mqtt_port}"
        assert self.environment.get("BUSWARDEN_BROKER", broker) == broker
        self.process = None

    def start(self, command):
        if command[0] == "buswarden" and self._host.forks:
            self.process = Forked([*map(self._local, command[1:])], self.err, self.err, self.environment)
        else:
            with self.err.open("a") as log:
                self.process = subprocess.Popen(
                    self._argv(command), stdout=log, stderr=log, env=self.environment, process_group=0
                )
        self._host.processes.append(self.process)
        return self

    def run(self, command):
        return subprocess.run(self._argv(command), capture_output=True, text=True, env=self.environment)

    def poll(self):
        return self.process.poll()

    def running(self):
        assert self.poll() is None, self.err.read_text()
        return True

    def _argv(self, command):
        programs = {"buswarden": BUSWARDEN, "python": [sys.executable]}
        return [*(programs.get(command[0]) or [program(command[0])]), *map(self._local, command[1:])]

    def _local(self, text):
        mqtt_port = self._host.mqtt_port
        for pattern, local in (
            (r"^listener 1883$", f"listener {mqtt_port} 127.0.0.1"),
            (r"//(broker|broker\.buswarden\.svc|127\.0\.0\.1):1883$", f"//127.0.0.1:{mqtt_port}"),
            (r"^0\.0\.0\.0$", "127.0.0.1"),
            (r"(^|(?<=127\.0\.0\.1:))8000\b", str(self.http_port)),
            (r"(/var/lib|/etc|/opt)/buswarden\b", rf"{self._root}\g<0>"),
        ):
            text = re.sub(pattern, local, text, flags=re.M)
        return text
