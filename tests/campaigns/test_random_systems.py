"""The experiments that draw their own systems: what they set up, and how they count."""

import json
import shlex

import numpy as np
import pytest

from buswarden.campaigns.experiments import Trial, find_trial, plan, run_trial
from buswarden.campaigns.habits import WAYS, declaring, draw_habits
from buswarden.campaigns.meter_trials import CONDITIONS, MeterTrial, meters_table
from buswarden.campaigns.random_systems import random_system
from buswarden.campaigns.reliability import ReliabilityTrial, reliability_table
from buswarden.campaigns.scoring import TrueFault, false_vettings, judged_verdicts
from buswarden.errors import InputError
from buswarden.plant.plant import Plant
from support.feeder import feeder
from support.system import run_buswarden

LEAK, BIAS = ("high_impedance_short", "L"), ("sensor_bias", "A.I")
TRUTHS = [TrueFault("leak", *LEAK, 20.0, start=10, end=40)]


def event(time, what, leader, *others, name="f-1", confidence=0.99, severity="warning"):
    fault = {"id": name, "kind": leader[0], "location": leader[1], "size": 1.0, "severity": severity}
    fault |= {"confidence": confidence, "alternatives": [{"kind": k, "location": at} for k, at in others]}
    return {"time": time, "event": what, "fault": fault}


@pytest.mark.parametrize("seed", range(6))
def test_a_random_system_feeds_every_load_in_sun_and_eclipse(seed):
    ring = bool(seed % 2)
    whole, thin = (random_system(np.random.default_rng(seed), ring=ring, fitted=share) for share in (1, 0.4))
    assert 9 <= len(whole.units) <= 14 and len(whole.connections) == len(whole.units) - 1 + ring
    counts = [sum(channel.is_electrical for channel in it.channels) for it in (whole, thin)]
    assert counts[1] == round(0.4 * counts[0])
    plant = Plant(whole)
    for light in (1, 0):
        plant.set_sun(light, 0)
        plant.advance(3)
        assert all(plant.truth.powered.values()) and (plant.truth.output["ARRAY"] > 1) == light


def test_each_way_has_its_own_habit_and_a_declaration_says_it_all():
    random = np.random.default_rng(3)
    system, seen = random_system(random, ring=True), {}
    for way in WAYS:
        habits = draw_habits(system, way, random)
        seen[way] = {name for it in habits.values() for name in it.model_dump(exclude_defaults=True)}
        for channel in declaring(system, habits).channels:
            said = habits[channel.name].declaration(channel) if channel.port else {}
            assert {name: getattr(channel, name) for name in said} == said
    mixed = seen.pop("mixed")
    assert seen == {
        "change-held": {"hold", "report_step", "rows"},
        "change-sparse": {"hold", "report_step"},
        "polled-held": {"period", "phase", "rows"},
        "polled-sparse": {"period", "phase"},
        "smoothed": {"lag"},
        "late": {"delay"},
        "unsigned": {"magnitude"},
        "clipped": {"range"},
        "coded": {"no_value"},
        "prompt": set(),
    }
    assert mixed >= {"hold", "period", "rows", "lag", "delay", "magnitude", "no_value"}


def test_the_conditions_hear_the_same_samples():
    rigs = [MeterTrial([1, 2], f"mixed/{condition}").rig for condition in CONDITIONS[:2]]
    first, second = ([values for _, values, _ in rig.frames_until(12)] for rig in rigs)
    assert np.array_equal(first, second, equal_nan=True) and np.isnan(first).any()


def test_an_eclipse_is_dark():
    rig = ReliabilityTrial([1], "leak/eclipse").rig
    assert len(list(rig.frames_until(2))) == 2 and rig.plant.truth.sun == 0


def test_plans():
    soak = plan(None, ["meters-soak"], 1, hours=2.5, match="/declared")
    assert [(it.system, it.hours) for it in soak] == [(0, 1), (1, 1), (2, 0.5)]
    assert len({it.type for it in plan(None, ["meters"], 1, sample=33)}) == len(WAYS) * len(CONDITIONS)
    with pytest.raises(InputError, match="leave out the topology"):
        plan(feeder(), ["meters"], 1)
    with pytest.raises(InputError, match="needs a topology"):
        plan(None, ["single"], 1)


def test_a_false_fault_counts_each_time_that_it_comes_back():
    events = [
        event(2, "vetted", LEAK),
        event(3, "revised", LEAK, severity="critical"),
        event(5, "cleared", LEAK),
        event(12, "vetted", BIAS),
        event(14, "revised", LEAK),
        event(42, "cleared", LEAK),
        event(50, "suspected", BIAS, name="f-2"),
        event(60, "vetted", LEAK),
    ]
    false = false_vettings(events, TRUTHS)
    assert [(it["time"], it["critical"]) for it in false] == [(2, True), (60, False)]
    faults = [{"right": right, "drawn": True} for right in (True, True, False)]
    trial = {
        "setting": "late/undeclared",
        "seconds": 2400,
        "counted_from": 600,
        "faults": faults,
        "false": false,
    }
    assert meters_table("meters", [trial])["lines"] == [["late", "undeclared", 1, 3, 2, 0.5, 2, 4.0, 1]]


def test_verdicts_are_counted_in_their_bands():
    events = [
        event(5, "vetted", LEAK, name="early", confidence=1.0),
        event(6, "cleared", LEAK, name="early"),
        event(12, "vetted", BIAS, LEAK, confidence=0.8),
        event(20, "revised", LEAK, confidence=0.95),
        event(21, "vetted", BIAS, name="f-2", confidence=0.96),
    ]
    assert reliability_table([{"verdicts": judged_verdicts(events, TRUTHS)}])["lines"] == [
        ["as first vetted", "95% to 100%", 2, 0.98, 0, 0],
        ["as first vetted", "70% to 85%", 1, 0.8, 0, 1],
        ["at the end", "95% to 100%", 2, 0.955, 0.5, 0.5],
    ]


def test_the_command_needs_no_topology_and_a_trial_runs_again_alone(tmp_path):
    options = "-e reliability,meters-soak --hours 0.01 --sample 1 --workers 1 --out"
    done = run_buswarden("campaign", *shlex.split(options), tmp_path)
    assert done.returncode == 0 and "by confidence" in done.stdout
    assert "by way of reporting" in (tmp_path / "report.html").read_text(encoding="utf-8")
    thinned, soak = json.loads((tmp_path / "results.json").read_text())["trials"]
    assert (thinned["error"], soak["error"], soak["seconds"]) == (None, None, 36)
    again = json.loads(run_buswarden("campaign", "--trial", thinned["id"], "--json").stdout)
    assert {key: again[key] for key in thinned} == thinned and again["topology"]["units"]


def test_unsigned_ammeters_are_learnt_on_a_ring_whose_slightest_current_turns():
    trial = run_trial(None, 21, find_trial(None, "meters/89"))
    assert trial["setting"] == "unsigned/undeclared"
    assert trial["false"] == []
    assert [fault["right"] for fault in trial["faults"]] == [True] * 6


def test_a_habit_may_be_learnt_in_the_same_scan_as_a_fault_is_found():
    trial = Trial("meters-soak", 74, "mixed/undeclared", hours=0.001, system=24)
    assert run_trial(None, 23, trial)["error"] is None


def test_an_ammeter_first_taken_for_a_mismatch_is_still_learnt_to_have_no_sign():
    trial, notes = MeterTrial([77, 31], "mixed/undeclared"), {}
    trial.perform(0.3, notes)
    assert notes["false"] == []
