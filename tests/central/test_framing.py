import json
import random

import numpy as np
import pytest

from buswarden.central.intake.decoding import Decoder
from buswarden.central.intake.drops import Drops
from buswarden.central.intake.framing import Framer
from buswarden.messages.ticks import tick_of
from buswarden.topology import Topology

UNITS = "ABCDE"
YEARS = 1e8
any_pace = pytest.mark.parametrize("pace", [1.0, 0.1, 0.001], ids=["real time", "fast", "burst"])


class Feed:
    """Five units with a voltage and a current each. `pace` is seconds of arrival to a second of data."""

    def __init__(self, pace=1.0, units=UNITS):
        loads = [{"id": name, "kind": "load", "ports": {"P": {}}} for name in units]
        topology = Topology.model_validate({"version": 1, "name": "t", "voltage": 28, "units": loads})
        self.drops = Drops()
        self.decoder, self.framer = Decoder(topology, [], self.drops, None), Framer(topology, self.drops)
        self.pace, self.now, self.frames = pace, 0.0, []

    def send(self, unit, time, value=None, quantity="V"):
        payload = {"time": time, "values": {f"{unit}.P.{quantity}": time if value is None else value}}
        self.frames += self.framer.add(self.decoder.decode(unit, json.dumps(payload).encode()), self.now)
        self.frames += self.framer.poll(self.now)

    def idle(self, seconds):
        for _ in range(20):
            self.now += seconds / 20
            self.frames += self.framer.poll(self.now)

    def rows(self, times, units=UNITS, **stamps):
        """`stamps` gives a unit its own clock, as a function of the true time; None is silence."""
        for time in times:
            for unit in units:
                if (stamp := stamps.get(unit, lambda t: t)(time)) is not None:
                    self.send(unit, stamp)
            self.idle(self.pace)

    def finish(self):
        self.idle(10)
        return [frame.time for frame in self.frames]

    def column(self, unit):
        return [None if np.isnan(v := f.samples[2 * UNITS.index(unit)]) else v for f in self.frames]

    @property
    def dropped(self):
        return {reason: count for reason, count in self.drops.counts.items() if count}


def test_a_frame_closes_with_its_last_message():
    feed = Feed()
    feed.rows(range(3))
    for unit in UNITS:
        assert len(feed.frames) == 3
        feed.send(unit, 3)
    assert len(feed.frames) == 4


@any_pace
@pytest.mark.parametrize("seed", range(12))
def test_units_of_any_rate_give_the_frames_of_their_table(pace, seed):
    rng = random.Random(seed)
    messages = []
    for unit in UNITS:
        interval = 1 if unit == "A" else rng.choice([0.2, 0.5, 1, 1, 2, 7, None])
        if interval:
            times = np.arange(rng.choice([0, 0, 11]), rng.choice([60, 60, 30]), interval)
            messages += [(float(time) + rng.uniform(0, 0.01), unit) for time in times]
    feed, table = Feed(pace), {}
    for time, unit in sorted(messages):
        feed.idle(time * pace - feed.now)
        feed.send(unit, time)
        table.setdefault(tick_of(time, 1), {})[unit] = time
    assert feed.finish() == sorted(table)
    for unit in UNITS:
        assert feed.column(unit) == [table[tick].get(unit) for tick in sorted(table)]
    assert not feed.dropped


@any_pace
@pytest.mark.parametrize("stale", ["A", "C", "E", "ABDE"])
def test_a_stopped_time_is_in_every_frame_and_does_not_hold_the_clock(pace, stale):
    feed = Feed(pace)
    stamp = lambda time: 5 if 5 <= time < 20 else time  # noqa: E731
    feed.rows(range(30), **dict.fromkeys(stale, stamp))
    assert feed.finish() == list(range(30))
    for unit in stale:
        assert [frame.unit_times[UNITS.index(unit)] for frame in feed.frames] == list(map(stamp, range(30)))


@pytest.mark.parametrize("units", [UNITS, "A"])
@pytest.mark.parametrize("resumed", [10, 20])
def test_when_every_time_stops_only_a_lone_unit_goes_stale_and_the_clock_is_picked_up_again(units, resumed):
    feed = Feed(units=units)
    feed.rows(range(10), units)
    feed.rows([9] * 10, units)
    stale = feed.frames[10:]
    assert 7 <= len(stale) <= 10 if units == "A" else stale == []
    assert all((frame.unit_times == 9).all() for frame in stale)
    feed.rows(range(resumed, resumed + 10), units)
    assert feed.finish()[-10:] == list(range(resumed, resumed + 10))


def test_a_duplicate_does_not_stand_in_for_a_unit_that_is_a_little_behind():
    feed = Feed(pace=0.5)
    for time in range(10):
        feed.rows([time], "ABCD")
        feed.rows([time], "EE")
    assert feed.finish() == feed.column("E") == list(range(10))


@any_pace
def test_the_last_unit_standing_keeps_the_clock(pace):
    feed = Feed(pace)
    feed.rows(range(10))
    feed.rows(range(10, 20), "C")
    assert feed.finish() == list(range(20))


@any_pace
@pytest.mark.parametrize("unit", "AE")
@pytest.mark.parametrize(
    ("stamp", "reason"),
    [
        (lambda time: time + YEARS, "ahead"),
        (lambda time: time * 1000, "ahead"),
        (lambda time: time - 50, "late"),
        (lambda _: 0, "zero_time"),
    ],
)
def test_one_wrong_clock_costs_the_others_nothing(pace, unit, stamp, reason):
    feed = Feed(pace)
    feed.rows(range(100, 110))
    feed.rows(range(110, 130), **{unit: stamp})
    feed.rows(range(130, 140))
    assert feed.finish() == feed.column("C") == list(range(100, 140))
    assert feed.column(unit)[-9:] == list(range(131, 140))
    assert reason in feed.dropped


@any_pace
def test_a_clock_that_is_wrong_from_the_first_message_is_outvoted(pace):
    feed = Feed(pace)
    feed.rows(range(20), A=lambda time: time + YEARS)
    assert feed.finish() == list(range(20))


def test_a_wild_stamp_before_a_silence_does_not_move_the_clock():
    feed = Feed()
    feed.rows(range(5))
    feed.send("A", YEARS)
    feed.idle(30)
    feed.rows(range(35, 40))
    assert feed.finish() == [*range(5), *range(35, 40)]


@any_pace
@pytest.mark.parametrize("units", [UNITS, "A"])
@pytest.mark.parametrize("start", [0, 90, 10**8])
def test_a_jump_of_the_whole_clock_is_followed_without_loss(pace, start, units):
    feed = Feed(pace, units)
    times = [*range(100, 120), *range(start, start + 20)]
    feed.rows(times, units)
    assert feed.finish() == feed.column("A") == times


@any_pace
def test_duplicates_and_one_units_old_backlog_change_nothing(pace):
    feed = Feed(pace)
    feed.rows(range(10), "AABCDEE")
    for time in range(1, 7):
        feed.send("B", time, value=-1)
    feed.rows(range(10, 20))
    assert feed.finish() == feed.column("A") == feed.column("B") == feed.column("E") == list(range(20))
    assert feed.dropped == {"repeated": 20, "out_of_order": 1, "late": 5}


@any_pace
@pytest.mark.parametrize("delay", [1, 2])
def test_a_unit_on_a_slow_link_is_waited_for(pace, delay):
    feed = Feed(pace)
    feed.rows(range(10))
    feed.rows(range(10, 80), C=lambda time: time - delay if time - delay >= 10 else None)
    feed.finish()
    assert feed.column("C")[:-delay].count(None) <= 2


@any_pace
def test_a_unit_may_send_its_channels_one_at_a_time(pace):
    feed = Feed(pace)
    for time in range(10):
        for unit in UNITS:
            feed.send(unit, time)
            feed.send(unit, time, quantity="I")
        feed.idle(pace)
    assert feed.finish() == list(range(10))
    assert not any(np.isnan(frame.samples).any() for frame in feed.frames)


def test_units_that_reconnect_one_after_another_are_not_missing():
    feed = Feed()
    feed.rows(range(10))
    feed.idle(10)
    feed.framer.interrupt(feed.now)
    feed.rows(range(20, 24), "ABC")
    feed.rows(range(24, 30))
    assert feed.finish() == feed.column("E") == [*range(10), *range(24, 30)]


def test_a_unit_that_never_reconnects_is_missing():
    feed = Feed()
    feed.rows(range(10))
    feed.framer.interrupt(feed.now)
    feed.rows(range(10, 20), "ABCD")
    assert feed.finish() == list(range(20))
    assert feed.column("E")[10:] == [None] * 10


@pytest.mark.parametrize("repeated", [9, 12], ids=["a sample that was heard", "one lost in the outage"])
@pytest.mark.parametrize("independent", ["", "A"])
def test_controllers_that_reconnect_before_their_hardware_are_not_stale(repeated, independent):
    feed = Feed()
    feed.rows(range(10))
    feed.idle(5)
    feed.framer.interrupt(feed.now)
    feed.rows(range(15, 24), **{unit: lambda _: repeated for unit in UNITS if unit not in independent})
    feed.rows(range(24, 30))
    assert [time for time in feed.finish() if time != 12] == [*range(10), *range(24, 30)]
    assert not any((frame.unit_times < frame.time).any() for frame in feed.frames)


def test_hardware_that_stays_silent_after_an_outage_gives_no_frame_until_it_is_back():
    feed = Feed()
    feed.rows(range(10))
    feed.framer.interrupt(feed.now)
    feed.rows(range(10, 30), **dict.fromkeys(UNITS, lambda _: 9))
    feed.rows(range(30, 40))
    assert feed.finish() == [*range(10), *range(30, 40)]


def test_a_unit_that_never_reconnects_brings_no_blame_on_a_slow_one():
    feed = Feed()
    feed.rows(range(10))
    feed.framer.interrupt(feed.now)
    feed.rows(range(10, 14), "ABC")
    feed.rows(range(14, 20), "ABCD")
    assert feed.finish() == feed.column("D") == [*range(10), *range(14, 20)]
    assert feed.column("E")[10:] == [None] * 6


def test_a_flood_of_wild_stamps_is_bounded():
    feed = Feed()
    feed.rows(range(5))
    for number in range(5000):
        feed.send("A", YEARS + 10 * number)
        feed.send("BCDE"[number % 4], 4 + number / 1e5)
    assert feed.dropped["ahead"] >= 5000 - 4096
    feed.rows(range(5, 10))
    assert feed.finish() == list(range(10))
