"""The harness itself: what it inserts, and that it notices diagnosis failing."""

from collections import Counter

import pytest

from buswarden.campaigns import procedures
from buswarden.campaigns.catalogue import SEQUENCE, TYPES
from buswarden.campaigns.experiments import Trial, plan, run_trial, trials_of
from buswarden.campaigns.figures import figures_of
from buswarden.campaigns.rig import Rig
from buswarden.campaigns.summary import problems_of
from buswarden.operations.probes.engine import ProbingEngine
from buswarden.topology import Topology
from buswarden.topology.loading import parse_topology
from support.feeder import feeder, feeder_document


def test_the_single_faults_of_the_spacecraft():
    counts = Counter(trial.type for trial in trials_of(Topology.load("spacecraft"), "single"))
    assert counts == {
        "trip": 82,
        "stuck open": 34,
        "stuck closed": 12,
        "input voltage bias": 54,
        "output voltage bias": 56,
        "input current bias": 8,
        "output current bias": 56,
        "stale unit": 28,
        "20 ohm short": 26,
    }


@pytest.mark.parametrize(
    ("system", "volts", "amperes"), [("spacecraft", 6, 7.5), ("sensor-node", 0.25, 0.02)]
)
def test_ramps_and_bursts_are_sized_to_the_system(system, volts, amperes):
    rig = Rig(Topology.load(system), [1])
    for name, largest in (("ramped voltage bias", volts), ("current bias in bursts", amperes)):
        sizes = [TYPES[name].size_at(rig.places, at) for at in TYPES[name].locations(rig.plant, rig.places)]
        assert max(sizes) == pytest.approx(largest)


@pytest.mark.parametrize(
    ("name", "halfway", "mean"), [("ramped leak", {0.5}, 0.25), ("leak in bursts", {0, 1}, 0.3)]
)
def test_a_recipe_gives_its_fault_a_course(name, halfway, mean):
    rig = Rig(Topology.load("sensor-node"), [1])
    rig.insert(TYPES[name], "mast_cable", 15)
    [fault] = rig.plant.faults
    strengths = [fault.strength for _ in rig.frames_until(150)]
    assert strengths[-1] in halfway
    assert sum(strengths) / 150 == pytest.approx(mean, abs=0.08)


def test_only_what_the_true_state_allows_is_drawn():
    rig = Rig(feeder(), [1])
    assert TYPES["stuck open"].locations(rig.plant, rig.places) == ["BAR.IN", "BAR.OUT"]
    rig.insert(TYPES["trip"], "BAR.OUT", 15)
    rig.insert(TYPES["input current bias"], "HEATER.IN.I", 15)
    possible = {name: TYPES[name].locations(rig.plant, rig.places) for name in TYPES}
    assert possible["trip"] == ["BAR.IN", "BAR.LAMP"]
    assert possible["stuck open"] == ["BAR.IN"]
    assert possible["20 ohm short"] == ["FEED"]
    assert possible["input current bias"] == possible["stuck closed"] == []


def test_a_plain_relay_cannot_trip_and_a_unit_with_no_sensors_cannot_go_stale():
    document = feeder_document()
    document["units"][0]["ports"]["OUT"]["sensors"] = []
    document["units"][1]["ports"]["LAMP"]["sensors"] = ["STATE"]
    cases = {(trial.type, trial.location) for trial in trials_of(parse_topology(document), "single")}
    assert {("trip", "BAR.IN"), ("stale unit", "BAR")} <= cases
    assert not {("trip", "BAR.LAMP"), ("stale unit", "BAT")} & cases


def test_types_are_drawn_evenly_however_many_places_they_have():
    rig = Rig(Topology.load("spacecraft"), [1])
    possible = procedures._possible(rig)
    counts = Counter(procedures._draw(rig, possible)[0] for _ in range(3500))
    assert set(counts) == set(SEQUENCE) and len(counts) == 7
    assert all(430 < count < 570 for count in counts.values())


def test_a_sequence_leaves_out_faults_inside_stale_units():
    results = [run_trial(feeder(), 1, Trial("markov", number)) for number in range(1, 4)]
    for result in results:
        stale = set()
        for fault in result["faults"]:
            assert fault["location"].split(".")[0] not in stale
            stale |= {fault["location"]} if fault["kind"] == "stale_data" else set()
        assert result["in_a_row_counting_masked"] <= result["in_a_row"] <= len(result["faults"])
    assert any(result["in_a_row_counting_masked"] < result["in_a_row"] for result in results)


def test_a_pair_begins_within_one_second():
    for number in range(1, 6):
        first, second = run_trial(feeder(), 1, Trial("pairs", number))["faults"]
        assert 60 < first["inserted_at"] < second["inserted_at"] < 61


def test_a_slice_holds_trials_of_the_whole_and_every_type():
    whole, some = plan(feeder(), ["single"], 3), plan(feeder(), ["single"], 3, sample=8)
    assert len(some) == 8 and set(some) < set(whole)
    assert {trial.type for trial in some} == {trial.type for trial in whole}


def test_the_soak_adds_up_to_its_hours():
    assert [trial.hours for trial in trials_of(feeder(), "soak", 7.5)] == [3, 3, 1.5]


def test_silent_diagnosis_scores_nothing(monkeypatch):
    monkeypatch.setattr(ProbingEngine, "step_array", lambda *_: [])
    single = run_trial(feeder(), 1, trials_of(feeder(), "single")[0])
    assert [problem for problem, _ in problems_of(single)] == ["missed"]
    sequence = run_trial(feeder(), 1, Trial("markov", 1))
    assert (sequence["in_a_row"], sequence["ended_by"]) == (0, "miss")


def test_a_false_fault_ends_a_sequence_and_spoils_a_soak(monkeypatch):
    real = ProbingEngine.step_array
    lie = {"id": "x", "kind": "unexplained", "location": "BAR", "size": None, "alternatives": []}

    def lying(engine, time, *arrays):
        return real(engine, time, *arrays) + [{"time": time, "event": "vetted", "fault": lie}] * (time == 80)

    monkeypatch.setattr(ProbingEngine, "step_array", lying)
    sequence = run_trial(feeder(), 1, Trial("markov", 1))
    assert (sequence["in_a_row"], sequence["ended_by"]) == (1, "false fault")
    soak = run_trial(feeder(), 1, Trial("soak", 1, hours=0.03))
    assert {it["name"]: it["value"] for it in figures_of("soak", [soak], 1)}["false faults"] == 1


@pytest.mark.parametrize("experiment", ["single", "pairs", "markov"])
def test_a_crash_counts_against_diagnosis(monkeypatch, experiment):
    monkeypatch.setattr(ProbingEngine, "step_array", lambda *_: 1 / 0)
    result = run_trial(feeder(), 1, trials_of(feeder(), experiment)[0])
    assert "ZeroDivisionError" in result["error"]
    figures = figures_of(experiment, [result], 1)
    assert (figures[-1]["name"], figures[-1]["value"]) == ("crashes", 1)
    assert experiment == "markov" or (figures[0]["value"], figures[0]["of"]) == (0, 1)
