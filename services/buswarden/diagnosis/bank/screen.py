"""The cheap test that every relation gets in every frame."""

import numpy as np

from buswarden.diagnosis.model.history import SUSPENDED, column_medians
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.model.terms import Terms
from buswarden.network.arrays import Floats, Ints, product
from buswarden.network.laws import Law
from buswarden.network.relations import Relations

# In sigmas of one sample.
_SPIKE, _DRAG, _LARGEST_STEP, _THRESHOLD, _LARGEST_CHANGE = 5.0, 0.75, 4.0, 9.0, 3.0
_AFTER_A_LOOK = 0.75 * _THRESHOLD
_MEMORY, _FRAMES_BETWEEN_REFRESHES, _SEED_FRAMES = 40, 4, 24
_SIDES = np.array([[1.0], [-1.0]])
# What is kept of a relation: its two CUSUMs, baseline and samples seen, and then its fixed figures.
_CUSUM, _BASELINE, _SEEN, _FIGURES = slice(0, 2), 2, 3, slice(4, None)
_NEW = np.array([0.0, 0.0, np.nan, 1.0, *[np.nan] * 6])[:, None]


class Screen:
    """A two-sided CUSUM of each relation against the band in which a healthy one lies.

    The band is the tolerance, narrowed to around the baseline. It only picks what deserves a closer look.
    """

    def __init__(self, model: Model) -> None:
        self._model, rows = model, model.rows
        self._relations: Relations | None = None
        self._fingerprint = np.random.default_rng(0).random(len(rows))
        self._loads = rows.of(Law.LOAD).astype(float)
        # These may swing right across their slack, so their past says nothing that the tolerance does not.
        self._row_wander = np.where(rows.of(Law.SUPPLY, Law.POWER, Law.DEAD), np.inf, rows.offset)
        self._usual_level = np.full(len(rows), np.nan)
        self._signature = np.zeros(0)
        self._place_of = np.zeros(len(rows), dtype=np.intp)
        """By row: where its relation is in the table. Any other row points at one with another signature."""
        self._hold(_NEW[:, :0])
        self._rate, self._learning_until = 1 / (_MEMORY * model.stride), 0
        self._fresh: list[int] = []

    def test(self) -> list[int]:
        """The rows that name the relations to look at in this frame, the worst first."""
        model = self._model
        relations = self.follow()
        if model.frame % _FRAMES_BETWEEN_REFRESHES == 0:
            self._refresh()
        residual = product(relations.matrix, model.values)
        slack = product(relations.magnitude, model.slack) * self._slack_share
        excess = (_SIDES * residual - self._edges - slack) * self._per_sigma
        change = np.minimum(np.maximum(residual - self._baseline, self._least_change), self._most_change)
        step = np.minimum(excess - _DRAG, _LARGEST_STEP)
        if not model.complete or np.isnan(change.sum()):
            np.copyto(self._baseline, residual, where=np.isnan(self._baseline))
            change[np.isnan(change)], step[np.isnan(step)] = 0.0, 0.0
        if model.frame < self._learning_until:
            self._seen += change != 0
            self._baseline += change * np.maximum(1 / self._seen, self._rate)
        else:
            self._baseline += change * self._rate
        cusum = self._cusum
        cusum += step
        np.maximum(cusum, 0.0, out=cusum)
        alarms = (cusum >= _THRESHOLD) | (excess > _SPIKE)
        if not np.count_nonzero(alarms):
            return self.take_fresh()
        flagged = (alarms[0] | alarms[1]).nonzero()[0]
        for side in cusum:
            side[flagged] = np.minimum(side[flagged], _AFTER_A_LOOK)
        worst = np.fmax(excess[0][flagged], excess[1][flagged])
        return [*relations.own[flagged[(-worst).argsort()]].tolist(), *self.take_fresh()]

    def take_fresh(self) -> list[int]:
        """Relations that have just come into being with a past, which the CUSUM has not seen."""
        fresh, self._fresh = self._fresh, []
        return fresh

    def follow(self) -> Relations:
        """Take up the model's relations, keeping what was learnt of those that have not changed."""
        model, relations = self._model, self._model.relations
        if relations is self._relations:
            return relations
        signature = product(relations.matrix, self._fingerprint) + relations.own
        if len(self._signature):
            earlier = self._place_of[relations.own]
            table = self._table.take(earlier, 1)
            table[:, (np.abs(signature - self._signature[earlier]) >= 1e-9).nonzero()[0]] = _NEW
        else:
            table = _NEW.repeat(len(signature), 1)
        self._hold(table)
        self._place_of.fill(0)
        self._place_of[relations.own] = np.arange(len(signature))
        self._relations, self._signature = relations, signature
        self._learning_until, self._fresh = model.frame + _MEMORY * model.stride, []
        if len(changed := np.isnan(self._baseline).nonzero()[0]):
            self._begin(changed)
        self._refresh()
        return relations

    def rescale(self) -> None:
        """Call when the model's noise scale has changed."""
        if count := len(self.follow().own):
            self._table[_FIGURES] = self._figures(Terms(self._model, np.arange(count)))
        self._refresh()

    def _hold(self, table: Floats) -> None:
        self._table, self._cusum = table, table[_CUSUM]
        self._baseline, self._seen = table[_BASELINE], table[_SEEN]
        self._per_sigma, self._least_change, self._most_change, *rest = table[_FIGURES]
        self._slack_share, self._wander, self._offsets = rest

    def _begin(self, which: Ints) -> None:
        """A new relation's baseline is the median of what its rows read before."""
        model, terms = self._model, Terms(self._model, which)
        self._table[_FIGURES, which] = self._figures(terms)
        past = terms.past(model.history.slots(_SEED_FRAMES * model.stride)[:-2], SUSPENDED / 2)
        self._baseline[which] = baseline = column_medians(past)
        fresh = which[~np.isnan(baseline)]
        self._seen[fresh], self._fresh = _SEED_FRAMES / 2, model.relations.own[fresh].tolist()

    def _figures(self, terms: Terms) -> list[Floats]:
        noise, rows, sizes = self._model.noise, terms.rows, np.abs(terms.weights)
        variance = terms.total((sizes * noise.own[rows]) ** 2)
        if noise.shared is not None:
            variance += (terms.total(terms.weights * noise.shared[rows].T) ** 2).sum(axis=0)
        sigma = np.sqrt(variance)
        # Of several loads in one relation, only one at a time is expected to use its slack.
        slack_share = 2 / np.maximum(terms.total(self._loads[rows]), 2)
        wander = terms.largest(sizes * self._row_wander[rows])
        offsets = terms.total(sizes * self._model.rows.offset[rows])
        return [1 / sigma, -_LARGEST_CHANGE * sigma, _LARGEST_CHANGE * sigma, slack_share, wander, offsets]

    def _refresh(self) -> None:
        assert self._relations is not None
        model, magnitude = self._model, self._relations.magnitude
        level = (
            model.level if model.complete else np.where(np.isnan(model.level), self._usual_level, model.level)
        )
        moved = level - self._usual_level
        if np.isnan(moved.sum()):
            level, moved = np.nan_to_num(level), np.nan_to_num(moved)
            np.copyto(self._usual_level, level, where=np.isnan(self._usual_level))
        self._usual_level += moved * (self._rate * _FRAMES_BETWEEN_REFRESHES)
        bound = self._offsets + product(magnitude, model.rows.gain * np.abs(level))
        allowance = self._wander + magnitude @ (model.rows.gain * np.abs(moved))
        self._edges = np.fmin(_SIDES * self._baseline + allowance, bound)
