"""The error of a relaxed row, frame by frame, as the rest of the network sees it."""

from bisect import bisect_left
from collections import deque
from math import isfinite, isnan
from typing import NamedTuple

import numpy as np

from buswarden.diagnosis.model.block import Block
from buswarden.diagnosis.model.excerpt import Excerpt
from buswarden.diagnosis.model.history import SUSPENDED, column_means, middle
from buswarden.diagnosis.model.model import Model
from buswarden.filters.consistency import averaging_penalty
from buswarden.network.relations import Relations

_SAMPLES_KEPT, _FEWEST_IN_BASELINE = 600, 4


class Sample(NamedTuple):
    clock: float
    error: float
    """Less the healthy level, where that is known."""
    tolerance: float
    """How large `error` can be without a fault, noise aside."""
    value: float


class Readout:
    def __init__(self, model: Model, row: int, onset: int | None, *, sudden: bool = True) -> None:
        """With an `onset` frame, it takes the samples since then and learns the healthy level from before."""
        self._model, self.row, self.onset, self._sudden = model, row, onset, sudden
        self._seeded = onset is None
        self.creep: list[tuple[float, float]] = []
        """Clock and error of the long means over which a slow fault grew before it was found."""
        self._relations: Relations | None = None
        self._terms: list[tuple[int, int]] | None = None
        self._frame = -1
        self.samples: deque[Sample] = deque(maxlen=_SAMPLES_KEPT)
        self.noise, self._colour, self._baseline = 0.0, 0.0, 0.0
        self.original = True
        """Whether the error is still read through the same rows as when the fault was found."""

    @property
    def available(self) -> bool:
        """Whether the rest of the network fixes what the row should read."""
        return self._terms is not None

    def recent(self, count: int) -> list[Sample]:
        return [self.samples[-back] for back in range(min(count, len(self.samples)), 0, -1)]

    def keep_only(self, count: int) -> None:
        """The fault has changed its course, so the earlier samples say nothing of it."""
        self.samples, self.creep = deque(self.recent(count), maxlen=_SAMPLES_KEPT), []

    def noise_of_mean(self, count: int) -> float:
        penalty = averaging_penalty(self._colour, count)
        return float(self.noise * (penalty / count) ** 0.5)

    def observe(self) -> bool:
        """Take this frame's sample. Returns whether there was one."""
        model = self._model
        if model.relations is not self._relations:
            self._follow()
        if self._terms is None or self._frame == model.frame:
            return self._frame == model.frame
        columns = self._columns
        # A new fault among the witnesses would look like a change in this one.
        if model.doubted_rows and not model.doubted_rows.isdisjoint(columns.tolist()):
            if self.samples and self._frame == model.frame - 1:
                self.samples.pop()
            return False
        error = float(model.values[columns] @ self._weights)
        slack = float(model.slack[columns] @ self._magnitude)
        if not isfinite(error) or slack >= SUSPENDED / 1e3:
            return False
        drift = float(np.abs(model.level[columns] - self._level) @ self._gains)
        tolerance = self._offset + slack + (drift if isfinite(drift) else 0.0)
        self.samples.append(
            Sample(model.clock, error - self._baseline, tolerance, float(model.values[self.row]))
        )
        self._frame = model.frame
        return True

    def _follow(self) -> None:
        model = self._model
        self._relations = model.relations
        block = model.block_of_row(self.row)
        terms = None if block is None else _terms_of(block)
        if terms == self._terms:
            return
        onset, self._seeded = None if self._seeded else self.onset, True
        self.original &= self._terms is None and not self.samples
        self._terms, self._frame = terms, -1
        self.samples.clear()
        self.creep.clear()
        if block is None:
            return
        self._columns, self._weights, self._magnitude = block.columns, block.weights[0], block.magnitude[0]
        self.noise, self._colour = block.noise.item(0), block.colour[0]
        # A faulty sensor's own reading says nothing of the operating point.
        self._gains = self._magnitude * block.gains * (2.0 if self.row < model.rows.sensor_count else 1.0)
        self._gains[self._columns == self.row] = 0.0
        self._baseline, self._level = 0.0, np.zeros(len(self._columns))
        self._offset = float(self._magnitude.dot(block.offsets))
        if onset is not None:
            self._seed(Excerpt(model, block, watched=self.row), onset)

    def _seed(self, excerpt: Excerpt, onset: int) -> None:
        model, frames = self._model, excerpt.frames.tolist()
        sums, slack = excerpt.sums[:, 0].tolist(), excerpt.slack[:, 0].tolist()
        before = range(bisect_left(frames, onset - 1))
        healthy = [at for at in before if not slack[at] and not isnan(sums[at])]
        if self._sudden and len(healthy) >= _FEWEST_IN_BASELINE:
            level = middle([sums[at] for at in healthy])
            if abs(level) <= excerpt.bound(healthy[-1])[0] + self.noise:
                self._baseline, self._level = level, column_means(excerpt.level.take(healthy, 0))
                self._offset = excerpt.block.wander.item(0) + 2 * self.noise / len(healthy) ** 0.5
        readings = excerpt.values[:, self._columns.tolist().index(self.row)]
        drift = np.abs(excerpt.level - self._level).dot(self._gains)
        for at in range(bisect_left(frames, onset), len(frames)):
            if not isnan(sums[at]):
                clock = model.clock - (model.time - excerpt.times.item(at))
                tolerance = self._offset + slack[at] + drift.item(at)
                self.samples.append(Sample(clock, sums[at] - self._baseline, tolerance, readings.item(at)))
                self._frame = frames[at]
        if not self._sudden and self.samples:
            self._recall_creep()

    def _recall_creep(self) -> None:
        model, now = self._model, middle([sample.error for sample in self.samples])
        past = Excerpt(model, model.block([self.row]), history=model.landmarks, watched=self.row)
        clocks = model.clock - (model.frame - past.frames - (model.landmark_span - 1) / 2) * model.period
        usable = ~np.isnan(past.sums[:, 0]) & (clocks < self.samples[0].clock)
        growth = np.sign(now) * (now - past.sums[usable, 0])
        if len(growth) and growth.max() > max(2 * self.noise, abs(now) / 3):
            first = int(np.flatnonzero(growth > 0.85 * growth.max())[-1]) + 1
            self.creep = list(
                zip(clocks[usable][first:].tolist(), past.sums[usable, 0][first:].tolist(), strict=True)
            )


def _terms_of(block: Block) -> list[tuple[int, int]]:
    """Equal for sums that differ only by round-off."""
    terms = zip(block.columns.tolist(), block.weights[0].tolist(), strict=True)
    return [(row, round(weight * 1e9)) for row, weight in terms]
