"""Devices with their own topics, payloads and clocks."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from buswarden.central.intake.intake import TelemetryIntake
from buswarden.topology.loading import parse_topology
from buswarden.transport.inbox import Received
from support.devices import BARE, devices_topology, schedule

START = 1_800_000_000
BARE_A = {"topic": "a", "channel": "A.P.VIN"}
TIMED_B = {"topic": "b", "time": "t", "channels": {"B.P.VIN": "v"}}


class Wire:
    """An intake whose arrivals are timed by the test, in seconds after START."""

    def __init__(self, *inputs, document=None, zone=None, **top):
        units = [{"id": name, "kind": "load", "ports": {"P": {"switch": "closed"}}} for name in "AB"]
        small = {"version": 1, "name": "t", "voltage": 28, "units": units, "inputs": inputs, **top}
        self.topology, self.epoch = parse_topology(document or small), START
        self.intake, self.frames = TelemetryIntake(self.topology, lambda: self.epoch, zone), []

    def send(self, at, topic, payload, retained=False):
        data = payload if isinstance(payload, str) else json.dumps(payload)
        message = Received(topic, data.encode(), retained, at)
        admitted = [message] * self.intake.admits(message, self.intake.drops)
        self.frames += self.intake.frames(admitted, at)

    def column(self, name):
        """By seconds after START, once every frame has closed."""
        for at in (1e3, 2e3):
            self.frames += self.intake.frames([], at)
        index = self.topology.channel_index[name]
        return {f.time - START: f.samples[index] for f in self.frames if not np.isnan(f.samples[index])}

    @property
    def dropped(self):
        return {reason: count for reason, count in self.intake.drops.counts.items() if count}


@pytest.mark.parametrize(
    ("channel", "cell", "value"),
    [
        ("A.P.VIN", "24.6", 24.6),
        ("A.P.VIN", " 24,6 V\n", 24.6),
        ("A.P.I", "630 mA", 0.63),
        ("A.P.STATE", "ON", 1),
        ("A.P.STATE", "false", 0),
        ("A.P.VIN", "unavailable", None),
        ("A.P.VIN", "", None),
    ],
)
def test_a_value_is_read_as_a_cell_is_on_any_topic(channel, cell, value):
    for topic, payload in [
        ("a", cell),
        ("a", json.dumps(cell)),
        ("buswarden/t/telemetry/A", {"time": START + 1, "values": {channel: cell}}),
    ]:
        wire = Wire({"topic": "a", "channel": channel})
        wire.send(1, topic, payload)
        assert (wire.column(channel), wire.dropped) == ({} if value is None else {1: value}, {})


@pytest.mark.parametrize(
    "stamp",
    [START, str(START), START * 1000, START * 10**9, "2027-01-15T08:00:00Z", "2027-01-15 09:00:00+01:00"],
)
def test_a_time_is_read_as_a_cell_is_on_any_topic(stamp):
    own = {"time": stamp, "values": {"B.P.VIN": 5, "B.TIME": stamp}}
    for topic, payload in ("b", {"t": stamp, "v": 5}), ("buswarden/t/telemetry/B", own):
        wire = Wire(TIMED_B)
        wire.send(77, topic, payload)
        assert wire.column("B.P.VIN") == {0: 5}
        assert wire.frames[0].unit_times[1] == START


@pytest.mark.parametrize(
    ("topic", "payload", "reason", "expected"),
    [
        ("a", "12 volts or so", "not_a_number", "24.6"),
        ("a", "245 120", "not_a_number", "[0]"),
        ("a", "245,120,130", "not_a_number", "[0]"),
        ("b", '{"t": 1, "v": false}', "not_a_number", "24.6"),
        ("a", '{"v": 1}', "not_a_number", '"channels"'),
        ("b", "v=1", "not_json", '"channel"'),
        ("b", '{"t": 1, "volts": 1}', "no_match", '"B.P.VIN" at v'),
        ("b", '{"t": "noon", "v": 1}', "bad_time", "at t, a time"),
        ("buswarden/t/telemetry/a", "24.6", "unknown_unit", 'did you mean "A"'),
        ("buswarden/t/telemetry/A", "24.6", "malformed", '"inputs"'),
    ],
)
def test_a_drop_is_logged_once_with_what_was_expected(caplog, topic, payload, reason, expected):
    wire = Wire(BARE_A, TIMED_B)
    for at in range(3):
        wire.send(at, topic, payload)
    [line] = caplog.records
    assert (line.reason, line.topic, wire.dropped) == (reason, topic, {reason: 3})
    assert expected in line.expected and payload.replace(" ", "")[-5:] in line.payload.replace(" ", "")
    assert wire.intake.unheard()["A.P.VIN"] == "a"


@pytest.mark.parametrize("payload", ["245 120", "245,120", "245; 120\n", "245,0 120,0"])
def test_paths_pick_from_several_values_in_plain_text(payload):
    wire = Wire({"topic": "a", "channels": {"A.P.VIN": "[0]", "A.P.VOUT": "[1]"}})
    wire.send(1, "a", payload)
    assert (wire.column("A.P.VIN"), wire.column("A.P.VOUT"), wire.dropped) == ({1: 245}, {1: 120}, {})


@pytest.mark.parametrize(
    "path", ["id == 'a' && on || null", "id == 'a' && on || `null`", "[@][?id == 'a'] | [0].on"]
)
def test_a_path_that_chooses_a_device_keeps_false(path):
    wire = Wire({"topic": "a", "channels": {"A.P.STATE": path}})
    for at, (device, on) in enumerate([("a", True), ("b", False), ("a", False), ("b", True)]):
        wire.send(at, "a", {"id": device, "on": on})
    assert (wire.column("A.P.STATE"), wire.dropped) == ({0: 1, 2: 0}, {})


def test_a_date_without_a_zone_is_in_the_given_one_through_the_repeated_hour():
    wire, change = Wire(TIMED_B, zone="Europe/Berlin"), 1_824_944_400 - START  # 2027-10-31 01:00 UTC
    for at, stamp in enumerate(["01:59:59", "02:20:00", "02:59:59", "02:00:00", "01:00:01Z"]):
        wire.send(at, "b", {"t": f"2027-10-31 {stamp}", "v": at})
    assert wire.column("B.P.VIN") == {change + after: at for at, after in enumerate([-3601, -2400, -1, 0, 1])}


def test_every_channel_that_brings_nothing_usable_is_named_with_its_cause():
    paths = {"A.P.VIN": "v", "A.P.VOUT": "vuot", "A.P.I": "amsp", "A.P.STATE": "on", "A.P.TRIP": "tripped"}
    wire = Wire({"topic": "a", "channels": paths}, {"topic": "b", "channels": {"B.P.VIN": "v"}})

    def overdue(seconds, **changes):
        for at in seconds:
            wire.send(at, "a", {"v": 1, "vout": 1, "amps": 1, "on": "ON", "tripped": 0} | changes)
        return {name for name in wire.intake.overdue() if name in paths}

    wire.send(0, "b", {"v": None})
    wire.send(0, "b", "")
    assert wire.dropped == {}
    assert overdue(range(3)) == set()
    assert overdue(range(3, 6)) == {"A.P.VOUT", "A.P.I"}
    assert overdue(range(6, 13), on="half") == {"A.P.VOUT", "A.P.I", "A.P.STATE"}
    assert overdue(range(13, 15)) == {"A.P.VOUT", "A.P.I"}
    told = wire.intake.drops.describe("no_match")
    assert [each["expected"][-4:] for each in (told, *told["others"])] == ["amsp", "vuot"]


def test_a_retained_value_counts_only_where_it_is_said_to_hold():
    for top, taken in ({}, {}), ({"sensors": {"hold": 600}}, {1: 24}):
        wire = Wire(BARE_A, **top)
        wire.send(1, "a", "24", retained=True)
        assert (wire.column("A.P.VIN"), "retained" in wire.dropped) == (taken, not taken)


def test_of_messages_that_arrive_together_the_last_wins():
    wire = Wire(BARE_A)
    for value in "123":
        wire.send(1, "a", value)
    assert wire.column("A.P.VIN") == {1: 3}


@pytest.mark.parametrize("ahead", [0, 0.7, -30, 30, 3600, -3600, -START])
@pytest.mark.parametrize("other", [BARE_A, {"topic": "a", "time": "t", "channels": {"A.P.VIN": "v"}}])
def test_a_clock_that_is_off_is_brought_into_step(ahead, other):
    wire = Wire(other, TIMED_B)
    for at in range(1, 21):
        wire.send(at + 0.1, "a", {"t": START + at + 0.09, "v": at} if "time" in other else at)
        wire.send(at + 0.2, "b", {"t": START + at + 0.19 + ahead, "v": at})
    a, b = wire.column("A.P.VIN"), wire.column("B.P.VIN")
    # Less than a frame is believed, where every sender has a clock.
    shift = "time" in other and ahead == 0.7
    assert all(a[at] == b[at + shift] == at for at in range(3, 21))


def test_a_slow_link_is_waited_for_and_a_straggler_is_not():
    wire = Wire(BARE_A, TIMED_B)
    for at in range(2, 21):
        wire.send(at, "a", at)
        wire.send(at + 0.3, "b", {"t": START + at - 1.1, "v": at - 1})
        if at == 10:
            wire.send(at + 0.4, "b", {"t": START + 2.5, "v": -1})
    assert all(wire.column("B.P.VIN")[at] == at for at in range(4, 20))
    assert wire.dropped == {"late": 1}


@pytest.mark.parametrize(("step", "lost"), [(3600, []), (-3600, [10])])
def test_a_device_follows_summer_time(step, lost):
    wire = Wire(BARE_A, TIMED_B)
    for at in range(20):
        wire.send(at + 0.1, "b", {"t": START + at + step * (at >= 10), "v": at})
    assert wire.column("B.P.VIN") == {at: at for at in range(20) if at not in lost}


def test_dates_in_whole_seconds_may_come_faster_than_that():
    wire = Wire(BARE_A, TIMED_B, period=0.25)
    for at in np.arange(0, 5, 0.25):
        wire.send(at + 0.01, "b", {"t": START + int(at), "v": at})
    assert wire.column("B.P.VIN") == {at: at for at in np.arange(0, 5, 0.25)}


@pytest.mark.parametrize("shared", [False, True])
def test_a_stopped_clock_is_never_passed_off_as_fresh(shared):
    whole = dict.fromkeys(("B.P.VIN", "B.P.VOUT", "B.P.I", "B.P.STATE", "B.P.TRIP"), "v")
    wire = Wire(BARE_A, TIMED_B if shared else TIMED_B | {"channels": whole})
    for at in range(10):
        wire.send(at, "a", at)
        wire.send(at + 0.1, "b", {"t": START + min(at, 4) + 0.05, "v": 1})
    assert max(wire.column("B.P.VIN")) == (4 if shared else 9)
    assert np.nanmax([frame.unit_times[1] for frame in wire.frames]) == START + 4.05


def test_frames_follow_when_the_machines_clock_is_set():
    wire = Wire(BARE_A)
    for at in range(6):
        wire.epoch = START - 500 * (at >= 3)
        wire.send(at, "a", at)
    assert wire.column("A.P.VIN") == {at - 500 * (at >= 3): at for at in range(6)}


def test_after_an_outage_no_frame_lacks_a_device_that_is_still_reconnecting():
    wire = Wire(BARE_A, {"topic": "b", "channel": "B.P.VIN"})
    for at in [*range(5), *range(20, 30)]:
        if at == 20:
            wire.intake.framer.interrupt(at)
        for topic in "a" if 20 <= at < 25 else "ba":
            wire.send(at, topic, at)
    assert wire.column("A.P.VIN") == wire.column("B.P.VIN")
    assert max(wire.column("A.P.VIN")) == 29


@pytest.mark.parametrize("speed", [1, 1.2, 10, 1e4])
def test_timed_inputs_give_the_same_frames_at_any_speed(speed):
    wire, sent = Wire(document=devices_topology(bare=False)), schedule(START - 86400, 60, bare=False)
    for at, topic, payload in sent:
        wire.send((at - sent[0][0]) / speed, topic, payload)
    for name in BARE:
        own = [json.loads(payload) for _, topic, payload in sent if topic == f"shed/{name}"]
        assert wire.column(name) == {(each["ms"] + 500) // 1000 - START: each["v"] for each in own}
    assert (wire.dropped, wire.intake.unheard()) == ({}, {})


_CELLS = st.sampled_from(
    ["ON", "1,234", "01/02/2024 10:00", "9999-99-99", "25:61:61", "1e999", "12:30", "5 mV"]
)
_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | _CELLS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("tv"), inner),
    max_leaves=3,
)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.tuples(_JSON, _JSON), max_size=4), st.booleans())
def test_no_payload_stops_the_intake(messages, bare):
    summed = {"topic": "b", "time": "t", "channels": {"B.P.I": "ceil(sum(v))"}}
    wire = Wire(TIMED_B, summed, *[BARE_A] * bare)
    for at, (stamp, value) in enumerate(messages):
        wire.send(at, "b", {"t": stamp, "v": value})
        wire.send(at, "buswarden/t/telemetry/A", {"time": stamp, "values": {"A.P.I": value, "A.TIME": value}})
    assert np.isfinite([*wire.column("B.P.VIN").items()]).all()
    assert all(wire.intake.drops.describe(reason)["expected"] for reason in wire.dropped)
