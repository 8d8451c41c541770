"""Whether a file's rows are in time order, and putting them so without holding them in memory."""

import math
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from buswarden.errors import InputError
from buswarden.recordings.cells import Floats, RowBlock

LATE_TICKS = 5
"""A row this far behind the newest still joins its frame. Further back it is left out, as it would be live,
unless the next row is as far back: then the clock has restarted."""
ROWS_PER_JUMP = 20
_SAMPLE = np.dtype([("column", "<u4"), ("value", "<f8")])


class TimedRow(NamedTuple):
    time: float
    tick: float
    values: Floats
    restarts: bool = False
    """Whether the clock restarts with it."""


class RowOrder:
    """Tells rows that only need sorting from a clock that restarts, whose runs sorting would shuffle."""

    def __init__(self, columns: int, period: float) -> None:
        self.first, self.last, self.rows = math.inf, -math.inf, 0
        self.pace: float | None = None
        self.unsorted_at: int | None = None
        self.restart_at: int | None = None
        self._slack = (LATE_TICKS + 0.5) * period
        self._newest, self._jumps = -math.inf, 0
        self._behind: int | None = None
        self._sampled = np.full(columns, -math.inf)
        """When each column was last sampled."""

    def observe(self, block: RowBlock) -> None:
        times, steps = block.times, np.diff(block.times)
        if not self.rows:
            self.pace = float(np.median(np.abs(steps[steps != 0]))) if steps.any() else None
            if (steps < 0).sum() > max(1, (steps > 0).sum()):
                self.unsorted_at = block.rows[1 + int(np.argmax(steps < 0))]
        self.first, self.last = min(self.first, times.min()), max(self.last, times.max())
        self.rows += len(times)
        if self.unsorted_at is not None:
            return
        present = ~np.isnan(block.values)
        if times[0] >= self._newest and (steps >= 0).all():
            latest = np.where(present, times[:, None], -math.inf).max(axis=0)
            self._sampled, self._newest, self._behind = np.maximum(self._sampled, latest), times[-1], None
            return
        for time, columns, row in zip(times.tolist(), present, block.rows, strict=True):
            if time >= self._newest - self._slack:
                self._newest, self._behind = max(self._newest, time), None
                self._sampled[columns] = time
            elif self._needs_sorting(time, self._sampled[columns], row):
                self.unsorted_at = row
                return

    def _needs_sorting(self, time: float, sampled: Floats, row: int) -> bool:
        # Rows grouped by device go back in time, but each channel's own samples do not.
        if 2 * (sampled > time + self._slack).sum() < len(sampled):
            return True
        if self._behind is None:
            self._behind, self._jumps = row, self._jumps + 1
        else:
            self.restart_at = self.restart_at or self._behind
            self._newest, self._behind = time, None
            self._sampled.fill(-math.inf)
        return self._jumps > 2 + self.rows / ROWS_PER_JUMP


def in_time_order(blocks: Iterable[RowBlock], columns: int) -> Iterator[tuple[float, Floats]]:
    """Each row's time and values. SQLite sorts them in a temporary file, which it removes."""
    try:
        with closing(sqlite3.connect("", check_same_thread=False)) as store:
            store.execute("CREATE TABLE rows (time REAL, samples BLOB)")
            for block in blocks:
                store.executemany("INSERT INTO rows VALUES (?, ?)", _packed(block))
            for time, packed in store.execute("SELECT time, samples FROM rows ORDER BY time, rowid"):
                samples, values = np.frombuffer(packed, _SAMPLE), np.full(columns, np.nan)
                values[samples["column"]] = samples["value"]
                yield time, values
    except sqlite3.OperationalError as error:
        raise InputError(f"cannot sort the rows on disk: {error}; set TMPDIR to a folder with room") from None


def _packed(block: RowBlock) -> Iterator[tuple[float, bytes]]:
    rows, columns = np.nonzero(~np.isnan(block.values))
    samples = np.empty(len(rows), _SAMPLE)
    samples["column"], samples["value"] = columns, block.values[rows, columns]
    data = samples.tobytes()
    ends = (np.searchsorted(rows, np.arange(len(block.times) + 1)) * _SAMPLE.itemsize).tolist()
    return ((time, data[ends[row] : ends[row + 1]]) for row, time in enumerate(block.times.tolist()))
