"""Real, healthy recordings, on topologies that were written from a description alone."""

import numpy as np
import pytest

from buswarden import Topology
from buswarden.diagnosis.engine import Engine
from buswarden.recordings.frames import open_recording


@pytest.fixture
def aircraft(outside_data):
    topology = Topology.load(outside_data / "vtol" / "first-try.json")
    with open_recording(outside_data / "vtol" / "idle.csv", topology) as recording:
        return Engine(topology), list(recording.frames())[:400]


def vetted(engine, frames):
    faults = (it["fault"] for frame in frames for it in engine.step_array(*frame) if it["event"] == "vetted")
    return [(it["kind"], it["location"]) for it in faults]


def test_neither_a_copy_nor_a_corrected_meter_vouches_for_another(aircraft):
    assert {kind for kind, _ in vetted(*aircraft)} == {"topology_mismatch"}


def test_a_line_that_carries_nothing_has_no_estimate_of_wear(aircraft):
    engine, frames = aircraft
    vetted(engine, frames)
    assert engine.wear() == []


def test_a_noisy_voltmeter_is_named_beside_an_ammeter_at_zero(aircraft):
    (engine, frames), random = aircraft, np.random.default_rng(1)
    vetted(engine, frames[:300])
    for _, values, _ in frames[300:]:
        values[engine.topology.channel_index["ESC3_Volt"]] += random.normal(0, 6)
    assert vetted(engine, frames[300:]) == [("sensor_noise", "ESC3_Volt")]


def test_a_voltmeters_error_is_whole_where_its_lines_drop_gives_the_current(outside_data):
    topology = Topology.load(outside_data / "robot" / "first-try.json")
    with open_recording(outside_data / "robot" / "match.csv", topology) as recording:
        engine, frames = Engine(topology), [it for it in recording.frames() if it.time < 116]
    for time, values, _ in frames:
        values[topology.channel_index["rio_v"]] *= 0.8 if time > 112.37 else 1
    assert vetted(engine, frames) == [("sensor_bias", "rio_v")]
