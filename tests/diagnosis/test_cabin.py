"""An off-grid cabin from another simulator, whose devices sample at different instants."""

import json
import runpy

import pytest

from buswarden import InputError, Supervisor, Topology
from buswarden.diagnosis.engine import Engine
from buswarden.diagnosis.rules.gauge import GaugeTest
from buswarden.recordings.frames import open_recording
from support.command import buswarden


@pytest.fixture
def cabin(outside_data):
    return outside_data.parent / "offgrid"


@pytest.fixture
def logged(cabin, tmp_path):
    simulator = runpy.run_path(str(cabin / "simulate.py"))

    def log(fault, days, at):
        path = tmp_path / f"{fault}.csv"
        simulator["write"](path, *simulator["simulate"](days, 21, fault, at, 60.0, 121))
        return path

    return log


def replay(topology, path):
    engine = Engine(topology)
    with open_recording(path, topology) as recording:
        events = [event for frame in recording.frames() for event in engine.step_array(*frame)]
    told = (it for it in events if it["event"] in ("vetted", "cleared"))
    return engine, [(it["fault"]["kind"], it["fault"]["location"]) for it in told]


def test_a_pack_that_drops_out_silently_at_night_is_named_within_the_hour(cabin, logged):
    _, told = replay(Topology.load(cabin / "topology.json"), logged("fet_silent", 0.125, 0.083))
    assert told == [("battery_offline", "PACK2")]


def test_a_pack_is_judged_beside_its_neighbour(cabin, logged):
    _, told = replay(Topology.load(cabin / "topology.json"), logged("share", 1.6, 0.9))
    assert told == [("battery_resistance", "PACK2")]


def test_a_creeping_fuse_holder_is_one_fault_with_an_estimate_and_a_rate(cabin, logged):
    engine, told = replay(Topology.load(cabin / "topology.json"), logged("creep_main", 1.5, 0.4))
    assert told == [("line_resistance", "main_fuse")]
    worst = engine.wear()[0]
    assert (worst["estimate"], worst["time_to_limit"]) == ("main_fuse.RESISTANCE", 0)
    assert worst["value"] == pytest.approx(0.001 + 0.006 * 1.1, abs=2 * worst["sigma"])
    assert worst["rate"] * 86400 == pytest.approx(0.006, rel=0.35)


def test_a_calibration_keeps_experience_and_takes_no_timing_for_noise(cabin, logged, tmp_path):
    topology, written = cabin / "topology.json", tmp_path / "calibration.json"
    buswarden("calibrate", topology, logged("none", 0.45, 1), "-o", written)
    calibrated = Topology.load(topology, calibration=written)
    assert calibrated.channels[calibrated.channel_index["Shunt current"]].noise < 0.05
    assert Supervisor(calibrated).estimates()["PACK1.RESISTANCE"]["value"] == pytest.approx(0.008, rel=0.25)
    assert [kind for kind, _ in replay(calibrated, logged("drain_bank", 0.1, 0.05))[1]] in (
        ["high_impedance_short"],
        ["sensor_bias"],
    )

    document = json.loads(written.read_text())
    document["experience"]["rows"] = "AAAA"
    written.write_text(json.dumps(document))
    with pytest.raises(InputError, match="calibrate again"):
        Supervisor(Topology.load(topology, calibration=written))


@pytest.mark.parametrize(("rested", "stuck"), [(0, True), (9, False)])
def test_a_thermometer_that_has_been_seen_to_rest_may_rest_again(cabin, rested, stuck):
    channels = Topology.load(cabin / "topology.json").channels
    channel = next(it for it in channels if it.name == "Pack1 temperature")
    test = GaugeTest(channel, channel.gauge, 60.0)
    for minute, degrees in enumerate([11.6] * rested + [11.5, 11.6] * 8 + [11.6] * 10):
        test.update(60.0 * minute, degrees, (), False)
    assert bool(test.oddity) == stuck
