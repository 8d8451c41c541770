"""`replay --data`: a file a night."""

import json
import os
import random
import sqlite3
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import pytest

from support.bench import saved
from support.broker import wait_until
from support.command import buswarden
from support.forked import Forked
from support.rig import leak, rig_rows, rig_topology, write_rows
from support.system import run_buswarden

CASES = Path(__file__).parents[1] / "cases"
BIAS = {"L3.IN.I": 3}
ROWS = rig_rows([(40, {}), (20, BIAS), (20, BIAS | leak(2)), (40, BIAS)])


class Nights:
    def __init__(self, folder):
        self.folder, self.data, self.topology = folder, folder / "data", saved(rig_topology(), folder)

    def arguments(self, rows):
        path = write_rows(self.folder / f"{rows[0]['time']}-{len(rows)}.csv", rows)
        return "replay", self.topology, path, "--data", self.data

    def replay(self, rows, *flags):
        return run_buswarden(*self.arguments(rows), *flags)

    def files(self):
        return {path.name: path.read_bytes() for path in self.data.glob("*.sqlite3")}


@pytest.fixture
def nights(tmp_path):
    return Nights(tmp_path)


@pytest.mark.parametrize("case", ["converter-restarts", "exports/any-tag-column"])
def test_any_cut_gives_the_events_of_one_replay(tmp_path, case):
    topology, recording = CASES / case / "topology.json", CASES / case / "run.csv"
    header, *rows = recording.read_text().splitlines(keepends=True)
    printed = ""
    for first, last in pairwise([0, *sorted(random.Random(case).sample(range(1, len(rows)), 5)), len(rows)]):
        (part := tmp_path / f"{first}.csv").write_text("".join([header, *rows[first:last]]))
        printed += buswarden("replay", topology, part, "--data", tmp_path / "data", "--json")
    assert printed == buswarden("replay", topology, recording, "--json") != ""


def test_a_suspicion_outlives_the_night_and_the_summary_says_what_stands(nights):
    whole = buswarden(*nights.arguments(ROWS)[:3], "--json")
    parts = [nights.replay(rows, "--json").stdout for rows in (ROWS[:41], ROWS[41:61], ROWS[61:100])]
    assert [json.loads(part.splitlines()[-1])["event"] for part in parts[:2]] == ["suspected"] * 2
    assert "".join(parts) == whole

    last = nights.replay(ROWS[100:], "--fail-on", "warning", "--report", nights.folder / "report.html")
    assert last.returncode == 1 and "New:" not in last.stdout
    assert "Standing from before:\n  f-1  sensor_bias at L3.IN.I (warning" in last.stdout
    assert "Not checked" not in last.stdout
    assert "<h3>Standing from before</h3>" in (nights.folder / "report.html").read_text()


def test_a_day_given_twice_or_an_older_one_changes_nothing(nights):
    nights.replay(ROWS[20:70])
    before = nights.files()
    again = nights.replay(ROWS[20:70], "--fail-on", "critical", "--report", nights.folder / "report.html")
    assert (again.returncode, nights.files()) == (1, before)
    assert "No new frame: 0 faults vetted, 2 still active\n" in again.stdout
    older = nights.replay(ROWS[:30], "--json")
    assert (older.returncode, older.stdout) == (0, "")
    assert "skipped 30 rows older than the end of the last run" in older.stderr
    assert "20 frames from 71 s to 90 s" in nights.replay(ROWS[60:90]).stdout


def test_a_run_that_is_killed_or_refused_leaves_the_folder_as_it_was(nights):
    first, before = nights.replay(ROWS[:30], "--json").stdout, nights.files()
    rest = write_rows(nights.folder / "rest.csv", ROWS[30:])
    command = "replay", nights.topology, "--json", "--data", nights.data
    os.mkfifo(pipe := nights.folder / "pipe")
    process = Forked([*command, pipe], out := nights.folder / "out", nights.folder / "err")
    # The reader takes rows in blocks, and trends are saved every few thousand frames.
    long = write_rows(nights.folder / "long.csv", ROWS[30:] + rig_rows([(6000, BIAS)], len(ROWS)))
    with pipe.open("w") as writer:
        writer.write(long.read_text())
        writer.flush()
        wait_until(lambda: '"vetted"' in out.read_text(), "a verdict")
        assert "or a replay is" in nights.replay(ROWS[30:]).stderr
        process.kill()
        process.wait()
    assert nights.files() == before

    (bad := nights.folder / "bad.csv").write_text(rest.read_text() + "121,lots\n")
    assert (run_buswarden(*command, bad).returncode, nights.files()) == (2, before)
    assert first + run_buswarden(*command, rest).stdout == buswarden(*nights.arguments(ROWS)[:3], "--json")


def test_an_edit_keeps_the_other_faults_and_says_what_starts_again(nights):
    nights.replay(ROWS[:70])
    saved(json.loads(nights.topology.read_text().replace('"L3"', '"L4"')), nights.folder)
    renamed = [{name.replace("L3", "L4"): value for name, value in row.items()} for row in ROWS[70:80]]
    result = nights.replay(renamed)
    assert "the topology or its calibration has changed" in result.stderr
    for line in (
        "Cleared:\n  f-1  sensor_bias",
        "before:\n  f-2  high_impedance_short",
        "New:\n  f-3  topology_mismatch at L4.IN.I",  # A unit that is new has never been seen to agree.
    ):
        assert line in result.stdout


def test_the_state_does_not_grow_and_the_trends_are_one_run(nights):
    sizes = []
    for night in range(6):
        buswarden(*nights.arguments(rig_rows([(100, {})], 100 * night)))
        with closing(sqlite3.connect(nights.data / "history.sqlite3")) as history:
            sizes += history.execute("SELECT sum(length(value)) FROM state").fetchone()
    assert sizes[-1] < 1.2 * sizes[1]
    with closing(sqlite3.connect(nights.data / "trends.sqlite3")) as trends:
        assert trends.execute(
            "SELECT count(DISTINCT run), min(since), max(until) FROM blocks"
        ).fetchone() == (1, 1, 600)


def test_another_sites_folder_is_refused(nights):
    nights.replay(ROWS[:5])
    saved(rig_topology("other"), nights.folder)
    result = nights.replay(ROWS[5:9])
    assert result.returncode == 2 and "this is the history of 'rig'" in result.stderr
