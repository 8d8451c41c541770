"""The cheap test that every relation gets in every frame."""

import numpy as np

from buswarden.diagnosis.model.history import SUSPENDED, column_medians
from buswarden.diagnosis.model.model import Model
from buswarden.network.arrays import Floats, Ints, product, with_data
from buswarden.network.laws import Law
from buswarden.network.relations import Relations

# In sigmas of one sample.
_SPIKE, _DRAG, _LARGEST_STEP, _THRESHOLD = 5.0, 0.75, 4.0, 9.0
_AFTER_A_LOOK = 0.75 * _THRESHOLD
_MEMORY, _FRAMES_BETWEEN_REFRESHES, _SEED_FRAMES = 40, 4, 24
_NONE: Ints = np.zeros(0, dtype=np.intp)


class Screen:
    """A two-sided CUSUM of each relation against the band in which a healthy one lies.

    The band is the tolerance, narrowed to around the baseline. It only picks what deserves a closer look.
    """

    def __init__(self, model: Model) -> None:
        self._model, rows = model, model.rows
        self._relations: Relations | None = None
        self._fingerprint = np.random.default_rng(0).random(len(rows))
        self._may_have_slack = (
            rows.soft | (rows.deadband > 0) | ~rows.of(Law.SENSOR, Law.OHM, Law.CONTACT, Law.GAP)
        ).astype(float)
        self._usual_level = np.full(len(rows), np.nan)
        self._own, self._signature = _NONE, np.zeros(0)
        self._baseline, self._cusum = np.zeros(0), np.zeros((2, 0))
        self._seen, self._learning_until = np.zeros(0), 0
        self._fresh = _NONE

    def test(self) -> Ints:
        """The relations to look at in this frame, the worst first."""
        model = self._model
        relations = self.follow()
        if model.frame % _FRAMES_BETWEEN_REFRESHES == 0:
            self._refresh()
        residual = product(relations.matrix, model.values)
        slack = self._slack @ model.slack
        excess = (self._sides * residual - self._edges - slack) * self._per_sigma
        change = np.minimum(np.maximum(residual - self._baseline, self._clip[0]), self._clip[1])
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
        if not len(residual) or (cusum.max() < _THRESHOLD and not (excess > _SPIKE).any()):
            return self.take_fresh()
        flagged = np.flatnonzero(((cusum >= _THRESHOLD) | (excess > _SPIKE)).any(axis=0))
        cusum[:, flagged] = np.minimum(cusum[:, flagged], _AFTER_A_LOOK)
        worst_first = flagged[np.argsort(-np.fmax(excess[0, flagged], excess[1, flagged]))]
        return np.concatenate([worst_first, np.setdiff1d(self.take_fresh(), flagged)])

    def take_fresh(self) -> Ints:
        """Relations that have just come into being with a past, which the CUSUM has not seen."""
        fresh, self._fresh = self._fresh, _NONE
        return fresh

    def follow(self) -> Relations:
        """Take up the model's relations, keeping what was learnt of those that have not changed."""
        relations = self._model.relations
        if relations is self._relations:
            return relations
        signature = product(relations.matrix, self._fingerprint)
        _, new, old = np.intersect1d(relations.own, self._own, assume_unique=True, return_indices=True)
        same = np.abs(signature[new] - self._signature[old]) < 1e-9
        baseline, cusum = np.full(len(signature), np.nan), np.zeros((2, len(signature)))
        baseline[new[same]], cusum[:, new[same]] = self._baseline[old[same]], self._cusum[:, old[same]]
        seen = np.ones(len(signature))
        seen[new[same]] = self._seen[old[same]]
        changed = np.flatnonzero(np.isnan(baseline))
        baseline[changed] = self._past_median(relations, changed)
        self._fresh = changed[np.isfinite(baseline[changed])]
        seen[self._fresh] = _SEED_FRAMES / 2
        self._seen, self._learning_until = seen, self._model.frame + _MEMORY * self._model.stride
        self._relations, self._own, self._signature = relations, relations.own, signature
        self._baseline, self._cusum = baseline, cusum
        self._tabulate(relations)
        return relations

    def rescale(self) -> None:
        """Call when the model's noise scale has changed."""
        self._tabulate(self.follow())

    def _past_median(self, relations: Relations, which: Ints) -> Floats:
        model, history = self._model, self._model.history
        slots = history.slots(_SEED_FRAMES * model.stride)[:-2]
        if not len(which) or not len(slots):
            return np.full(len(which), np.nan)
        matrix = relations.matrix[which]
        columns = np.unique(matrix.indices)
        values = history.values[slots[:, None], columns]
        unusable = (history.frames[slots, None] < model.since[columns]) | (
            history.slack[slots[:, None], columns] >= SUSPENDED
        )
        return column_medians((matrix[:, columns] @ np.where(unusable, np.nan, values).T).T)

    def _tabulate(self, relations: Relations) -> None:
        rows, scale, magnitude = self._model.rows, self._model.noise_scale, relations.magnitude
        variance = with_data(magnitude, magnitude.data**2) @ (rows.own_noise * scale[rows.dimension]) ** 2
        self.noise: Floats = np.sqrt(
            variance + ((relations.matrix @ rows.shared_noise * scale) ** 2).sum(axis=1)
        )
        self._per_sigma, self._clip = 1 / self.noise, 3 * np.array([-self.noise, self.noise])
        self._sides = np.array([[1.0], [-1.0]])
        self._slack = with_data(magnitude, magnitude.data * self._may_have_slack[magnitude.indices]).copy()
        self._slack.eliminate_zeros()
        # Of several loads in one relation, only one at a time is expected to use its slack.
        loads = product(with_data(magnitude, np.ones(magnitude.nnz)), rows.of(Law.LOAD).astype(float))
        self._slack.data *= np.repeat(2 / np.maximum(loads, 2), np.diff(self._slack.indptr))
        offsets = magnitude.data * rows.offset[magnitude.indices]
        self._wander = np.maximum.reduceat(offsets, magnitude.indptr[:-1]) if len(offsets) else offsets
        # These may swing right across their slack, so their past says nothing that the tolerance does not.
        swinging = product(magnitude, rows.of(Law.SUPPLY, Law.POWER, Law.DEAD).astype(float)) > 0
        self._wander = np.where(swinging, np.inf, self._wander)
        self._offsets = product(magnitude, rows.offset)
        self._rate = 1 / (_MEMORY * self._model.stride)
        self._refresh()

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
        self._edges = np.fmin(self._sides * self._baseline + allowance, bound)
