"""NASA Ames' ADAPT hardware runs, replayed as a user would, against NASA's injection records."""

import json
from functools import cache

import pytest

from support.system import run_buswarden

RUNS = [f"adapt-{run}.csv" for run in (304, 306, 308, 310, 311, 442, 443, 451)]
RUNS += [f"adapt-lite-{run}.csv" for run in ("1127_014f", "1127_020f", "1127_023f", "1151")]
GAUGES = ("LT500", "ST516")


@cache
def verdicts(path):
    result = run_buswarden("replay", "adapt-lite" if "lite" in path.name else "adapt", path, "--json")
    assert result.returncode == 0, result.stderr
    return [e for e in map(json.loads, result.stdout.splitlines()) if e["event"] in ("vetted", "revised")]


def is_exact(event, label):
    fault = event["fault"]
    same_kind = fault["kind"] == label["kind"] or fault["kind"][:7] == label["kind"][:7] == "sensor_"
    same_place = fault["location"].split(".")[-1] == label["component"]
    return same_kind and same_place and len(fault["alternatives"]) <= 2 and event["time"] >= label["time"]


@pytest.mark.parametrize("run", RUNS)
def test_every_labelled_fault_is_exact_and_nothing_else_is_vetted(outside_data, run):
    labels = json.loads((outside_data / "adapt" / "labels.json").read_text())[run]
    events = verdicts(outside_data / "adapt" / run)
    assert all(any(is_exact(event, label) for label in labels) for event in events)
    for label in labels:
        own = [event for event in events if is_exact(event, label)]
        assert own, label
        if "lite" not in run and label["component"] not in GAUGES:
            assert own[0]["time"] - label["time"] <= 5
        assert own[-1]["fault"]["kind"] == label["kind"]
        if "size" in label:
            assert own[-1]["fault"]["size"] == pytest.approx(label["size"], rel=0.2)
