"""Both examples at once, with their own accounts on the shipped broker configuration."""

import os
import subprocess
import sys

from support.broker import wait_until
from support.central import Central
from support.containers import CHECKOUT, Host, account
from support.schemas import check_messages

EXAMPLES = CHECKOUT / "examples"


def test_the_controller_sees_what_happens_to_the_device(tmp_path):
    topology, output = EXAMPLES / "panel.json", tmp_path / "controller.out"
    with Host(tmp_path) as host, output.open("w") as printed:
        host.start_broker(topology)

        def login(name):
            return {f"BUSWARDEN_MQTT_{k.upper()}": v for k, v in account(host.credentials / name).items()}

        def start(script, *arguments, name, **pipes):
            command = [sys.executable, EXAMPLES / script, *arguments, "127.0.0.1", str(host.mqtt_port)]
            process = subprocess.Popen(command, env=os.environ | login(name), process_group=0, **pipes)
            host.processes.append(process)
            return process

        def says(view):
            wait_until(lambda: output.read_text().endswith(f"{view}\n"), f"the controller to say {view!r}")

        listener = host.enter_context(host.client("fleet", "#"))
        start("controller.py", "bench", name="observer/bench", stdout=printed)
        device = start("device.py", name="unit/bench/PANEL", stdin=subprocess.PIPE, bufsize=0)
        url = f"mqtt://127.0.0.1:{host.mqtt_port}"
        with device.stdin, Central(tmp_path, topology, url, **login("central/bench")) as central:
            says("healthy")
            wait_until(lambda: central.get("state")["startup"]["status"] == "agrees", "the start-up check")
            assert central.faults() == []
            device.stdin.write(b"\n")
            says("sensor_bias at PANEL.A.V")
            device.stdin.write(b"\n")
            says("healthy")
            assert central.get("health")["drops"] == {}
        says("cannot tell")
        assert {"telemetry", "events", "faults"} <= check_messages(listener.heard)
