import contextlib
import csv
import io
import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from buswarden.errors import InputError
from buswarden.recordings import table as table_module
from buswarden.recordings.frames import open_recording
from buswarden.recordings.table import open_table
from buswarden.recordings.writing import RecordingWriter, recording_columns, write_recording
from buswarden.topology import Topology

seeded = settings(max_examples=120, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


def values_of(path, columns, **options):
    """Read in blocks of three rows, so that even a short file takes the quick path too."""
    with pytest.MonkeyPatch.context() as patch, open_table(path, columns, **options) as table:
        patch.setattr(table_module, "_BLOCK_ROWS", 3)
        return np.vstack([np.column_stack([block.times, block.values]) for block in table.blocks()])


def test_columns_come_in_the_order_asked_for_with_gaps_for_what_is_absent(path):
    path.write_text("b,time,a\n1,0,2\nbroken,1,4\n")
    np.testing.assert_array_equal(
        values_of(path, ["a", "b"], optional=["c"]), [[0, 2, 1, np.nan], [1, 4, np.nan, np.nan]]
    )


def test_a_missing_column_is_named(path):
    path.write_text("time,VIN,VOUTT\n0,1,2\n")
    with pytest.raises(InputError, match='no column "VOUT"; is "VOUTT" misspelt'):
        values_of(path, ["VIN", "VOUT"])


def test_a_header_like_a_formula_stays_text_and_reads_back(path):
    names = ["=1+1", "+5V", "-X", "@a", "'=b", "c;=2", "plain"]
    with write_recording(path, names) as writer:
        writer.write_array(0, range(7))
    header = next(csv.reader(io.StringIO(path.read_text())))
    assert not any(cell.startswith(tuple("=+-@")) for cell in header)
    assert '"c;=2"' in path.read_text()
    assert values_of(path, names).tolist() == [[0, *range(7)]]


def test_a_file_that_cannot_be_written_is_named(tmp_path):
    with (
        pytest.raises(InputError, match=r"cannot write .*absent"),
        write_recording(tmp_path / "absent/a", []),
    ):
        pass


CELLS = st.none() | st.floats() | st.integers(-9999, 9999).map(lambda whole: whole / 1000)


@seeded
@given(
    st.lists(st.tuples(CELLS, CELLS, CELLS), max_size=12),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_what_is_written_reads_back_exactly_in_any_dialect(path, rows, marks, encoding, newline):
    stream, rows = io.StringIO(), [(0.5, 1, 2), *rows]
    writer = RecordingWriter(stream, ["a", "b", "c"])
    for time, row in enumerate(rows):
        writer.write(time, dict(zip("abc", row, strict=True)))
    text = stream.getvalue().replace(",", marks[0]).replace(".", marks[1])
    path.write_text(text, encoding=encoding, newline=newline)
    expected = [
        [math.nan if v is None or math.isinf(v) else v for v in (t, *row)] for t, row in enumerate(rows)
    ]
    np.testing.assert_array_equal(values_of(path, ["a", "b", "c"]), expected)


WORDS = ["1", "25", "1e999", "1e300", "nan", "on", "amps", "time", "01/02/2024", "10:00:00", "é", "(1)", "ms"]
PIECES = st.sampled_from([*',,,;\t"\n\n\n -.:/#\0', *WORDS])


@settings(seeded, max_examples=300)
@given(st.lists(PIECES, max_size=25), st.booleans())
def test_any_text_gives_finite_frames_or_a_clear_refusal(read, pieces, lenient):
    with contextlib.suppress(InputError):
        frames, _ = read("time,amps,BAT.TIME\n0,1,0\n" + "".join(pieces), lenient=lenient)
        assert frames
        assert all(math.isfinite(value) for time, values in frames for value in (time, *values.values()))


@pytest.mark.parametrize("way", [1, -1])
def test_five_times_the_length_takes_no_more_memory(path, monkeypatch, way):
    monkeypatch.setattr(table_module, "_BLOCK_ROWS", 100)
    topology = Topology.load("adapt-lite")
    columns = recording_columns(topology)

    def peak(rows):
        line = ",1.5" * len(columns) + "\n"
        path.write_text(
            ",".join(["time", *columns]) + "\n" + "".join(f"{n}{line}" for n in range(rows)[::way])
        )
        tracemalloc.start()
        try:
            with open_recording(path, topology) as recording:
                assert sum(1 for _ in recording.frames()) == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(2500) < 1.2 * peak(500)
