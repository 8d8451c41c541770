"""Recent frames, row by row."""

from math import nan

import numpy as np

from buswarden.network.arrays import Floats, Ints

_QUICKER_IN_NUMPY = 150
SUSPENDED = 1e9
"""The slack of a law that claims nothing in this frame."""


class History:
    """A ring of frames. Each has, for every row, a value, a slack and a level.

    The slack is how far a healthy row may be off at this operating point. The level is what its
    relative tolerance multiplies: a sensor's reading, or the current through a resistance.
    """

    def __init__(self, depth: int, width: int) -> None:
        self.depth = depth
        self._cells = np.zeros((3, depth * width))
        self.values, self.slack, self.level = (table.reshape(depth, width) for table in self._cells)
        self.values.fill(np.nan)
        self._first_cells = np.arange(depth)[:, None] * width
        self._two_laps = np.arange(2 * depth) % depth
        self._two_laps.flags.writeable = False
        self.times = np.zeros(depth)
        self.frames = np.zeros(depth, dtype=np.intp)
        """The number of the earliest frame that each entry stands for."""
        self.count = 0

    def push(self, frame: int, time: float, values: Floats, slack: Floats, level: Floats) -> None:
        slot = self.count % self.depth
        self.values[slot], self.slack[slot], self.level[slot] = values, slack, level
        self.frames[slot], self.times[slot] = frame, time
        self.count += 1

    def slots(self, latest: int | None = None) -> Ints:
        """Where the latest frames are stored, oldest first."""
        held = min(self.count, self.depth, self.depth if latest is None else latest)
        oldest = (self.count - held) % self.depth
        return self._two_laps[oldest : oldest + held]

    def tables(self, slots: Ints, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """Copies of the values, slack and levels of some rows, a line a frame."""
        tables = self._cells.take(self._first_cells.take(slots, 0) + rows, 1)
        return tables[0], tables[1], tables[2]

    def mean(self, slots: Ints) -> tuple[Floats, Floats, Floats]:
        """Mean values, greatest slack and mean levels over some frames."""
        return (
            column_means(self.values[slots]),
            self.slack[slots].max(axis=0),
            column_means(self.level[slots]),
        )


def held_over_gaps(table: Floats) -> Floats:
    """Each absent sample takes the value of the latest one before it, if there is one."""
    latest = np.where(np.isnan(table), 0, np.arange(len(table))[:, None])
    return np.take_along_axis(table, np.maximum.accumulate(latest, axis=0), axis=0)


def column_means(table: Floats) -> Floats:
    """Over the samples present; NaN, without a warning, where there is none."""
    if not len(table):
        return np.full(table.shape[1], np.nan)
    means: Floats = table.sum(axis=0) / len(table)
    if np.count_nonzero(gaps := np.isnan(means)):
        present = ~np.isnan(table[:, gaps])
        counts = present.sum(axis=0)
        means[gaps] = np.where(present, table[:, gaps], 0).sum(axis=0) / np.where(counts, counts, np.nan)
    return means


def column_medians(table: Floats) -> Floats:
    """As `column_means`, and much quicker than NumPy's `nanmedian` on small tables."""
    if not len(table):
        return np.full(table.shape[1], np.nan)
    ordered = np.sort(table, axis=0)
    if not np.count_nonzero(np.isnan(ordered[-1])):
        return np.asarray((ordered[(len(table) - 1) // 2] + ordered[len(table) // 2]) / 2)
    counts, columns = (~np.isnan(table)).sum(axis=0), np.arange(table.shape[1])
    return np.asarray((ordered[np.maximum(counts - 1, 0) // 2, columns] + ordered[counts // 2, columns]) / 2)


def median(series: Floats) -> float:
    """Of the samples present."""
    if len(series) > _QUICKER_IN_NUMPY:
        return float(column_medians(series[:, None])[0])
    return middle([value for value in series.tolist() if value == value])


def middle(numbers: list[float]) -> float:
    """The median of a list with no NaN in it; NaN if it is empty."""
    ordered = sorted(numbers)
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2 if ordered else nan
