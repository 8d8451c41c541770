"""The recent past of a few sums of rows."""

import numpy as np

from buswarden.diagnosis.model.history import SUSPENDED, History
from buswarden.diagnosis.model.model import Model
from buswarden.network.arrays import Floats, Sparse, dense_block

# Bounds the memory that a storm of changes can take.
_PAIRS_AT_ONCE = 256


class Excerpt:
    """Tables have a line a frame, oldest first, and a column a sum; `block` has a line a sum."""

    def __init__(
        self,
        model: Model,
        matrix: Sparse,
        which: list[int],
        *,
        latest: int | None = None,
        history: History | None = None,
        watched: int | None = None,
    ) -> None:
        """`watched` is a row that need not have been in force for its past to count."""
        self.model, history = model, history or model.history
        self.block, self.columns = block, columns = dense_block(matrix, which)
        self.magnitude = np.abs(block)
        self.offsets, self.gains = model.rows.offset[columns], model.rows.gain[columns]
        slots = history.slots(latest)
        self.times, self.frames = history.times[slots], history.frames[slots]
        self.values, self.row_slack, self.level = history.tables(slots, columns)
        self.level[np.isnan(self.level)] = 0.0
        self.has_slack = np.count_nonzero(self.row_slack) > 0
        self.slack: Floats = self.row_slack.dot(self.magnitude.T)

        absent, since = np.isnan(self.values), model.since[columns]
        if watched is not None:
            since[columns == watched] = 0
        unusable = absent | (self.frames[:, None] < since)
        if self.has_slack:
            unusable |= self.row_slack >= SUSPENDED
        self.has_gaps = np.count_nonzero(unusable) > 0
        present = np.where(absent, 0.0, self.values) if self.has_gaps else self.values
        self.sums: Floats = present.dot(block.T)
        """NaN in frames where a sum did not have to be zero, or lacked a sample."""
        if self.has_gaps:
            self.sums[unusable.astype(float).dot(self.magnitude.T) > 0] = np.nan

        self.noise_loadings: Floats = block * model.noise.own[columns]
        """Its product with its own transpose is the covariance of the sums in one frame."""
        if model.noise.shared is not None:
            self.noise_loadings = np.hstack([self.noise_loadings, block @ model.noise.shared[columns]])
        self.noise: Floats = np.maximum(np.sqrt((self.noise_loadings**2).sum(axis=1)), 1e-12)

    @property
    def bound(self) -> Floats:
        """The most that calibration and line tolerance can add to each sum."""
        return np.asarray((self.offsets + self.gains * np.abs(self.level)).dot(self.magnitude.T))

    @property
    def wander(self) -> Floats:
        """A change smaller than one sensor's own offset bound is no fault."""
        return np.asarray((self.magnitude * self.offsets).max(axis=1, initial=0.0))

    @property
    def colour(self) -> list[float]:
        """Correlation of each sum's noise from one sample to the next."""
        if (by_row := self.model.noise.colour) is None:
            return [0.0] * len(self.block)
        variance = (self.block * self.model.rows.noise[self.columns]) ** 2
        return list(map(float, variance @ by_row[self.columns] / np.maximum(variance.sum(axis=1), 1e-300)))

    def skew(self) -> Floats:
        """How much of each sum can be put down to units not being sampled at the same instant.

        A real change moves at least two sensors of a relation, give or take a frame. A sensor fault
        moves one, and so earns no allowance.
        """
        spread, allowance = self._spread(), np.zeros(self.sums.shape)
        moved = spread > self.model.noise.least_movement[self.columns]
        together = moved.astype(float).dot(np.sign(self.magnitude).T) > 1
        pairs = together.ravel().nonzero()[0]
        for first in range(0, len(pairs), _PAIRS_AT_ONCE):
            frames, sums = np.divmod(pairs[first : first + _PAIRS_AT_ONCE], len(self.block))
            terms = np.where(moved.take(frames, 0), spread.take(frames, 0), 0.0) * self.magnitude.take(
                sums, 0
            )
            largest = terms.max(axis=1)
            allowance[frames, sums] = np.minimum(largest, terms.sum(axis=1) - largest)
        return allowance

    def _spread(self) -> Floats:
        """The range of each value over a frame and its two neighbours."""
        held = self.values
        if self.has_gaps:
            latest = np.where(np.isnan(held), 0, np.arange(len(held))[:, None])
            held = np.take_along_axis(held, np.maximum.accumulate(latest, axis=0), axis=0)
        padded = np.concatenate([held[:1], held, held[-1:]])
        before, after = padded[:-2], padded[2:]
        return np.asarray(np.fmax(np.fmax(before, after), held) - np.fmin(np.fmin(before, after), held))


def excerpt_of_row(model: Model, row: int, latest: int | None = None) -> Excerpt | None:
    """How far a row that is not in force is from what the others say; None if they cannot say."""
    relations = model.relations
    if not relations.fixed[row] or relations.pivot[row]:
        return None
    return Excerpt(model, relations.errors, [row], latest=latest, watched=row)
