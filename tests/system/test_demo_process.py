"""Starting and stopping the demo."""

import os
import re
import shlex
import signal
import socket

import pytest

from support.broker import listening, wait_until
from support.live import Site, running
from support.system import free_port, program, run_buswarden


def test_its_printed_command_works_and_ctrl_c_stops_it_cleanly(tmp_path):
    port, mqtt_port = free_port(), free_port()
    arguments = "demo", "--port", port, "--mqtt-port", mqtt_port, "--data", tmp_path / "history"
    # With a Mosquitto that does not start it needs only Python, as the README says.
    (tmp_path / "mosquitto").symlink_to(program("false"))
    settings = {"BUSWARDEN_TOKEN": "", "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    with running(tmp_path, *arguments, **settings) as demo, Site(port, mqtt_port) as site:
        site.await_ready(demo)
        token, words = re.search(r"BUSWARDEN_TOKEN=(\w+) .*? (inject .*)", demo.out.read_text()).groups()
        done = run_buswarden(*shlex.split(words), env=os.environ | {"BUSWARDEN_TOKEN": token})
        assert done.stdout.startswith("1 fault in the plant; sun at 100%"), done.stderr
        done = run_buswarden(
            "inject", "--sun", 0, "--url", site.url, env=os.environ | {"BUSWARDEN_TOKEN": token}
        )
        assert "sun going from 100% to 0% over 15 s" in done.stdout, done.stderr
        os.killpg(demo.pid, signal.SIGINT)
        assert demo.wait(60) == 0
    [logged] = demo.err.read_text().splitlines()
    assert "Mosquitto is installed, but does not start" in logged
    wait_until(lambda: not listening(port) and not listening(mqtt_port), "the ports to be free")
    assert list((tmp_path / "history").iterdir())


@pytest.mark.parametrize("flag", ["--port", "--mqtt-port"])
def test_a_port_in_use_gets_a_clear_message(flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ports = {"--port": free_port(), "--mqtt-port": free_port(), flag: taken.getsockname()[1]}
        done = run_buswarden("demo", *(word for pair in ports.items() for word in pair), timeout=120)
    assert done.returncode == 2
    assert re.fullmatch(rf"error: .*{ports[flag]}.*in use.*\n", done.stderr)
