"""All that some files hold, for when there is no topology to say what is wanted."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from buswarden.errors import InputError
from buswarden.recordings.cells import Floats, RowBlock
from buswarden.recordings.files import RecordingFile, notes_by_file, refuse_pipes, survey
from buswarden.recordings.order import in_time_order
from buswarden.recordings.packing import stem_of
from buswarden.recordings.request import Column, NotATable, NothingToRead, ReadOptions, Request
from buswarden.recordings.table import open_columns, unpacked

MOST_SAMPLES = 4_000_000


@dataclass(frozen=True)
class ColumnSamples:
    name: str
    unit: str
    """As the file gives it, in lower case."""
    times: Floats
    values: Floats


def read_contents(paths: Sequence[Path], options: ReadOptions) -> tuple[list[ColumnSamples], list[str]]:
    """The first `MOST_SAMPLES` samples, and notes. Cells without a number or a state are gaps."""
    refuse_pipes(paths)
    paths, options = unpacked(paths), replace(options, lenient=True)
    names = _names(paths, options)
    files, notes = survey(paths, Request([Column(name, "any") for name in names], options))
    notes += notes_by_file(files, lambda table: table.remarks.sentences(), named=True)
    times, columns, values, count = [], [], [], 0
    for time, row in in_time_order(_blocks(files), len(names)):
        sampled = np.flatnonzero(~np.isnan(row))
        times.append(time)
        columns.append(sampled.astype(np.int32).tobytes())
        values.append(row[sampled].tobytes())
        if (count := count + len(sampled)) >= MOST_SAMPLES:
            notes.append(f"only the first {MOST_SAMPLES:,} samples were used")
            break
    when = np.repeat(times, [len(each) // 4 for each in columns])
    which, what = np.frombuffer(b"".join(columns), np.int32), np.frombuffer(b"".join(values))
    units = {name: file.table.heading(name)[1] for file in files if file.table for name in file.names}
    traces = [
        ColumnSamples(name, units.get(name, ""), when[which == at], what[which == at])
        for at, name in enumerate(names)
    ]
    return traces, notes


def _blocks(files: Sequence[RecordingFile]) -> Iterator[RowBlock]:
    for file in files:
        if file.order.restart_at is not None and file.order.unsorted_at is None:
            raise InputError(
                f"{file.path}: {file.place(file.order.restart_at)}: its clock restarts; cut it there"
            )
        yield from file.blocks()


def _names(paths: Sequence[Path], options: ReadOptions) -> list[str]:
    """Files that cover the same time with the same headers are those of different devices."""
    held: dict[Path, list[str]] = {}
    for path in paths:
        with suppress(NothingToRead, NotATable), open_columns(path, Request((), options)) as table:
            held[path] = [name for name in table.contents() if not name.upper().endswith(".TIME")]
    counts = Counter(name for names in held.values() for name in names)
    shared = [path for path, names in held.items() if any(counts[name] > 1 for name in names)]
    if shared:
        files, _ = survey(shared, Request([Column(name, "any") for name in counts], options))
        if max(file.order.first for file in files) < min(file.order.last for file in files):
            held |= {path: [f"{stem_of(path)}.{name}" for name in held[path]] for path in shared}
    return list(dict.fromkeys(name for names in held.values() for name in names))
