"""Each kind of fault does what its name says, and goes away when it is repaired."""

import numpy as np
import pytest

from buswarden.errors import InputError
from buswarden.plant import effects
from buswarden.plant.plant import Plant
from support.plants import as_frame, feeder, ored

SWITCH = {"sensors": ["VIN", "VOUT", "I", "STATE", "TRIP", "CMD"]}
HEAT = {"gauges": [{"name": "HEAT", "quantity": "temperature", "range": [0, 40]}]}


@pytest.fixture
def plant():
    return Plant(feeder({"PANEL.A": SWITCH, "CELLS": HEAT}), ideal=True)


def frame(plant, seconds=1):
    plant.advance(seconds)
    return as_frame(plant.topology, plant.sample())


def series(plant, channel, frames):
    return np.array([frame(plant).get(channel, np.nan) for _ in range(frames)])


def efficiency(f):
    return -f["DCDC.OUT.V"] * f["DCDC.OUT.I"] / (f["DCDC.IN.V"] * f["DCDC.IN.I"])


EFFECTS = [
    ("sensor_bias", "PANEL.A.I", -6, lambda f, was: f["PANEL.A.I"] - was["PANEL.A.I"], -6),
    ("sensor_drift", "PANEL.A.I", 0.1, lambda f, was: f["PANEL.A.I"] - was["PANEL.A.I"], 1),
    ("sensor_scale", "PANEL.A.I", 0.2, lambda f, was: f["PANEL.A.I"] / was["PANEL.A.I"], 1.2),
    ("sensor_stuck", "PANEL.A.I", 7, lambda f, _: f["PANEL.A.I"], 7),
    ("sensor_stuck", "PANEL.A.STATE", None, lambda f, _: (f["PANEL.A.STATE"], f["PANEL.A.CMD"]), (0, 1)),
    ("switch_stuck_open", "PANEL.A", None, lambda f, _: (f["PANEL.A.STATE"], f["PANEL.A.I"]), (1, 0)),
    ("short_circuit", "PANEL.A", None, lambda f, _: (f["PANEL.A.TRIP"], f["PANEL.A.VOUT"]), (1, 0)),
    (
        "high_impedance_short",
        "FEED",
        20,
        lambda f, _: f["PANEL.IN.VOUT"] / (f["MAIN.F1.I"] + f["PANEL.IN.I"]),
        19.96,
    ),
    (
        "line_resistance",
        "FEED",
        1,
        lambda f, _: (f["MAIN.F1.VOUT"] - f["PANEL.IN.VOUT"]) / f["MAIN.F1.I"],
        1.05,
    ),
    ("stale_data", "PANEL", None, lambda f, was: f["PANEL.TIME"] - was["PANEL.TIME"], 0),
    ("missing_data", "PANEL", None, lambda f, _: sum(name.startswith("PANEL") for name in f), 0),
    ("source_failure", "ARRAY", None, lambda f, _: (f["ARRAY.OUT.I"], f["ARRAY.ENABLED"]), (0, 1)),
    ("converter_failure", "DCDC", None, lambda f, _: (f["DCDC.IN.I"], f["DCDC.OUT.I"]), (0, 0)),
    ("converter_efficiency", "DCDC", 0.7, lambda f, _: efficiency(f), 0.7),
    ("component_ageing", "ARRAY", 1, lambda f, _: (126 - f["ARRAY.OUT.V"]) / f["ARRAY.OUT.I"], 0.1),
    ("load_failure", "RADIO", None, lambda f, _: f["RADIO.IN.I"], 0),
    ("load_change", "PUMP", 0.5, lambda f, _: f["PANEL.B.I"] * f["PANEL.B.VOUT"] / 600, 1.5),
    ("limit", "HEAT", 60, lambda f, _: f["HEAT"], 60),
    ("limit", "RADIO.IN.V", 20, lambda f, _: (f["RADIO.IN.V"], f["RADIO.IN.I"]), (20, -14)),
    ("limit", "PANEL.A.I", 9, lambda f, _: f["PANEL.A.I"], 9),
]


@pytest.mark.parametrize(("kind", "location", "size", "measure", "expected"), EFFECTS)
def test_its_effect_and_repair(plant, kind, location, size, measure, expected):
    was = frame(plant)
    plant.inject(kind, location, size)
    assert measure(frame(plant, 10), was) == pytest.approx(expected, abs=0.02)
    assert len(plant.remove(kind, location)) == 1
    healthy = {name: value for name, value in frame(plant).items() if not name.endswith(".TIME")}
    assert healthy == pytest.approx({name: was[name] for name in healthy}, abs=0.02)


@pytest.mark.parametrize("kind", effects.EFFECTS)
@pytest.mark.parametrize("profile", ["abrupt", "incipient", "intermittent"])
def test_every_kind_shows_under_every_profile(kind, profile):
    cells = {"CELLS": {"cells": ["c1", "c2"]}} if kind.startswith("cell_") else {}
    healthy, faulty = plants = [Plant(ored() if "diode" in kind else feeder(cells), seed=1) for _ in range(2)]
    location = {"short_circuit": "FEED", "limit": "PANEL.A.I"}.get(kind, faulty.locations(kind)[0])
    faulty.inject(kind, location, 9 if kind == "limit" else None, profile, ramp=10)
    if kind == "switch_stuck_closed":
        for plant in plants:
            plant.command(location, "open")
    assert any(frame(healthy) != frame(faulty) for _ in range(12))


def test_a_switch_stuck_closed_reads_as_it_was_told(plant):
    plant.inject("switch_stuck_closed", "PANEL.A")
    plant.command("PANEL.A", "open")
    now = frame(plant)
    assert (now["PANEL.A.STATE"], now["PANEL.A.CMD"], round(now["PANEL.A.I"])) == (0, 0, 4)


def test_noise_has_its_sigma(plant):
    plant.inject("sensor_noise", "HEAT", 3)
    assert series(plant, "HEAT", 500).std() == pytest.approx(3, rel=0.1)


def test_an_incipient_fault_grows_to_its_size(plant):
    plant.inject("sensor_bias", "HEAT", 8, "incipient", ramp=4)
    assert series(plant, "HEAT", 6).tolist() == [22, 24, 26, 28, 28, 28]


def test_an_intermittent_fault_comes_and_goes(plant):
    plant.inject("sensor_intermittent", "HEAT", 8)
    readings = series(plant, "HEAT", 200)
    assert set(readings) == {20, 28}
    assert 30 < np.count_nonzero(np.diff(readings)) < 70


@pytest.mark.parametrize("kind", ["sensor_bias", "sensor_intermittent", "limit"])
def test_a_fault_can_grow_while_it_comes_and_goes(plant, kind):
    plant.inject(kind, "HEAT", 28 if kind == "limit" else 8, "incipient", ramp=400, cycle=20, duty=0.25)
    errors = series(plant, "HEAT", 800) - 20
    present = errors > 0
    assert present.mean() == pytest.approx(0.25, abs=0.05)
    assert errors[present] == pytest.approx(np.minimum(np.arange(1, 801) / 50, 8)[present], abs=0.03)


def test_a_duty_alone_makes_a_fault_come_and_go(plant):
    fault = plant.inject("switch_stuck_open", "PANEL.A", cycle=20, duty=0.8)
    assert fault.profile == "intermittent"
    assert (series(plant, "PANEL.A.I", 300) == 0).mean() == pytest.approx(0.8, abs=0.06)


def test_an_incipient_loss_of_data_comes_in_bursts_until_it_stays(plant):
    plant.inject("missing_data", "CELLS", profile="incipient", ramp=100)
    lost = np.isnan(series(plant, "HEAT", 120))
    assert 0 < lost[:50].mean() < lost[50:100].mean() < lost[100:].mean() == 1


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (("meltdown", "PANEL"), "unknown fault kind"),
        (("sensor_bias", "panel.a.i"), 'did you mean "PANEL.A.I"'),
        (("sensor_bias", "PANEL.A.STATE"), "voltage, current or gauge"),
        (("switch_stuck_open", "DCDC.IN"), "with a switch"),
        (("source_failure", "DCDC"), "source or battery"),
        (("high_impedance_short", "FEED", 0), "must lie between"),
        (("sensor_bias", "HEAT", float("nan")), "must lie between"),
        (("converter_efficiency", "DCDC", 80), "between 0 and 1"),
        (("sensor_bias", "HEAT", 1, "sudden"), "unknown profile"),
        (("limit", "HEAT"), "needs a size"),
        (("limit", "PANEL.A.I", -5), "no change of set points or loads"),
    ],
)
def test_a_senseless_fault_is_refused_and_leaves_no_trace(plant, fault, cause):
    before = plant.true_values
    with pytest.raises(InputError, match=cause):
        plant.inject(*fault)
    assert plant.faults == []
    assert np.array_equal(plant.true_values, before)
