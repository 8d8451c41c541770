"""A healthy recording, and a topology that is wrong about the hardware or silent on its meters."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest

from buswarden.commissioning.calibration.range_ends import Extremes
from buswarden.commissioning.calibration.visibility import blinded, smallest_faults
from buswarden.topology.calibration import Calibration, apply
from buswarden.topology.channels import Channel
from buswarden.topology.loading import parse_topology
from support.calibrating import calibrate, faults
from support.command import buswarden

PULSES = Path(__file__).parents[1] / "cases" / "calibrated-on-pulses"
METERED = {"sensors": ["V", "I"]}
SHED = {
    "version": 1,
    "name": "shed",
    "voltage": 24,
    "sensors": {
        "voltage": {"noise": 0.01, "offset": 0.03, "gain": 0.002},
        "current": {"noise": 0.01, "offset": 0.03, "gain": 0.01},
    },
    "units": [
        {"id": "BAT", "kind": "battery", "ports": {"OUT": METERED}},
        {"id": "BAR", "kind": "switchgear", "ports": {"IN": METERED, "A": METERED, "B": METERED}},
        {"id": "PUMP", "kind": "load", "ports": {"IN": METERED}},
        {
            "id": "REG",
            "kind": "converter",
            "voltage": 12,
            "efficiency": 0.9,
            "ports": {
                "IN": METERED,
                "OUT": METERED | {"load": {"name": "RADIO", "power": 48, "tolerance": 0.1}},
            },
        },
    ],
    "connections": [
        {"id": "FEED", "from": "BAT.OUT", "to": "BAR.IN", "resistance": 0.02},
        {"id": "TO_PUMP", "from": "BAR.A", "to": "PUMP.IN", "resistance": 0.04},
        {"id": "TO_REG", "from": "BAR.B", "to": "REG.IN", "resistance": 0.05},
    ],
}
TOPOLOGY = parse_topology(SHED)


def shed(
    count, *, ohms=1.0, efficiency=0.9, radio=48.0, pump=lambda second: 5.0, unmetered=lambda second: 0.0
):
    """Frames from perfect sensors. `ohms` multiplies every resistance."""
    random = np.random.default_rng(count)
    for second in range(count):
        drawn, reg = pump(second), 24.0
        for _ in range(4):
            taken = radio / efficiency / reg
            total = drawn + taken + unmetered(second)
            bar = 25 - 0.02 * ohms * total
            reg = bar - 0.05 * ohms * taken
        ports = {
            "BAT.OUT": (25, total),
            "BAR.IN": (bar, -total),
            "BAR.A": (bar, drawn),
            "BAR.B": (bar, taken),
        }
        ports |= {"PUMP.IN": (bar - 0.04 * ohms * drawn, -drawn), "REG.IN": (reg, -taken)}
        ports["REG.OUT"] = 12, radio / 12
        true = [ports.get(f"{c.unit}.{c.port}", (np.nan,))[c.quantity == "I"] for c in TOPOLOGY.channels]
        yield second, true + 0.01 * random.standard_normal(len(true)), None


def stepping(second):
    return (3.0, 8.0, 5.0)[second // 25 % 3]


def test_doubled_resistances_are_one_mistake_and_no_offsets():
    calibration, calibrated = calibrate(TOPOLOGY, shed(200, ohms=2))
    assert [line.resistance for line in calibrated.connections] == pytest.approx([0.04, 0.08, 0.1], rel=0.1)
    assert (
        max(abs(c.zero) + abs(c.scale - 1) * 24 for c in calibrated.channels if c.measure == "voltage") < 0.02
    )
    assert not any("offset" in warning or "gain" in warning for warning in calibration.warnings)
    assert faults(calibrated, shed(100, ohms=2, pump=stepping)) == []


def test_efficiency_and_loads_are_learnt_and_a_later_fault_is_found():
    real = {"efficiency": 0.6, "radio": 72.0}
    calibration, calibrated = calibrate(TOPOLOGY, shed(120, **real))
    assert calibrated.unit_by_id["REG"].efficiency == pytest.approx(0.6, abs=0.01)
    assert calibration.loads["RADIO"].use.power == pytest.approx(72, rel=0.02)
    assert apply(TOPOLOGY, Calibration.model_validate_json(calibration.text())) == (calibrated, [])
    assert apply(calibrated, calibration) == (calibrated, [])
    frames = [*shed(60, **real), *((60 + t, v, None) for t, v, _ in shed(40, efficiency=0.45, radio=72.0))]
    assert faults(calibrated, frames[:60]) == []
    assert faults(calibrated, frames) == [("converter_efficiency", "REG")]


def test_a_loss_curve_is_scaled_as_a_whole():
    document = copy.deepcopy(SHED)
    del document["units"][3]["efficiency"]
    document["units"][3]["losses"] = [[0, 2], [40, 7]]  # 8 W at the radio's 48
    calibration, _ = calibrate(parse_topology(document), shed(120, efficiency=0.6))
    assert np.ravel(calibration.converters["REG"].use.losses) == pytest.approx([0, 8, 40, 28], rel=0.02)


def test_a_load_that_is_left_out_is_learnt_and_blames_no_ammeter():
    real = {"pump": stepping, "unmetered": lambda second: 1.5 + 0.5 * (second // 40 % 2)}
    calibration, calibrated = calibrate(TOPOLOGY, shed(200, **real))
    low, high = calibration.unmetered["BAR"].use.power_range
    assert 25 < low < 37 < 50 < high < 65
    assert all(abs(c.zero) < 0.02 and abs(c.scale - 1) < 0.005 for c in calibrated.channels)
    assert faults(calibrated, shed(120, **real)) == []
    assert faults(calibrated, shed(80, unmetered=lambda second: 1.5 + 4 * (second > 50)))


def test_what_begins_in_the_recording_is_not_learnt():
    late = ((60 + t, v, None) for t, v, _ in shed(100, efficiency=0.6, radio=72.0, unmetered=lambda _: 2.0))
    calibration, _ = calibrate(TOPOLOGY, [*shed(60), *late])
    assert not calibration.unmetered
    assert calibration.converters["REG"].use is calibration.loads["RADIO"].use is None


def test_habits_are_written_down_and_declared_ones_stand():
    def heard(count):
        held = {}
        for second, values, _ in shed(count, pump=stepping):
            for index, channel in enumerate(TOPOLOGY.channels):
                if channel.unit == "PUMP" and second % 4:
                    values[index] = held[index]
                held[index] = values[index]
            at = TOPOLOGY.channel_index["BAT.OUT.I"]
            values[at] = min(values[at], 9.0)
            yield second, values, None

    calibration, calibrated = calibrate(TOPOLOGY, heard(300))
    assert calibration.sensors["PUMP.IN.I"].use.period == 4
    assert calibration.sensors["BAT.OUT.I"].use.range == pytest.approx((-9, 9), abs=0.05)
    assert calibration.warnings == ()
    assert faults(calibrated, heard(200)) == []
    document = copy.deepcopy(SHED)
    document["sensors"]["period"] = 2
    assert {c.period for c in apply(parse_topology(document), calibration).topology.channels if c.port} == {2}


@pytest.mark.parametrize("volts", [0.07, 1.0])
def test_a_wandering_voltmeter_widens_its_offset_up_to_its_whole_tolerance(volts):
    pump = np.arange(len(TOPOLOGY.channels)) == TOPOLOGY.channel_index["PUMP.IN.V"]
    frames = [(time, read + pump * volts * (time // 100 % 2), None) for time, read, _ in shed(600)]
    _, calibrated = calibrate(TOPOLOGY, frames)
    assert 0.05 < calibrated.channels[pump.argmax()].offset <= 0.03 + 0.002 * 24 + 1e-9
    assert (("sensor_bias", "PUMP.IN.V") in faults(calibrated, frames)) == (volts == 1.0)


def test_a_reading_that_happens_to_rest_at_its_highest_is_given_no_range():
    frames, at = list(shed(300, pump=lambda second: 5.0 + 3 * (second >= 280))), TOPOLOGY.channel_index
    for _, read, _ in frames[280:]:
        read[at["BAR.A.I"]] = 8.0
    calibration, _ = calibrate(TOPOLOGY, frames)
    assert calibration.sensors["BAR.A.I"].use.range is None


def test_a_wide_bound_is_reported_as_blinding():
    document = copy.deepcopy(SHED)
    document["units"][2]["ports"]["IN"] = {"sensors": {"V": {"offset": 6.4}, "I": {}}}
    assert blinded(smallest_faults(TOPOLOGY, TOPOLOGY)) == []
    assert '"PUMP.IN.V"' in blinded(smallest_faults(TOPOLOGY, parse_topology(document)))[0]


@pytest.mark.parametrize("until", ["100", "1970-01-01 00:01:40", "1970-01-01T01:01:40+01:00"])
def test_until_takes_seconds_or_a_date_and_the_smallest_fault_is_told(tmp_path, until):
    output = tmp_path / "calibration.json"
    said = buswarden(
        "calibrate", PULSES / "topology.json", PULSES / "healthy.csv", "-o", output, "--until", until
    )
    assert json.loads(output.read_text())["frames"] == 100
    [line] = [line for line in said.splitlines() if "voltage bias" in line]
    before, after = map(float, line.split()[-2:])
    assert after < 1.2 * before < 0.4


@pytest.mark.parametrize(("top", "visits", "end"), [(127, 3, 127 / 128), (127, 2, None), (126, 3, None)])
def test_a_coarse_reading_that_returns_to_the_end_of_its_register_clips(top, visits, end):
    extremes, channel = Extremes(1), Channel("I", "BAT", "OUT", "I", "current", resolution=1 / 128)
    for counts in [3, 90, top, top, 40] * visits:
        extremes.observe(np.array([-counts / 128]))
    assert extremes.range_of(0, channel, None) == end


@pytest.mark.parametrize(("step", "end"), [(1e-4, 6.0), (0.1, None), (0.25, None)])
def test_a_reading_that_rests_only_at_its_highest_clips(step, end):
    extremes, channel = Extremes(1), Channel("I", "BAT", "OUT", "I", "current")
    for truth in np.random.default_rng(1).normal(np.tile([6.2, 6.0], 10).repeat(15), 0.08):
        extremes.observe(np.array([min(round(truth / step) * step, 6.0)]))
    assert extremes.range_of(0, channel, None) == end
