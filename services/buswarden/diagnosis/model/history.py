"""Recent frames, row by row."""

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
        self.values = np.full((depth, width), np.nan)
        self.slack = np.zeros((depth, width))
        self.level = np.zeros((depth, width))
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
        return np.arange(self.count - held, self.count) % self.depth

    def mean(self, slots: Ints) -> tuple[Floats, Floats, Floats]:
        """Mean values, greatest slack and mean levels over some frames."""
        return (
            column_means(self.values[slots]),
            self.slack[slots].max(axis=0),
            column_means(self.level[slots]),
        )


def column_means(table: Floats) -> Floats:
    """Over the samples present; NaN, without a warning, where there is none."""
    total: Floats = table.sum(axis=0) / max(len(table), 1)
    gaps = np.isnan(total) | (len(table) == 0)
    if gaps.any():
        present = ~np.isnan(table[:, gaps])
        counts = present.sum(axis=0)
        total[gaps] = np.where(present, table[:, gaps], 0).sum(axis=0) / np.where(counts, counts, np.nan)
    return total


def column_medians(table: Floats) -> Floats:
    """As `column_means`, and much quicker than NumPy's `nanmedian` on small tables."""
    if not len(table):
        return np.full(table.shape[1], np.nan)
    ordered, counts, columns = (
        np.sort(table, axis=0),
        (~np.isnan(table)).sum(axis=0),
        np.arange(table.shape[1]),
    )
    return np.asarray((ordered[np.maximum(counts - 1, 0) // 2, columns] + ordered[counts // 2, columns]) / 2)


def median(series: Floats) -> float:
    if len(series) > _QUICKER_IN_NUMPY:
        return float(column_medians(series[:, None])[0])
    ordered = sorted(value for value in series.tolist() if value == value)
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2 if ordered else float("nan")
