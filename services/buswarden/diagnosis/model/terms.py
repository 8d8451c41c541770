"""Any number of relations, term by term."""

import numpy as np

from buswarden.diagnosis.model.model import Model
from buswarden.network.arrays import Floats, Ints, gathered


class Terms:
    """Where an `Excerpt` is dense and local, this stays sparse, so it can hold a whole network."""

    def __init__(self, model: Model, which: Ints) -> None:
        self._model = model
        self.weights, self.rows, pointers = gathered(model.relations.matrix, which)
        self._starts = pointers[:-1]

    def total(self, by_term: Floats) -> Floats:
        return np.add.reduceat(by_term, self._starts, axis=-1)

    def largest(self, by_term: Floats) -> Floats:
        return np.maximum.reduceat(by_term, self._starts)

    def past(self, slots: Ints, most_slack: float) -> Floats:
        """A line a frame. NaN where a row lacked a sample, was not in force or had more slack."""
        history = self._model.history
        values, slack, _ = history.tables(slots, self.rows)
        too_early = history.frames[slots][:, None] < self._model.since[self.rows]
        values[too_early | (slack > most_slack)] = np.nan
        return self.total(values * self.weights)
