"""However the rows are cut into runs, the frames are those of one."""

import random
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from buswarden import Topology
from buswarden.recordings.bookmark import Bookmark
from buswarden.recordings.frames import open_recording
from buswarden.recordings.request import ReadOptions
from support.bench import bench_document

WIDE, PERIOD = "time,amps,BOX.S1.VIN", 600
BENCH = Topology.model_validate(bench_document() | {"period": PERIOD})
AUTUMN = datetime(2024, 10, 26, 22, tzinfo=UTC)


def wide(times):
    return WIDE, [f"{time},{number},{-number}" for number, time in enumerate(times)]


def dated(form, zone):
    moments = (AUTUMN + timedelta(seconds=PERIOD * number) for number in range(40))
    return wide(f"{moment.astimezone(ZoneInfo(zone)):{form}}" for moment in moments)


TICKS = range(0, 40 * PERIOD, PERIOD)
LAYOUTS = {
    "a row a frame": wide(TICKS),
    "three rows a frame": wide(range(200, 14 * PERIOD, 200)),
    "a row a device": (
        WIDE,
        [row for time in TICKS[:20] for row in (f"{time},{time},", f"{time + 9},,{time}")],
    ),
    "a row a sample": (
        "time,channel,value",
        [f"{time},{name},{time}" for time in TICKS[:20] for name in ("amps", "BOX.S1.VIN")],
    ),
    "late rows": wide([*TICKS[:2], 0, *(time - 3 * PERIOD * (time % 3000 == 0) for time in TICKS[2:])]),
    "times of day": dated("%H:%M:%S", "UTC"),
    "clocks go back": dated("%Y-%m-%d %H:%M:%S", "Europe/Berlin"),
}


class Folder:
    def __init__(self, path, **options):
        self.path, self.options, self.stored = path, ReadOptions(**options), Bookmark().model_dump_json()

    def read(self, header, rows, name="run.csv", *, alone=False):
        (self.path / name).write_text("\n".join([header, *rows]))
        bookmark = None if alone else Bookmark.model_validate_json(self.stored)
        with open_recording(self.path / name, BENCH, self.options, bookmark) as recording:
            frames = [(frame.time, *np.nan_to_num(frame.samples, nan=0.5)) for frame in recording.frames()]
        self.notes = "\n".join(recording.notes())
        self.stored = bookmark.model_dump_json() if bookmark else self.stored
        return frames

    @property
    def waiting(self):
        return len(Bookmark.model_validate_json(self.stored).waiting)


@pytest.mark.parametrize(
    ("layout", "zone"), [*((layout, None) for layout in LAYOUTS), ("clocks go back", "Europe/Berlin")]
)
def test_any_cut_gives_the_frames_of_one_run(tmp_path, layout, zone):
    (header, rows), rng = LAYOUTS[layout], random.Random(layout)
    whole = Folder(tmp_path, zone=zone).read(header, rows, alone=True)
    # Rows cannot be known to come late before one has.
    places = range(3 if layout == "late rows" else 1, len(rows))
    for cuts in [places, *(sorted(rng.sample(places, rng.randint(1, 5))) for _ in range(8))]:
        folder = Folder(tmp_path, zone=zone)
        parts = (rows[first:last] for first, last in pairwise([0, *cuts, len(rows)]))
        frames = [frame for part in parts for frame in folder.read(header, part)]
        assert frames == whole[: len(whole) - folder.waiting], cuts
        assert folder.waiting == {"late rows": 5, "three rows a frame": 1}.get(layout, 0)


@pytest.mark.parametrize("layout", ["a row a frame", "three rows a frame", "a row a sample"])
def test_overlapping_and_older_files_add_nothing_twice(tmp_path, layout):
    (header, rows), folder = LAYOUTS[layout], Folder(tmp_path)
    frames = [*folder.read(header, rows[:13]), *folder.read(header, rows[5:21])]
    assert "older than the end of the last run" in folder.notes
    assert folder.read(header, rows[2:19]) == folder.read(header, rows[:4]) == []
    frames += folder.read(header, rows[21:])
    assert frames == folder.read(header, rows, alone=True)[: len(frames)] and len(frames) > 12


@pytest.mark.parametrize("table", [LAYOUTS["times of day"], wide([*TICKS[20:], *TICKS[:15]])])
def test_a_file_is_known_again_where_its_times_would_not_show_it(tmp_path, table):
    folder = Folder(tmp_path)
    assert folder.read(*table) == folder.read(*table, alone=True)
    assert folder.read(*table) == []
    assert "skipped 1 file that an earlier run has read" in folder.notes
