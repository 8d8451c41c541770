"""Files in gzip, in zip archives, and in Parquet."""

import gzip
import sys
import tracemalloc
import zipfile
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pytest
from pyarrow import parquet

from buswarden.errors import InputError
from buswarden.recordings import packing
from buswarden.recordings import table as table_module
from buswarden.recordings.table import open_table

TEXT = "time,amps\n0,1\n1,2\n"
FRAMES = [(0, {"amps": 1}), (1, {"amps": 2})]
NOON = datetime(2024, 3, 14, 12, tzinfo=UTC)


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize(
    "content", [TEXT.encode("utf-16"), b"1,2\n0,1\n", b'{"time": 0, "amps": 1}\n{"time": 1, "amps": 2}\n']
)
def test_a_packed_file_reads_as_it_would_unpacked(read, tmp_path, content):
    packed = gzip.compress(content[:7]) + gzip.compress(content[7:])
    (tmp_path / "amps.log.gz").write_bytes(packed)
    assert read(tmp_path / "amps.log.gz")[0] == FRAMES
    assert read(zipped(tmp_path / "a.zip", {"logs/amps.log": content}))[0] == FRAMES
    assert read(zipped(tmp_path / "b.zip", {"amps.log.gz": packed}))[0] == FRAMES


def test_an_archives_tables_are_merged_and_its_other_files_are_named(read, tmp_path):
    members = {"b.csv": "time,amps\n0,1\n", "../a.csv": "time,amps\n1,2\n", "__MACOSX/._a.csv": b"\0\5"}
    path = zipped(tmp_path / "logs.zip", members | {"README": "Two days", "plot.pdf": "%PDF-1.4"})
    frames, notes = read(path)
    assert frames == FRAMES
    assert notes.count("left out") == 2
    assert f"left out {path / 'plot.pdf'}: not a text file" in notes
    assert read(path / "a.csv")[0] == FRAMES[1:]
    with pytest.raises(InputError, match="several files; name one"), open_table(path, ["amps"]):
        pass


@pytest.mark.parametrize(
    ("members", "method", "words"),
    [
        ({"a.csv": TEXT, "b.csv": TEXT + "2,lots\n"}, zipfile.ZIP_STORED, r'b\.csv: line 4, column "amps"'),
        ({"a.csv": TEXT}, zipfile.ZIP_BZIP2, "unusual packing"),
        ({"a.csv": TEXT, "/a.csv": TEXT}, zipfile.ZIP_STORED, "two files called"),
        ({"logs/": ""}, zipfile.ZIP_STORED, "holds 0 files"),
    ],
)
def test_a_bad_archive_is_refused_with_the_cause(read, tmp_path, members, method, words):
    with pytest.raises(InputError, match=words):
        read(zipped(tmp_path / "logs.zip", members, method))


@pytest.mark.parametrize("form", ["gzip", "zip", "gzip in zip", "parquet"])
def test_what_unpacks_past_the_limit_is_refused_unread_in_little_memory(read, tmp_path, monkeypatch, form):
    monkeypatch.setattr(packing, "LARGEST_UNPACKED", 2**23)
    path, content = tmp_path / "run", b"time,amps\n0,never reached\n" + b"0,1\n" * 2**21
    if form == "parquet":
        parquet.write_table(
            pa.table({"time": pa.nulls(2**20, "int8"), "amps": pa.nulls(2**20, "int8")}), path
        )
    elif form == "gzip":
        path.write_bytes(gzip.compress(content, 1))
    else:
        zipped(path, {"a.csv": content} if form == "zip" else {"a.csv.gz": gzip.compress(content, 1)})
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "times",
    [
        pa.array([NOON + timedelta(seconds=n) for n in range(7)], pa.timestamp("ns", "Asia/Tokyo")),
        pa.array([NOON + timedelta(seconds=n) for n in range(7)], pa.timestamp("ms")),
        [int(NOON.timestamp() + n) * 1000 for n in range(7)],
        [f"14.03.2024 12:00:0{n}" for n in range(7)],
    ],
)
@pytest.mark.parametrize("states", [[True] * 7, ["on"] * 7])
def test_parquet_keeps_its_values_and_times(read, tmp_path, monkeypatch, times, states):
    monkeypatch.setattr(table_module, "_BLOCK_ROWS", 2)
    amps, box = [0.1, 1.234, 2, None, 4, float("nan"), 6], [{"S1": {"STATE": each}} for each in states]
    table = pa.table({"amps": amps, "time": times, "BOX": box, "cells": [[1, 2]] * 7})
    parquet.write_table(table, tmp_path / "run.parquet", row_group_size=5)
    assert read(tmp_path / "run.parquet")[0] == [
        (NOON.timestamp() + n, {"BOX.S1.STATE": 1} | ({} if n in (3, 5) else {"amps": amps[n]}))
        for n in range(7)
    ]


def test_parquet_may_be_long_and_needs_its_extra(read, tmp_path, monkeypatch):
    table = pa.table({"time": [0, 0, 1], "channel": ["amps", None, "amps"], "value": [1, 9, 2]})
    parquet.write_table(table, path := tmp_path / "run.parquet")
    assert read(path)[0] == FRAMES
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"needs an extra.*\[parquet\]"):
        read(path)
