"""A real Mosquitto on a free loopback port, and a plain paho client to talk to it."""

import getpass
import json
import select
import signal
import socket
import socketserver
import subprocess
import threading
import time
from contextlib import suppress
from typing import NamedTuple

import paho.mqtt.client as paho

from support.system import free_port, program


def wait_until(condition, what="the condition", timeout=60):
    """The condition's first true value."""
    start = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - start
        assert waited < timeout, f"timed out waiting for {what}"
        time.sleep(min(0.01 + waited / 10, 0.1))  # Asking takes the processor from what is awaited.
    return value


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """`with Mosquitto(tmp_path) as broker:`. `settings` are lines of its configuration."""

    def __init__(self, folder, settings=("allow_anonymous true",)):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.log = folder / f"mosquitto-{self.port}.log"
        self._configuration = folder / f"mosquitto-{self.port}.conf"
        # Started by root, it would otherwise become a user who cannot read the test's files.
        lines = [f"user {getpass.getuser()}", "set_tcp_nodelay true", f"listener {self.port} 127.0.0.1"]
        self._configuration.write_text("\n".join([*lines, *settings, ""]))
        self._process = None

    def start(self):
        with self.log.open("a") as log:
            self._process = subprocess.Popen([program("mosquitto"), "-c", self._configuration], stderr=log)
        wait_until(lambda: self._process.poll() is not None or listening(self.port), "Mosquitto")
        assert self._process.poll() is None, self.log.read_text()
        return self

    def stop(self, *, gracefully=False):
        """Only a graceful stop saves a persistent broker's sessions."""
        if self._process:
            self._process.send_signal(signal.SIGTERM if gracefully else signal.SIGKILL)
            self._process.wait()
            self._process = None

    def restart(self):
        self.stop()
        self.start()

    def reload(self):
        """Read the ACL again, and keep the connections."""
        self._process.send_signal(signal.SIGHUP)

    def pause(self):
        """Hang: connections stay open and nothing answers."""
        self._process.send_signal(signal.SIGSTOP)

    def resume(self):
        self._process.send_signal(signal.SIGCONT)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class Relay(socketserver.ThreadingTCPServer):
    """`with Relay(broker) as relay:` is another way to the broker, which can fail by itself."""

    daemon_threads = True

    def __init__(self, broker, *, mqtt5=True):
        """Without `mqtt5`, it turns that version away as a 3.1.1 broker must."""
        super().__init__(("127.0.0.1", 0), None)
        self.url = f"mqtt://127.0.0.1:{self.server_address[1]}"
        self.mute = False
        """While set, nothing passes, not even the end of a connection."""
        self.deaf = False
        """While set, the broker's answers are held back."""
        self._broker, self._mqtt5 = broker, mqtt5
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def finish_request(self, near, _address):
        with suppress(OSError):
            if not self._mqtt5 and b"MQTT\x05" in near.recv(16, socket.MSG_PEEK):
                near.recv(1 << 16)
                near.sendall(b"\x20\x02\x00\x01")
                return
            with socket.create_connection(("127.0.0.1", self._broker.port)) as far:
                for end in (near, far):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while True:
                    if not (ready := select.select([near] if self.deaf else [near, far], [], [], 0.1)[0]):
                        continue
                    if (source := ready[0]) is far and self.deaf:
                        continue
                    while self.mute:
                        time.sleep(0.02)
                    if not (data := source.recv(1 << 16)):
                        break
                    (far if source is near else near).sendall(data)

    def __exit__(self, *_):
        self.mute = False
        self.shutdown()
        self.server_close()


class Heard(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    at: float


class Client:
    """`with Client(broker.port, "buswarden/#") as client:` is subscribed on entry, and reconnects."""

    def __init__(self, port, *filters, username=None, password=None, session=None):
        self.heard = []
        self.paho = paho.Client(paho.CallbackAPIVersion.VERSION2, session or "", clean_session=not session)
        self._port, self._filters = port, filters
        self._ready = threading.Event()
        if username:
            self.paho.username_pw_set(username, password)
        self.paho.reconnect_delay_set(0.05, 0.2)
        self.paho.on_connect = self._on_connect
        self.paho.on_subscribe = lambda *_: self._ready.set()
        self.paho.on_message = lambda _client, _data, message: self.heard.append(
            Heard(message.topic, message.payload, bool(message.retain), time.monotonic())
        )

    def _on_connect(self, client, _data, _flags, reason, _properties):
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._filters:
            client.subscribe([(topic, 1) for topic in self._filters])
        elif not reason.is_failure:
            self._ready.set()

    def publish(self, topic, payload, *, qos=0, retain=False):
        data = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        return self.paho.publish(topic, data, qos, retain)

    def payloads(self, topic):
        """Everything heard on a topic or filter, parsed."""
        return [json.loads(m.payload) for m in list(self.heard) if paho.topic_matches_sub(topic, m.topic)]

    def latest(self, topic):
        return next(reversed(self.payloads(topic)), None)

    def __enter__(self):
        self.paho.connect("127.0.0.1", self._port)
        self.paho.loop_start()
        assert self._ready.wait(60), "the broker did not let the client in"
        return self

    def __exit__(self, *_):
        self.paho.disconnect()
        self.paho.loop_stop()


def retained(port, topic, **credentials):
    """What a new subscriber is told at once."""
    with Client(port, topic, **credentials) as client:
        wait_until(lambda: client.heard, f"a retained {topic}")
        assert client.heard[0].retained
        return json.loads(client.heard[0].payload)
