"""Runs docs/live.md as a reader would, on free ports."""

import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import pytest

from support.broker import wait_until
from support.forked import Forked
from support.system import free_port, run_buswarden

DOCS = Path(__file__).parents[2] / "docs"
FIRST, PAGE = ((DOCS / name).read_text(encoding="utf-8") for name in ("first-diagnosis.md", "live.md"))
PLAY, SERVE, WATCH = re.findall(r"```console\n\$ buswarden (.*?)\n(.*?)```", PAGE, re.DOTALL)


def shape(line):
    return re.sub(r"\d+(\.\d+)?", "#", " ".join(line.split()))


class Reader:
    def __init__(self, folder):
        self.folder, self.port, self.mqtt_port = folder, free_port(), free_port()
        for name, content in re.findall(r"as `([\w.]+)`:\n\n```\w+\n(.*?)```", FIRST + PAGE, re.DOTALL):
            (folder / name).write_text(content.replace("=1883", f"={self.mqtt_port}"), encoding="utf-8")

    def add_inputs(self):
        inputs = json.loads("{" + re.findall(r"```json\n(.*?)```", PAGE, re.DOTALL)[0] + "}")
        path = self.folder / "bench.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | inputs))

    @contextmanager
    def typing(self, session, *more, beside=None):
        """Enters once the command has printed what the page shows. `beside` starts after its first line."""
        ports = {"BUSWARDEN_PORT": str(self.port), "BUSWARDEN_MQTT_PORT": str(self.mqtt_port)}
        (out := self.folder / f"{session[0].split()[0]}.out").write_text("")
        process = Forked([*shlex.split(session[0]), *more], out, out, os.environ | ports, self.folder)

        def has_printed(lines):
            assert process.poll() is None, out.read_text()
            printed = map(shape, out.read_text().splitlines())
            return all(line == "..." or shape(line) in printed for line in lines)

        with ExitStack() as stack:
            stack.callback(process.wait, 60)
            stack.callback(process.terminate)
            wait_until(lambda: has_printed(session[1].splitlines()[:1]), session[1])
            if beside:
                stack.callback(stack.enter_context(subprocess.Popen(beside, cwd=self.folder)).terminate)
            wait_until(lambda: has_printed(session[1].splitlines()), session[1])
            yield
        assert process.returncode == 0

    def get(self, path):
        return httpx.get(f"http://127.0.0.1:{self.port}/api/v1/{path}", trust_env=False, timeout=60).json()


@pytest.fixture
def reader(tmp_path):
    return Reader(tmp_path)


def test_a_played_recording_gives_the_verdicts_of_a_replay(reader):
    reader.add_inputs()
    header, *rows = (row.split(",") for row in (reader.folder / "run.csv").read_text().splitlines())
    for name, columns in ("run.csv", slice(1, 3)), ("rest.csv", slice(3, None)):
        lines = (",".join([row[0], *row[columns]]) + "\n" for row in (header, *rows))
        (reader.folder / name).write_text("".join(lines))
    flags, runs = ("--speed", "100", "--data", "kept"), []
    for _ in range(2):
        with reader.typing((PLAY[0].replace("run.csv", "run.csv rest.csv"), PLAY[1]), *flags):
            wait_until(lambda: reader.get("health")["played"], "the recording's end")
            runs.append([each for each in reader.get("events")["events"] if "note" not in each])
    played, again = runs[0], runs[1][len(runs[0]) :]
    replay = run_buswarden("replay", "bench.json", "run.csv", "rest.csv", "--json", cwd=reader.folder)

    def gist(event):
        return event["time"], event["event"], event["fault"]["kind"], event["fault"]["location"]

    assert list(map(gist, played)) == [gist(json.loads(line)) for line in replay.stdout.splitlines()]
    assert list(map(gist, again)) == list(map(gist, played))
    assert not {event["fault"]["id"] for event in again} & {event["fault"]["id"] for event in played}
    assert ("vetted", "line_resistance", "feeder") in [gist(event)[1:] for event in played]


def test_devices_reach_a_verdict_and_the_console_says_what_it_lacks(reader, browser):
    reader.add_inputs()
    with reader.typing(SERVE):
        browser.visit(f"http://127.0.0.1:{reader.port}/")
        browser.press("Services")
        browser.see("#services", "shed/battery/amps")
        broker = f"mqtt://127.0.0.1:{reader.mqtt_port}"
        with reader.typing(WATCH, "--broker", broker, beside=[sys.executable, "devices.py"]):
            browser.see("#services", 'did you mean "shed/battery/volts"?')
            assert "shed/battery/amps" not in browser.text("#services")
            [fault] = [each["fault"] for each in reader.get("events?event=vetted")["events"]]
            assert (fault["kind"], fault["location"]) == ("sensor_bias", "v_pump")
            browser.see("#services", "of 7 sensors")
            browser.see("#faults", "v_pump")
            assert browser.errors() == []

    lone = {"id": "SUPPLY", "kind": "source", "ports": {"OUT": {"sensors": {"V": "v"}}}}
    bench = {"version": 1, "name": "bench", "voltage": 24, "units": [lone]}
    (reader.folder / "bench.json").write_text(json.dumps(bench))
    (reader.folder / "run.csv").write_text("time,v\n" + "".join(f"{t},24.0{t % 7}\n" for t in range(999)))
    with reader.typing(PLAY):
        browser.see("#reason", "No sensor is being checked")
        browser.see("#link", "LIVE")
        assert browser.text("#state") == "unknown"
