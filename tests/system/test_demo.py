"""A fault's climb through all three layers, in the demo, over its real broker."""

import json
import os

import pytest

from support.broker import wait_until
from support.live import TOKEN, Site, running
from support.system import free_port, run_buswarden

# After an exact verdict, diagnosis would take a like fault on the same line for the last one's return.
LINES = ("MBSU2-1.RBI2--BCDU2-1.OUT", "MBSU1-1.RBI2--BCDU1-1.OUT")
TIE = ("MBSU1-X.RBI5", "MBSU2-X.RBI5")
LOOK_ALIKES = [(LINES[0], "high_impedance_short", 20), (LINES[1], "sensor_bias", 6)]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    port, mqtt_port = free_port(), free_port()
    # Faster than any machine manages, so that these tests also show the demo slowing down.
    arguments = "demo", "--port", port, "--mqtt-port", mqtt_port, "--speed", 1000
    with running(tmp_path_factory.mktemp("demo"), *arguments) as process, Site(port, mqtt_port) as site:
        site.await_ready(process)
        site.let_pass(20)
        yield site


@pytest.fixture
def site(demo):
    demo.seq = demo.health["seq"]
    yield demo
    demo.repair()
    if demo.plant()["sun"] < 1:
        demo.plant("/sun", light=1)
        demo.let_pass(20)


def vetted(site):
    return [(e["fault"]["kind"], e["fault"]["location"]) for e in site.events(site.seq, "vetted")]


def test_a_short_behind_a_load_trips_its_switch_alone(site):
    with site.listen("alarms/PDU1-1", "status/reactive") as client:
        state = site.inject("short_circuit", "PDU1-1.RPC3")
        assert state["tripped"] == state["unpowered"] == ["PDU1-1.RPC3"]
        site.let_pass(20)
        [alarm] = client.latest(f"{site.root}/alarms/PDU1-1")["alarms"]
        assert client.latest(f"{site.root}/status/reactive")["trips"] >= 1
    assert (alarm["kind"], alarm["location"], alarm["layer"]) == ("short_circuit", "PDU1-1.RPC3", "reactive")
    assert vetted(site) == [("short_circuit", "PDU1-1.RPC3")]


def test_in_eclipse_the_battery_is_not_disabled(site):
    site.plant("/sun", light=0)
    site.let_pass(25)
    with site.listen("commands/+") as client:
        site.inject("high_impedance_short", LINES[1], 20)
        site.let_pass(40)
    commands = client.payloads(f"{site.root}/commands/+")
    assert not {command["target"] for command in commands} & {"BCDU1-1", "MBSU1-1.RBI2"}
    [fault] = site.faults()
    assert LINES[1] in [each["location"] for each in [fault, *fault["alternatives"]]]
    assert site.plant()["unpowered"] == []


@pytest.mark.parametrize(("line", "kind", "size"), LOOK_ALIKES)
def test_in_sunlight_a_probe_parts_a_leak_from_a_bias(site, line, kind, size):
    sensor = f"{line.partition('--')[2]}.I"
    location = sensor if kind == "sensor_bias" else line

    def exact():
        for event in site.events(site.seq, "vetted", "revised"):
            fault = event["fault"]
            if (fault["kind"], fault["location"], fault["alternatives"]) == (kind, location, []):
                return event
        return None

    with site.listen("samples/+") as client:
        start = site.inject(kind, location, size)["time"]
        verdict = site.until(exact, "an exact verdict", within=40)
        site.let_pass(10)
    assert verdict["time"] - start <= 30
    [first] = site.events(site.seq, "vetted")
    assert {line, sensor} <= {each["location"] for each in [first["fault"], *first["fault"]["alternatives"]]}
    assert any(event["seq"] < verdict["seq"] for event in site.events(site.seq, "probe"))
    at_loads = [
        value
        for sample in client.payloads(f"{site.root}/samples/+")
        for name, value in sample["values"].items()
        if (".RPC" in name and name.endswith(".VOUT")) or (name.startswith("PPU") and name.endswith(".V"))
    ]
    assert len(at_loads) > 1000
    assert min(at_loads) > 105


@pytest.mark.parametrize("kind", ["stale_data", "missing_data"])
def test_a_cut_link_is_named_and_clears(site, kind):
    site.inject(kind, "PDU2-1")
    site.let_pass(12)
    site.repair()
    assert vetted(site) == [(kind, "PDU2-1")]


def test_an_eclipse_a_sunrise_and_a_cross_tie_give_no_fault(site):
    def command(action):
        for port in TIE:
            order = {"id": f"{action}-{port}", "expires": site.health["time"] + 600, "target": port}
            client.publish(f"{site.root}/commands/{port.split('.')[0]}", order | {"action": action}, qos=1)
        wait_until(lambda: all(position(port) == (action == "close") for port in TIE), f"the tie to {action}")
        site.let_pass(15)

    def position(port):
        sample = client.latest(f"{site.root}/telemetry/{port.split('.')[0]}")
        return sample and sample["values"][f"{port}.STATE"]

    with site.listen("telemetry/MBSU1-X", "telemetry/MBSU2-X") as client:
        for light in (0, 1):
            site.plant("/sun", light=light)
            site.let_pass(30)
            assert site.plant()["sun"] == light
        command("close")
        command("open")
    assert vetted(site) == []


def test_a_bias_that_trips_the_stuck_open_rule_ends_as_a_sensor_fault(site):
    with site.listen("alarms/MBSU1-3") as client:
        site.inject("sensor_bias", "MBSU1-3.RBI2.VOUT", 6)
        site.let_pass(15)
    [alarm] = client.latest(f"{site.root}/alarms/MBSU1-3")["alarms"]
    assert (alarm["kind"], alarm["location"]) == ("switch_stuck_open", "MBSU1-3.RBI2")
    assert vetted(site) == [("sensor_bias", "MBSU1-3.RBI2.VOUT")]


def test_no_frame_is_lost_however_fast_it_is_asked_to_run(site):
    before = site.health
    site.let_pass(30)
    after = site.health
    assert after["frames"] - before["frames"] == pytest.approx(after["time"] - before["time"], abs=2)
    assert after["drops"].keys() <= {"repeated"}


@pytest.mark.timeout(600)  # The first run compiles their kernels.
def test_all_four_monitors_run_and_their_alarms_are_vetted(site):
    with site.listen("monitors/+") as client:
        wait_until(lambda: len({heard.topic for heard in client.heard}) == 4, "the monitors", timeout=500)
        names = {name for message in client.payloads(f"{site.root}/monitors/+") for name in message["values"]}
    [sensor] = [name for name in names if name.endswith(".IOUT")]
    site.inject("sensor_bias", sensor)
    site.until(site.faults, "the monitor's fault", within=60)
    [fault] = site.faults()
    assert (fault["location"], fault["layer"]) == (sensor, "monitor")


def test_inject_watch_and_record_as_a_user_runs_them(site, tmp_path):
    def inject(*arguments, token=TOKEN):
        return run_buswarden(
            "inject", *arguments, "--url", site.url, env=os.environ | {"BUSWARDEN_TOKEN": token}
        )

    broker, recording = ("--broker", f"mqtt://127.0.0.1:{site.mqtt_port}"), tmp_path / "live.csv"
    with (
        running(tmp_path, "watch", *broker) as table,
        running(tmp_path, "watch", *broker, "--json") as lines,
        running(tmp_path, "record", "spacecraft", recording, *broker) as recorder,
    ):
        wait_until(
            lambda: all(process.err.read_text() for process in (table, lines, recorder)), "the clients"
        )
        site.let_pass(10)
        done = inject("sensor_bias", "MBSU2-2.RBI2.I", "--size", -6)
        assert "sensor_bias at MBSU2-2.RBI2.I, size -6" in done.stdout, done.stderr
        wait_until(
            lambda: "vetted" in table.out.read_text() and "vetted" in lines.out.read_text(), "the event"
        )
        site.let_pass(3)
    assert (table.returncode, lines.returncode, recorder.returncode) == (0, 0, 0)
    assert "MBSU2-2.RBI2.I" in table.out.read_text()
    replayed = run_buswarden("replay", "spacecraft", recording, "--json").stdout
    for output in (lines.out.read_text(), replayed):
        events = map(json.loads, output.splitlines())
        assert [e["fault"]["location"] for e in events if e["event"] == "vetted"] == ["MBSU2-2.RBI2.I"]

    for refused, cause in [
        (inject("sensor_bias", "MBSU2-2.RBI2.J"), "did you mean"),
        (inject("sensor_bais", "MBSU2-2.RBI2.I"), '"sensor_bias"'),
        (inject("--repair", token="wrong"), "token"),
        (run_buswarden("record", "spacecraft", recording, *broker), "exists"),
    ]:
        assert (refused.returncode, cause in refused.stderr) == (2, True), refused.stderr
    assert inject("--repair").stdout.startswith("0 faults")
