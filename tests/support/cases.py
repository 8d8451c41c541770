"""Running a folder of tests/cases through the command line, and judging its events.

A folder holds `topology.json` or a monitor's `spec.json`, a recording `run.*` or a `scenario.json`, and
`expected.json`, which is an `Expected`.
"""

import json
import math
import re

import pytest
from pydantic import BaseModel, Field

from support.command import buswarden


class ExpectedFault(BaseModel, extra="forbid"):
    """It must lead a vetted fault by the time `by`, and still lead it at its last event.

    The `sensor_…` kinds count as one, `sensor_stuck` aside. The fields from `size` on are checked at `by`.
    """

    kind: str
    location: str
    after: float = -math.inf  # Not vetted before this.
    by: float = math.inf
    until: float | None = None  # Stands from `by` to this.
    cleared_by: float | None = None
    lasts: bool = False  # Is active at the end.
    as_good: list[dict[str, str]] = Field([], alias="or")  # Other kinds and locations.
    exact: bool = False  # Has this very kind, at `by` and up to `until`.
    outright: bool = False  # Vetted once, and under this kind and location.
    size: float | None = None
    size_tolerance: float = 0.2  # Relative.
    confidence: float = 0  # Surer than this.
    severity: str | None = None
    alternatives: list[tuple[str, str]] | None = None  # Kinds and locations.
    summary: str = ""  # A piece of it.
    evidence: bool | str = False  # Lists some, or has this text in it.

    def leads(self, event):
        fault = event["fault"]
        answers = [
            (self.kind, self.location),
            *((other["kind"], other["location"]) for other in self.as_good),
        ]
        return any((_family(fault["kind"]), fault["location"]) == (_family(kind), at) for kind, at in answers)


class Expected(BaseModel, extra="forbid"):
    trouble: str = Field(min_length=1)  # What is really going on.
    topology: str | None = None  # A shipped name, in place of the file.
    calibrate: str | None = None  # A recording to calibrate from first.
    faults: list[ExpectedFault]
    tolerated: list[str] = []  # Kinds that may be vetted too. Any other vetted fault is false.
    never: list[str] = []  # Kinds that must not lead at any moment.
    flags: list[str] = []  # For `replay`.
    frames: int | None = None
    most_events: float = math.inf  # Vetted, revised and cleared ones.
    most_vetted: float = math.inf


def read_expected(folder):
    return Expected.model_validate_json((folder / "expected.json").read_bytes())


def check_case(folder, scratch):
    expected = read_expected(folder)
    command = [*_prepare(folder, expected, scratch), *expected.flags]
    judge(expected, [json.loads(line) for line in buswarden(*command, "--json").splitlines()])
    if expected.frames is not None:
        assert _count_frames(command, scratch) == expected.frames


def judge(expected, events):
    told = [event for event in events if event["event"] in ("vetted", "revised", "cleared")]
    story = "\n".join([expected.trouble, *map(_describe, told)])
    lives = {}
    for event in told:
        lives.setdefault(event["fault"]["id"], []).append(event)
    for fault in expected.faults:
        names = [name for name, life in lives.items() if fault.leads(life[-1])]
        assert names, f"no fault ends as {fault.kind} at {fault.location}\n{story}"
        _judge_life(fault, lives.pop(names[0]), f"{fault.kind} at {fault.location}\n{story}")
    false = {event["fault"]["kind"] for life in lives.values() for event in life} - set(expected.tolerated)
    assert not false, f"false: {sorted(false)}\n{story}"
    assert not {event["fault"]["kind"] for event in told} & set(expected.never), f"misnamed\n{story}"
    assert len(told) <= expected.most_events, f"too many events\n{story}"
    assert sum(e["event"] == "vetted" for e in told) <= expected.most_vetted, f"vetted too often\n{story}"


def _judge_life(fault, life, story):
    so_far = [event for event in life if event["time"] <= fault.by]
    assert life[0]["time"] > fault.after, f"early: {story}"
    assert any(map(fault.leads, so_far)), f"late: {story}"
    _judge_details(fault, so_far[-1]["fault"], story)
    if fault.outright:
        vetted = [(e["fault"]["kind"], e["fault"]["location"]) for e in life if e["event"] == "vetted"]
        assert vetted == [(fault.kind, fault.location)], f"not outright: {story}"
    if fault.until is not None:
        for event in [so_far[-1], *(e for e in life if fault.by < e["time"] <= fault.until)]:
            assert event["event"] != "cleared", f"cleared early: {story}"
            assert fault.leads(event), f"lost its lead: {story}"
            assert not fault.exact or event["fault"]["kind"] == fault.kind, f"renamed: {story}"
    assert not fault.lasts or life[-1]["event"] != "cleared", f"did not last: {story}"
    if fault.cleared_by is not None:
        assert life[-1]["event"] == "cleared", f"not cleared: {story}"
        assert life[-1]["time"] <= fault.cleared_by, f"cleared late: {story}"


def _judge_details(fault, found, story):
    assert not fault.exact or found["kind"] == fault.kind, f"kind: {story}"
    if "size" in fault.model_fields_set:
        size = fault.size and pytest.approx(fault.size, rel=fault.size_tolerance)
        assert found["size"] == size, f"size: {story}"
    assert found["confidence"] > fault.confidence, f"confidence: {story}"
    assert fault.severity in (None, found["severity"]), f"severity: {story}"
    others = [(other["kind"], other["location"]) for other in found["alternatives"]]
    assert fault.alternatives in (None, others), f"alternatives are {others}: {story}"
    assert fault.summary in found["summary"], f"summary is {found['summary']!r}: {story}"
    checks = [each["check"] for each in found["evidence"]]
    wanted = "" if fault.evidence is True else fault.evidence
    assert not fault.evidence or any(wanted in it for it in checks), f"evidence is {checks}: {story}"


def _prepare(folder, expected, scratch):
    """Simulates and calibrates as the case asks, and returns the command that diagnoses it."""
    recordings = sorted(folder.glob("run.*"))
    if (folder / "spec.json").exists():
        return ["monitor", folder / "spec.json", *recordings]
    topology = expected.topology or folder / "topology.json"
    if not recordings:
        recordings = [scratch / "run.csv"]
        buswarden("simulate", topology, folder / "scenario.json", *recordings)
    if expected.calibrate is None:
        return ["replay", topology, *recordings]
    buswarden("calibrate", topology, folder / expected.calibrate, "-o", scratch / "calibration.json")
    return ["replay", topology, *recordings, "--calibration", scratch / "calibration.json"]


def _count_frames(command, scratch):
    if command[0] == "monitor":
        buswarden(*command, "--estimates", scratch / "estimates.csv")
        return len((scratch / "estimates.csv").read_text().splitlines()) - 1
    [count] = re.findall(r"^([\d,]+) frames? from ", buswarden(*command), re.MULTILINE)
    return int(count.replace(",", ""))


def _family(kind):
    return "sensor" if kind.startswith("sensor_") and kind != "sensor_stuck" else kind


def _describe(event):
    words = "{id} {kind} at {location}, size {size}, confidence {confidence:.2f}".format(**event["fault"])
    return f"{event['time']:>8g} {event['event']:8} {words}"
