"""The recent past of a few sums of rows."""

import numpy as np

from buswarden.diagnosis.model.block import Block
from buswarden.diagnosis.model.history import SUSPENDED, History, held_over_gaps
from buswarden.diagnosis.model.model import Model
from buswarden.network.arrays import Floats

# Bounds the memory that a storm of changes can take.
_PAIRS_AT_ONCE = 256


class Excerpt:
    """Tables have a line a frame, oldest first, and a column for each of the block's rows or sums."""

    def __init__(
        self,
        model: Model,
        block: Block,
        *,
        latest: int | None = None,
        history: History | None = None,
        watched: int | None = None,
    ) -> None:
        """`watched` is a row that need not have been in force for its past to count."""
        self.model, self.block, history = model, block, history or model.history
        slots = history.slots(latest)
        self.times, self.frames = history.times[slots], history.frames[slots]
        self.values, self.row_slack, self.level = history.tables(slots, block.columns)
        self.has_slack = np.count_nonzero(self.row_slack) > 0
        self.slack: Floats = np.zeros((len(slots), len(block.weights)))
        if self.has_slack:
            self.slack = self.row_slack.dot(block.magnitude.T)
        if np.count_nonzero(unknown := np.isnan(self.level)):
            self.level[unknown] = 0.0

        absent, since = np.isnan(self.values), model.since[block.columns]
        if watched is not None:
            since[block.columns == watched] = 0
        unusable = absent
        if len(slots) and max(since.tolist(), default=0) > self.frames[0]:
            unusable = unusable | (self.frames[:, None] < since)
        if self.has_slack:
            unusable = unusable | (self.row_slack >= SUSPENDED)
        self.has_gaps = np.count_nonzero(unusable) > 0
        present = np.where(absent, 0.0, self.values) if self.has_gaps else self.values
        self.sums: Floats = present.dot(block.weights.T)
        """NaN in frames where a sum did not have to be zero, or lacked a sample."""
        if self.has_gaps:
            self.sums[unusable.astype(float).dot(block.magnitude.T) > 0] = np.nan

    def bound(self, frames: slice | int = slice(None)) -> Floats:
        """The most that calibration and line tolerance can add to each sum."""
        block = self.block
        return np.asarray((block.offsets + block.gains * np.abs(self.level[frames])).dot(block.magnitude.T))

    def skew(self) -> Floats | None:
        """How much of each sum can be put down to units not being sampled at the same instant, if any.

        A real change moves at least two sensors of a relation, give or take a frame. A sensor fault
        moves one, and so earns no allowance.
        """
        magnitude, spread = self.block.magnitude, self._spread()
        moved = spread > self.model.noise.least_movement[self.block.columns]
        pairs = (moved.astype(float).dot(self.block.pattern).ravel() > 1).nonzero()[0]
        if not len(pairs):
            return None
        allowance = np.zeros(self.sums.shape)
        for first in range(0, len(pairs), _PAIRS_AT_ONCE):
            frames, sums = np.divmod(pairs[first : first + _PAIRS_AT_ONCE], len(magnitude))
            terms = np.where(moved.take(frames, 0), spread.take(frames, 0), 0.0) * magnitude.take(sums, 0)
            largest = terms.max(axis=1)
            allowance[frames, sums] = np.minimum(largest, terms.sum(axis=1) - largest)
        return allowance

    def _spread(self) -> Floats:
        """The range of each value over a frame and its two neighbours."""
        held = held_over_gaps(self.values) if self.has_gaps else self.values
        padded = np.concatenate([held[:1], held, held[-1:]])
        before, after = padded[:-2], padded[2:]
        return np.asarray(np.fmax(np.fmax(before, after), held) - np.fmin(np.fmin(before, after), held))
