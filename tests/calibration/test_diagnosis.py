"""What a calibration does for diagnosis. Run with -s for the figures."""

import copy
import json

import pytest

from buswarden import Topology
from buswarden.recordings.frames import open_recording
from support.calibrating import Hardware, calibrate, faults, shipped, variant

SPACECRAFT = shipped("spacecraft")
DECLARED = variant(SPACECRAFT)


def test_healthy_data_with_a_first_eclipse_raise_no_fault():
    hardware = Hardware(DECLARED, seed=2, orbit=None)
    _, calibrated = calibrate(DECLARED, hardware.frames(600))
    frames = hardware.record(60)
    for sun in (0, 1):
        hardware.plant.set_sun(sun)
        frames += hardware.record(250)
    currents = [values[DECLARED.channel_index["BCDU1-1.OUT.I"]] for _, values, _ in frames]
    assert max(currents) - min(currents) > 50
    assert faults(calibrated, frames) == []


def test_a_smaller_bias_is_seen_from_the_first_frame():
    hardware = Hardware(DECLARED, orbit=600)
    _, calibrated = calibrate(DECLARED, hardware.frames(900))
    frames = hardware.record(60)
    channels = [channel.name for channel in DECLARED.channels if channel.quantity == "VIN"][::8]

    def is_seen(topology, channel, volts):
        biased = copy.deepcopy(frames)
        for _, values, _ in biased:
            values[DECLARED.channel_index[channel]] += volts
        return any(location == channel for _, location in faults(topology, biased))

    def share_seen(topology, volts):
        return sum(is_seen(topology, channel, volts) for channel in channels) / len(channels)

    assert share_seen(calibrated, 0.8) >= 0.8
    assert share_seen(DECLARED, 0.6) <= 1 / 3 < share_seen(calibrated, 0.6)


def tripled(document):
    document = copy.deepcopy(document)
    document["connections"][1]["resistance"] *= 3
    return variant(document)


@pytest.mark.parametrize(
    ("real", "told"),
    [
        (tripled(SPACECRAFT), f"the resistance of {DECLARED.connections[1].name} is off by +0.0"),
        (variant(SPACECRAFT, {"offset": 0.3, "gain": 0.005}, {"offset": 0.3}), "beyond its bound"),
    ],
    ids=["resistance", "offsets"],
)
def test_hardware_outside_its_bounds_alarms_before_and_not_after(real, told):
    hardware = Hardware(real, orbit=120)
    calibration, calibrated = calibrate(DECLARED, hardware.frames(130))
    frames = hardware.record(120)
    assert any(told in warning for warning in calibration.warnings)
    assert faults(DECLARED, frames[:15]) or faults(DECLARED, frames)
    assert faults(calibrated, frames) == []


@pytest.mark.parametrize("name", ["adapt", "adapt-lite"])
def test_on_real_hardware_the_labelled_faults_stay_right(outside_data, name):
    """NASA Ames' ADAPT. Each run is judged under a calibration from the other half of the runs."""
    topology, runs, healthy = Topology.load(name), {}, {}
    labels = json.loads((outside_data / "adapt" / "labels.json").read_text())
    for file in (file for file in labels if ("lite" in file) == ("lite" in name)):
        with open_recording(outside_data / "adapt" / file, topology) as recording:
            runs[file] = list(recording.frames())
        first = min(label["time"] for label in labels[file])
        healthy[file] = [frame for frame in runs[file] if frame.time < first - 1]
    halves = [calibrate(topology, *list(healthy.values())[first::2])[1] for first in (1, 0)]
    for number, (file, frames) in enumerate(runs.items()):
        calibrated = halves[number % 2]
        found = sorted(location.rpartition(".")[2] for _, location in faults(calibrated, frames))
        assert found == sorted(label["component"] for label in labels[file]), file
        for channel, declared in zip(calibrated.channels, topology.channels, strict=True):
            assert abs(channel.zero) < 0.16
            assert channel.scale == pytest.approx(1, abs=0.01)
            assert channel.noise <= 3 * declared.noise
