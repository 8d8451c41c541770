"""Every folder here is a system, what happened to it, and what must be said of it."""

import json
from pathlib import Path

import pytest

from support.cases import Expected, check_case, judge, read_expected

HERE = Path(__file__).parent
CASES = sorted(path.parent for path in HERE.rglob("expected.json"))


@pytest.mark.parametrize("folder", CASES, ids=lambda folder: folder.relative_to(HERE).as_posix())
def test_case(folder, tmp_path):
    check_case(folder, tmp_path)


def test_every_kind_of_fault_has_a_case():
    schema = json.loads((HERE.parents[1] / "schemas" / "event.schema.json").read_text())
    kinds = set(schema["$defs"]["Fault"]["properties"]["kind"]["enum"])
    assert kinds == {fault.kind for folder in CASES for fault in read_expected(folder).faults}


def event(time, name, kind, identity="f-1"):
    fault = {"id": identity, "kind": kind, "location": "V", "size": 2.0, "confidence": 0.7}
    fault |= {"severity": "warning", "alternatives": [], "summary": "V reads high", "evidence": []}
    return {"time": time, "event": name, "fault": fault}


EVENTS = [
    event(5, "vetted", "sensor_bias"),
    event(7, "revised", "sensor_drift"),
    event(8, "vetted", "limit", "f-2"),
    event(9, "cleared", "sensor_drift"),
]


@pytest.mark.parametrize(
    ("fault", "case", "complaint"),
    [
        ({"kind": "sensor_stuck"}, {}, "no fault ends as"),
        ({"location": "I"}, {}, "no fault ends as"),
        ({"after": 5}, {}, "early"),
        ({"by": 4}, {}, "late"),
        ({"until": 9}, {}, "cleared early"),
        ({"cleared_by": 8}, {}, "cleared late"),
        ({"kind": "limit", "by": 8, "cleared_by": 20}, {}, "not cleared"),
        ({"lasts": True}, {}, "did not last"),
        ({"location": "I", "or": [{"kind": "sensor_bias", "location": "W"}]}, {}, "no fault ends as"),
        ({}, {"never": ["sensor_bias"]}, "misnamed"),
        ({"exact": True}, {}, "kind"),
        ({"kind": "sensor_bias", "exact": True, "until": 8}, {}, "renamed"),
        ({"outright": True}, {}, "not outright"),
        ({"size": 3}, {}, "size"),
        ({"size": None}, {}, "size"),
        ({"confidence": 0.8}, {}, "confidence"),
        ({"severity": "critical"}, {}, "severity"),
        ({"alternatives": [("limit", "V")]}, {}, "alternatives"),
        ({"summary": "low"}, {}, "summary"),
        ({"evidence": True}, {}, "evidence"),
        ({"evidence": "trip"}, {}, "evidence"),
        ({}, {"tolerated": []}, "false"),
        ({}, {"most_events": 3}, "too many events"),
        ({}, {"most_vetted": 1}, "vetted too often"),
    ],
)
def test_each_expectation_can_fail(fault, case, complaint):
    met = {"kind": "sensor_drift", "location": "V", "by": 6}
    rest = {"trouble": "V drifts.", "tolerated": ["limit"]}
    judge(Expected(faults=[met], **rest), EVENTS)
    with pytest.raises(AssertionError, match=f"^{complaint}"):
        judge(Expected(faults=[met | fault], **rest | case), EVENTS)
