"""The archive alone, against sums that numpy makes of the same frames."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from buswarden import Topology
from buswarden.central.trends.archive import TrendArchive
from buswarden.central.trends.reading import NotKeptError
from buswarden.central.trends.store import FILE_NAME, ArchiveError
from buswarden.errors import InputError
from support.rig import rig_topology

RIG, VOLTS, ROOMY = Topology.model_validate(rig_topology()), "L3.IN.V", 1 << 30


def feed(archive, times, volts=48.0, topology=RIG):
    """Every other channel is noise. The estimate is a volt higher."""
    samples = np.random.default_rng(0).normal(10, 1, (len(times), len(topology.channels)))
    samples[:, topology.channel_index[VOLTS]] = volts
    for number, (time, frame) in enumerate(zip(times, samples, strict=True)):
        archive.append(float(time), frame, frame + 1, topology)
        if archive.lacks_moment(time, 0):
            archive.note({"time": float(time), "ports": {}, "enabled": {}}, 0, [])
        if number % 1000 == 0:
            ask(archive, names=[])  # Nothing else could make frames faster than they are taken.


def ask(archive, since=None, until=None, points=1000, names=(VOLTS,), **more):
    with archive.reading() as reader:
        found = reader.trends(names, since, until, points, **more)
    return found | (found["channels"][0] if names else {})


def measured(found):
    return {time: value for time, value in zip(found["time"], found["measured"], strict=True) if value}


@pytest.fixture(scope="module")
def aged(tmp_path_factory):
    """Eight hours with holes and a spike, in a file with room for a part of them."""
    folder, times, random = tmp_path_factory.mktemp("aged"), np.arange(1, 28_800), np.random.default_rng(1)
    volts = 48 + np.sin(times / 500) + random.normal(0, 0.1, len(times))
    volts[random.random(len(times)) < 0.3], volts[777] = np.nan, 400
    heard = (times < 9000) | (times >= 10_800)
    with TrendArchive(RIG, folder, 400_000) as archive:
        feed(archive, times[heard][:-100], volts[heard][:-100])
    with TrendArchive(RIG, folder, 400_000) as archive:
        feed(archive, times[-100:], volts[-100:])
        yield archive, folder, times, np.where(heard, volts, np.nan)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("since", "until", "points", "step"),
    [
        (None, None, 1000, 60),
        (None, None, 20, 1800),
        (700, 800, 1000, 60),
        (28_000, 28_799, 1000, 10),
        (28_750, 28_799, 1000, 1),
        (28_750, 28_799, 20, 3),
    ],
)
def test_each_step_sums_up_its_frames_however_old(aged, since, until, points, step):
    archive, _, times, volts = aged
    found = ask(archive, since, until, points)
    assert (found["step"], found["kept"], found["unit"]) == (step, {"since": 1, "until": 28_799}, "V")
    assert len(found["time"]) <= points
    assert found["time"][0] <= found["since"] <= found["until"] < found["time"][-1] + step
    steps = [volts[(time <= times) & (times < time + step)] for time in found["time"]]
    sums = {"measured": np.nanmean, "low": np.nanmin, "high": np.nanmax}
    for figure, of in (sums | {"estimated": lambda each: np.nanmean(each) + 1}).items():
        np.testing.assert_allclose(np.array(found[figure], float), [*map(of, steps)], rtol=5e-5)


def test_the_file_keeps_its_limit_and_a_lower_one(aged, tmp_path):
    file = aged[1] / FILE_NAME
    assert 300_000 < file.stat().st_size <= 400_000
    (tmp_path / FILE_NAME).write_bytes(file.read_bytes())
    with TrendArchive(RIG, tmp_path, 150_000) as archive:
        feed(archive, [30_000])
    assert (tmp_path / FILE_NAME).stat().st_size <= 150_000
    with TrendArchive(RIG, tmp_path, 150_000) as archive:
        assert max(filter(None, ask(archive)["high"])) == 400


def test_moments_thin_with_the_rest(aged):
    with aged[0].reading() as reader:
        found = [reader.moment(time) for time in (799, 28_015, 28_755)]
        assert [(moment.time, step) for moment, step in found] == [(780, 60), (28_010, 10), (28_750, 10)]
        assert reader.moment(10_000)[0].time == 10_800  # The nearest, across a gap.
        for time in (-5, 29_000):
            with pytest.raises(NotKeptError):
                reader.moment(time)


def test_where_moments_are_few_the_nearest_stands_in():
    with TrendArchive(RIG, None, ROOMY) as archive:
        for time in range(100):
            archive.append(time, *np.ones((2, len(RIG.channels))), RIG)
            if time in (5, 90):
                archive.note({"time": time, "ports": {}, "enabled": {}}, 0, [])
        with archive.reading() as reader:
            assert [reader.moment(time)[0].time for time in (0, 40, 60, 99)] == [5, 5, 90, 90]


@pytest.mark.parametrize("on_disk", [True, False])
def test_a_restarted_clock_hides_what_it_repeats_and_loses_none_of_it(tmp_path, on_disk):
    with TrendArchive(RIG, tmp_path if on_disk else None, ROOMY) as archive:
        feed(archive, range(100, 200), 1)
        feed(archive, range(120, 140), 2)
        assert measured(ask(archive)) == {100: 1, 110: 1, 120: 2, 130: 2}
        assert measured(ask(archive, restarts_ago=1)) == dict.fromkeys(range(100, 200, 10), 1)
        feed(archive, range(10), 3)
        assert measured(ask(archive, 0, 200)) == dict.fromkeys(range(10), 3)
        with pytest.raises(NotKeptError, match="2 restarts"):
            ask(archive, restarts_ago=3)


def test_a_clock_that_was_unset_for_a_while_hides_nothing():
    with TrendArchive(RIG, None, ROOMY) as archive:
        for start, volts in ((1_700_000_000, 1), (0, 2), (1_700_000_020, 3)):
            feed(archive, range(start, start + 10), volts)
        assert measured(ask(archive, 1.7e9)) == {1.7e9: 1, 1.7e9 + 20: 3}


def test_channels_keep_their_past_through_a_changed_topology(tmp_path):
    document = rig_topology(period=0.1)
    document["units"].reverse()
    document["units"][0]["ports"]["IN"]["sensors"] = {"V": {"scale": 0.001, "no_value": [9]}, "I": "new"}
    changed = Topology.model_validate(document)
    with TrendArchive(RIG, tmp_path, ROOMY) as archive:
        feed(archive, range(10), 1)
    with TrendArchive(changed, tmp_path, ROOMY) as archive:
        feed(archive, [10.1, 10.2, 10.3, 10.4], [2000, 9, 2000, 1e300], changed)
        assert measured(ask(archive)) == {0: 1, 10: 2}
        assert measured(ask(archive, 10.1)) == {10.1: 2, 10.3: 2}
        assert [[*measured(ask(archive, names=[name]))] for name in ("L3.IN.I", "new")] == [[0], [10]]


def test_with_no_room_only_the_latest_frames_are_held(tmp_path):
    with TrendArchive(RIG, tmp_path, 0) as archive:
        feed(archive, range(4000))
        assert ask(archive)["kept"] == {"since": 400, "until": 3999}
    assert list(tmp_path.iterdir()) == []


def test_what_a_locked_file_refused_is_served_and_written_later(tmp_path):
    with (
        TrendArchive(RIG, tmp_path, ROOMY) as archive,
        closing(sqlite3.connect(tmp_path / FILE_NAME)) as other,
    ):
        other.execute("BEGIN IMMEDIATE")
        feed(archive, range(3601))
        assert len(measured(ask(archive, 3590))) == 11
        assert archive.trouble == "database is locked"
    with TrendArchive(RIG, tmp_path, ROOMY) as archive:
        assert ask(archive)["kept"]["until"] == 3600


@pytest.mark.parametrize("place", [0, -300])
def test_a_damaged_file_is_set_aside(tmp_path, place):
    with TrendArchive(RIG, tmp_path, ROOMY) as archive:
        feed(archive, range(10))
    damaged = bytearray((tmp_path / FILE_NAME).read_bytes())
    damaged[place] ^= 0xFF
    (tmp_path / FILE_NAME).write_bytes(damaged)
    with TrendArchive(RIG, tmp_path, ROOMY) as archive:
        if place:
            with pytest.raises(ArchiveError, match="checksum"):
                ask(archive)
        feed(archive, range(20, 30))
    with TrendArchive(RIG, tmp_path, ROOMY) as archive:
        assert measured(ask(archive)) == {20: 48}
    assert (tmp_path / "trends-damaged.sqlite3").read_bytes() == damaged


def test_a_newer_file_is_refused(tmp_path):
    with TrendArchive(RIG, tmp_path, ROOMY), closing(sqlite3.connect(tmp_path / FILE_NAME)) as other:
        other.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="trend archive version 2 needs a newer buswarden"):
        TrendArchive(RIG, tmp_path, ROOMY)
