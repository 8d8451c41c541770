"""Healthy systems, measured as badly as real ones are, give no vetted fault; wrong models say why."""

import numpy as np
import pytest

from buswarden.campaigns.random_systems import random_system
from support.diagnosis import Watched, bench, settled, with_sensors

BUSY = {"load_steps": 2, "switching": 10, "orbit": 200}


@pytest.mark.parametrize(
    ("declared", "real", "plant"),
    [
        pytest.param({}, {}, {"skew": 0.45}, id="skew of half a frame"),
        pytest.param({}, {"colour": 0.8}, {}, id="undeclared colour"),
        pytest.param({"colour": 0.9, "shared": 0.6}, None, {}, id="declared colour"),
        pytest.param({}, {"resolution": 0.25}, {}, id="undeclared steps"),
        pytest.param({"resolution": 0.5, "noise": 0.05}, None, {}, id="steps larger than the noise"),
        pytest.param({"noise": 0}, {}, {}, id="zero noise declared"),
        pytest.param({}, {}, {"ideal": True}, id="no noise in the data"),
        pytest.param({"noise": 0, "offset": 0, "gain": 0}, None, {"ideal": True}, id="exact throughout"),
        pytest.param({"period": 3}, None, {}, id="slow sensors"),
    ],
)
def test_awkward_sensors_give_no_fault_and_hide_none(declared, real, plant):
    truth = None if real is None else with_sensors("spacecraft", **real)
    watched = Watched(with_sensors("spacecraft", **declared), truth=truth, life=BUSY, **plant)
    watched.run(220)
    assert watched.said("vetted") == []
    watched.plant.inject("sensor_bias", "MBSU2-2.RBI2.VIN", 6)
    watched.run(20)
    assert [location for _, location in watched.active] == ["MBSU2-2.RBI2.VIN"]


@pytest.mark.parametrize("trouble", ["dropouts", "spikes", "late flags"])
def test_awkward_telemetry_gives_no_fault(trouble):
    watched, random, earlier = Watched(life=BUSY), np.random.default_rng(1), {}
    flags = [channel.name for channel in watched.topology.channels if channel.measure == "flag"]
    analogue = [channel.name for channel in watched.topology.channels if channel.measure != "flag"]

    def tamper(values):
        if trouble == "dropouts":
            values.update(dict.fromkeys(random.choice(list(values), 20)))
        elif trouble == "spikes":
            values[random.choice(analogue)] += random.normal(0, 20)
        else:
            for name in flags:
                earlier[name], values[name] = values[name], earlier.get(name, values[name])

    watched.tamper = tamper
    watched.run(220)
    assert watched.said("vetted") == []


def test_currents_from_a_cut_off_section_s_capacitors_are_no_fault():
    watched = settled()

    def slow_discharge(values):
        volts = 122 * np.exp(-(watched.plant.time - 40) / 4)
        for name in values:
            if name.startswith("PDU1-2.RPC") or name in ("PDU1-2.RBI1.VIN", "PDU1-2.RBI2.VIN"):
                values[name] += {"VIN": volts, "VOUT": volts, "I": volts / 50}.get(name.split(".")[-1], 0)

    watched.plant.command("PDU1-2.RBI1", "open")
    watched.run(1)
    watched.tamper = slow_discharge
    watched.run(40)
    assert watched.said("vetted") == []


@pytest.mark.parametrize("ohms", [0, 1e-6, 1e-3, 1, 1e3])
def test_any_resistance_is_ordinary(ohms):
    watched = settled(bench(ohms=ohms))
    watched.plant.inject("sensor_bias", "BAR.IN.VIN", 3)
    watched.run(5)
    assert watched.active == [("sensor_bias", "BAR.IN.VIN")]


def test_the_start_up_check_passes_on_a_true_model():
    assert settled().engine.state()["startup"] == {"status": "agrees", "findings": []}


@pytest.mark.parametrize(("factor", "hint"), [(-1, "`scale` of -1"), (1000, "another unit")])
def test_a_miswired_sensor_is_named_with_its_remedy(factor, hint):
    watched = Watched()
    watched.tamper = lambda values: values.update({"MBSU1-X.RBI4.I": factor * values["MBSU1-X.RBI4.I"]})
    watched.run(15)
    assert watched.active == [("sensor_scale", "MBSU1-X.RBI4.I")]
    startup = watched.engine.state()["startup"]
    assert startup["status"] == "disagrees"
    assert hint in watched.fault["summary"]
    assert any(hint in finding for finding in startup["findings"])


def test_the_start_up_check_names_understated_noise_and_a_wrong_resistance():
    noisy = settled(truth=with_sensors("spacecraft", noise=0.8)).engine.state()["startup"]
    assert noisy["status"] == "disagrees"
    assert "times as noisy" in noisy["findings"][0]
    watched = Watched(bench(ohms=0.02), truth=bench(ohms=0.3))
    watched.run(15)
    assert watched.engine.state()["startup"]["status"] == "disagrees"
    assert "BAT.OUT--BAR.IN" in [it["location"] for it in (watched.fault, *watched.fault["alternatives"])]


def test_a_system_with_no_meter_is_followed_and_said_to_be_unchecked():
    watched = Watched(random_system(np.random.default_rng(1), ring=True, fitted=0.0), life=BUSY)
    watched.run(100)
    state = watched.engine.state()
    assert (watched.events, state["coverage"]) == ([], {"checked": 0, "sensors": 0})
    assert state["startup"]["status"] == "cannot_tell"
