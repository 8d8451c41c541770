"""The recent past of a few sums of rows."""

from functools import cached_property

import numpy as np

from buswarden.diagnosis.model.history import SUSPENDED, History
from buswarden.diagnosis.model.model import Model
from buswarden.network.arrays import Floats, Ints, Sparse, dense_block

# The range of three samples of pure noise stays under this many sigmas.
_REAL_MOVEMENT = 4.5


class Excerpt:
    """Tables have a line a frame, oldest first, and a column a sum; `block` has a line a sum."""

    def __init__(
        self,
        model: Model,
        matrix: Sparse,
        which: Ints,
        *,
        latest: int | None = None,
        history: History | None = None,
        watched: int | None = None,
    ) -> None:
        """`watched` is a row that need not have been in force for its past to count."""
        self.model, self._history = model, history or model.history
        self.block, self.columns = dense_block(matrix, which.tolist())
        self.magnitude = np.abs(self.block)
        slots = self._history.slots(latest)
        self._places = slots[:, None], self.columns
        self.times, self.frames = self._history.times[slots], self._history.frames[slots]
        self.values: Floats = self._history.values[self._places]
        self.row_slack: Floats = self._history.slack[self._places]
        self.slack: Floats = self.row_slack @ self.magnitude.T
        absent = np.isnan(self.values)
        since = np.where(self.columns == watched, 0, model.since[self.columns])
        unusable = absent | (self.frames[:, None] < since) | (self.row_slack >= SUSPENDED)
        self.sums: Floats = np.where(absent, 0.0, self.values) @ self.block.T
        """NaN in frames where a sum did not have to be zero, or lacked a sample."""
        self.sums[unusable @ self.magnitude.T > 0] = np.nan

    @cached_property
    def level(self) -> Floats:
        level: Floats = self._history.level[self._places]
        level[np.isnan(level)] = 0.0
        return level

    @cached_property
    def bound(self) -> Floats:
        """The most that calibration and line tolerance can add to each sum."""
        rows = self.model.rows
        return np.asarray(
            (rows.offset[self.columns] + rows.gain[self.columns] * np.abs(self.level)) @ self.magnitude.T
        )

    @cached_property
    def wander(self) -> Floats:
        """A change smaller than one sensor's own offset bound is no fault."""
        return np.asarray((self.magnitude * self.model.rows.offset[self.columns]).max(axis=1, initial=0.0))

    @cached_property
    def noise_loadings(self) -> Floats:
        """Its product with its own transpose is the covariance of the sums in one frame."""
        rows, scale = self.model.rows, self.model.noise_scale
        own = self.block * (rows.own_noise[self.columns] * scale[rows.dimension[self.columns]])
        return np.hstack([own, self.block @ rows.shared_noise[self.columns] * scale])

    @cached_property
    def noise(self) -> Floats:
        return np.asarray(np.maximum(np.sqrt((self.noise_loadings**2).sum(axis=1)), 1e-12))

    @cached_property
    def colour(self) -> Floats:
        """Correlation of each sum's noise from one sample to the next."""
        rows = self.model.rows
        by_row = np.maximum(rows.colour[self.columns], self.model.noise_colour[rows.dimension[self.columns]])
        variance = (self.block * rows.noise[self.columns]) ** 2
        return np.asarray(variance @ by_row / np.maximum(variance.sum(axis=1), 1e-300))

    @cached_property
    def skew(self) -> Floats:
        """How much of each sum can be put down to units not being sampled at the same instant.

        A real change moves at least two sensors of a relation, give or take a frame. A sensor fault
        moves one, and so earns no allowance.
        """
        movement = self._movement()
        allowance = np.zeros_like(self.sums)
        moving = np.flatnonzero(movement.any(axis=0))
        for index in np.flatnonzero((self.magnitude[:, moving] > 0).sum(axis=1) > 1).tolist():
            terms = movement[:, moving] * self.magnitude[index, moving]
            largest = terms.max(axis=1)
            allowance[:, index] = np.minimum(largest, terms.sum(axis=1) - largest)
        return allowance

    def _movement(self) -> Floats:
        held, rows = self.values, self.model.rows
        if np.isnan(held).any():
            latest = np.where(np.isnan(held), 0, np.arange(len(held))[:, None])
            held = np.take_along_axis(held, np.maximum.accumulate(latest, axis=0), axis=0)
        padded = np.concatenate([held[:1], held, held[-1:]])
        high = np.fmax(np.fmax(padded[:-2], padded[2:]), held)
        spread = high - np.fmin(np.fmin(padded[:-2], padded[2:]), held)
        noise = rows.noise[self.columns] * self.model.noise_scale[rows.dimension[self.columns]]
        return np.where((spread > _REAL_MOVEMENT * noise) & (self.columns < rows.sensor_count), spread, 0.0)


def excerpt_of_row(model: Model, row: int, latest: int | None = None) -> Excerpt | None:
    """How far a row that is not in force is from what the others say; None if they cannot say."""
    relations = model.relations
    if not relations.fixed[row] or relations.pivot[row]:
        return None
    return Excerpt(model, relations.errors, np.array([row]), latest=latest, watched=row)
