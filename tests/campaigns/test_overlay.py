"""Faults laid over a recording: what is laid, and how it is counted."""

import json

import numpy as np
import pytest

from buswarden.campaigns.overlay import OverlayCase, judge, onsets, some_of, tally
from buswarden.campaigns.overlay_faults import spoilt
from buswarden.errors import InputError
from buswarden.operations.probes.engine import ProbingEngine
from buswarden.plant.scenario import Scenario, ScenarioRun
from buswarden.recordings.frames import RecordedFrame
from buswarden.topology.channels import Channel
from support.command import buswarden
from support.plants import FEEDER, feeder

BLAMED, PAIR = "PANEL.A.VOUT", ("MAIN.F1.VIN", "PANEL.B.I")
SCENARIO = {
    "version": 1,
    "duration": 50,
    "events": [
        {"at": 20, "inject": {"kind": "sensor_bias", "location": BLAMED}},
        {"at": 0, "command": {"target": "MAIN.F2", "action": "open"}},
    ],
}


@pytest.fixture(scope="module")
def frames():
    return [RecordedFrame(*frame) for frame in ScenarioRun(feeder(), Scenario.model_validate(SCENARIO))]


@pytest.mark.parametrize(
    ("kind", "readings"),
    [
        ("zero", [-1, -1, -1]),
        ("scale", [7.2, 8, 8.8]),
        ("frozen", [9, 9, 9]),
        ("bias", [11, 12, 13]),
        ("drift", [9.1, 10.3, 11.7]),
        ("intermittent", [11, 12, 11]),
    ],
)
def test_each_kind_in_physical_units_with_gaps_and_codes_kept(kind, readings):
    channel = Channel("V", "U", "P", "V", "voltage", scale=-0.001, zero=1.0, no_value=(65535,))
    samples = np.array([-10000, np.nan, -11000, 65535, np.nan, np.nan, -12000])
    laid = spoilt(channel, samples, kind, np.random.default_rng(0))
    assert laid[[0, 2, 6]] * -0.001 - 1 == pytest.approx(readings)
    assert laid[3] == 65535 and np.isnan(laid[[1, 4, 5]]).all()


def test_noise_is_a_tenth_of_the_reading():
    laid = spoilt(
        Channel("V", "U", "P", "V", "voltage"), np.full(2000, 50.0), "noise", np.random.default_rng(0)
    )
    assert (laid.mean(), laid.std()) == pytest.approx((50, 5), rel=0.05)


def test_a_copied_engine_says_what_a_whole_replay_does_however_often_it_is_used(frames):
    [onset], case = onsets(feeder(), frames, [36], 1, 15), OverlayCase("scale", PAIR)
    engine = ProbingEngine(feeder())
    for frame in frames[:36]:
        engine.step_array(*frame)
    laid = zip(frames[36:], onset.samples(case), strict=True)
    replayed = [
        event for frame, row in laid for event in engine.step_array(frame.time, row, frame.unit_times)
    ]
    onset.events(OverlayCase("zero", PAIR))
    assert replayed and onset.events(case) == replayed


def test_dead_sensors_and_those_blamed_anyway_get_no_fault(frames):
    [onset] = onsets(feeder(), frames, [], 1, 15)
    live = onset.live_sensors()
    assert onset.time == 36 and BLAMED in live and not {"RADIO.IN.V", "MAIN.F2.I", "MAIN.F1.STATE"} & {*live}
    cases = onset.cases([BLAMED, *PAIR], ["zero"], [1, 2])
    assert [case.sensors for case in cases] == [PAIR[:1], PAIR[1:], PAIR]
    few = some_of(onset.cases(live, ["zero", "bias"], [1, 2]), 4)
    assert len({(case.kind, len(case.sensors)) for case in few}) == 4


@pytest.mark.parametrize(("times", "allowed"), [([2], 5), ([40, 51], 5), ([float("nan")], 5), ([], 45)])
def test_a_fault_needs_frames_on_both_sides(frames, times, allowed):
    with pytest.raises(InputError, match="needs"):
        next(onsets(feeder(), frames, times, 1, allowed))


def test_counting():
    def said(time, name, location, confidence, *others):
        fault = {"id": name, "kind": "sensor_stuck", "location": location, "confidence": confidence}
        fault["alternatives"] = [{"kind": "sensor_bias", "location": other} for other in others]
        return {"time": time, "event": "vetted", "fault": fault}

    both = [said(11, "1", "A", 0.99), said(13, "2", "C", 0.6, "B"), said(14, "3", "OLD", 1.0)]
    runs = both, both[:1], [*both, said(15, "4", "D", 0.5)], [both[0], said(12, "2", "C", 0.97, "B")]
    outcomes = [judge(OverlayCase("zero", ("A", "B")), 10, events, {("sensor", "OLD")}) for events in runs]
    assert [(it["right"], it["missed"], it["diagnose"]) for it in outcomes] == [
        (True, [], 3),
        (False, ["B"], None),
        (False, [], 3),
        (False, [], 2),
    ]
    unseen = judge(OverlayCase("zero", ("A", "B")), 10, both[:1], set(), unchecked={"B"})
    assert list(tally([*outcomes, unseen])) == [
        ["zero", "2", "4", "1", "3", "2", "1"],
        ["unchecked", "2", "1", "0", "0", "0", "0"],
    ]


def test_the_command(tmp_path):
    topology, scenario, recording = (tmp_path / name for name in ("site.json", "scenario.json", "run.csv"))
    topology.write_text(json.dumps(FEEDER))
    scenario.write_text(json.dumps(SCENARIO))
    buswarden("simulate", topology, scenario, recording)
    command = "overlay", topology, recording, "--allowed", 8, "--kind", "zero"
    cases = json.loads(buswarden(*command, "--together", 2, "--sample", 2, "--json"))["cases"]
    assert [(case["at"], len(case["sensors"])) for case in cases] == [(43, 2), (43, 2)]
    story = buswarden(*command, "--sensor", PAIR[0], "--events")
    assert story.index(f"zero on {PAIR[0]} at 43 s") < story.index("vetted") < story.index("ALL NAMED")
    with pytest.raises(AssertionError, match=r'(?s)exited 2.*did you mean "frozen"'):
        buswarden(*command, "--kind", "frozn")
