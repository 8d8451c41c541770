"""The most likely error of every sensor and resistance.

A row's error is an offset plus a slope times its level. For a sensor those are its offset, its gain error
and its reading. For a line or contact the slope is the resistance beyond the declared one, and the level is
the current. Levels are noisy too, which would bias plain least squares, so each round also corrects them
(the Gauss-Helmert model).
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import diags_array, eye_array

from buswarden.diagnosis.calibration.blocks import Block
from buswarden.diagnosis.calibration.patches import patches
from buswarden.diagnosis.calibration.priors import posterior
from buswarden.diagnosis.calibration.stretches import Laws
from buswarden.network.arrays import Flags, Floats, Ints, Sparse, absolute, product
from buswarden.network.rows import Rows

_MOST_ROUNDS, _SETTLED_SIGMAS = 8, 0.3
_LEAST_OFFSET, _LEAST_GAIN = 0.01, 1e-5
_SCATTER_SIGMAS, _WANDER_SIGMAS = 3.5, 4.0


@dataclass(frozen=True)
class Errors:
    """By row of the network. The first three arrays have a line for offsets and one for slopes."""

    value: Floats
    sigma: Floats
    widened: Flags
    covariance: Floats
    """Of a row's offset with its slope."""
    wander: Floats
    """How far the row strayed from the fit, beyond what noise explains."""


def prior_sigmas(rows: Rows) -> Floats:
    """A value anywhere within its bound has this sigma. A bound of zero still leaves room to disagree."""
    sensor = np.arange(len(rows)) < rows.sensor_count
    least = np.array([_LEAST_OFFSET * rows.noise, np.full(len(rows), _LEAST_GAIN)]) * sensor
    return np.asarray(np.maximum([rows.offset, rows.gain], least) / np.sqrt(3))


def fit(rows: Rows, blocks: Sequence[Block]) -> Errors:
    """`rows` has the declared tolerances and the measured noise."""
    prior, size = prior_sigmas(rows), len(rows)
    errors = Errors(np.zeros((2, size)), prior.copy(), np.zeros((2, size), dtype=bool), *np.zeros((2, size)))
    by_laws: dict[Laws, list[Block]] = defaultdict(list)
    for block in blocks:
        by_laws[block.laws].append(block)
    uncertain = prior[1] > 0
    for members, core in patches(list(by_laws), uncertain):
        found = _fit_patch(rows, members, _batches(by_laws, members, uncertain), prior[:, members])
        for name, figures in vars(found).items():
            getattr(errors, name)[..., members[core]] = figures[..., core]
    return errors


class _Batch:
    """Blocks in which a patch had the same relations. Tables have a line a block."""

    def __init__(
        self, matrix: Sparse, levels: Sparse, samples: list[tuple[int, Floats, Floats, Floats]]
    ) -> None:
        self.matrix, self.levels = matrix, levels
        self.frames, self.residuals, counts, self.level = (
            np.array(each) for each in zip(*samples, strict=True)
        )
        self.thinning = (self.frames[:, None] / counts).mean(axis=0) - 1
        """By relation: the share by which samples left out add to the variance of its mean."""

    def weigh(self, slopes: Floats, own: Floats, shared: Floats, sensor: Flags) -> None:
        """`own` and `shared` are the sigmas of noise. It also enters through the levels, times the slopes."""
        identity = eye_array(len(slopes))
        self.design = (self.matrix @ (identity - diags_array(slopes * ~sensor) @ self.levels)).tocsr()
        noisy = self.design @ diags_array(1 - slopes * sensor)
        self._loadings = noisy @ diags_array(own), noisy @ shared
        self._sigmas = own, shared
        covariance = (self._loadings[0] @ self._loadings[0].T).toarray() + self._loadings[1] @ self._loadings[
            1
        ].T
        covariance[np.diag_indices_from(covariance)] *= 1 + 1e-6 + self.thinning
        self._factor = cho_factor(covariance, check_finite=False)
        self.weight = np.asarray(
            self.design.T @ cho_solve(self._factor, self.design.toarray(), check_finite=False)
        )

    def misfit(self, offsets: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """What the errors leave unexplained, weighted and by row; and the levels without their noise."""
        left = self.residuals.T - self.design @ (offsets + slopes * self.level).T
        pulls = cho_solve(self._factor, left, check_finite=False)
        (own, shared), (own_loading, shared_loading) = self._sigmas, self._loadings
        noise = own[:, None] * (own_loading.T @ pulls) + shared @ (shared_loading.T @ pulls)
        return (self.design.T @ pulls).T, self.level - (self.levels @ noise).T


def _batches(by_laws: dict[Laws, list[Block]], members: Ints, uncertain: Flags) -> list[_Batch]:
    inside = np.zeros(len(uncertain), dtype=bool)
    inside[members] = True
    fingerprint = np.random.default_rng(0).random(len(members))
    shapes: dict[bytes, tuple[Sparse, Sparse]] = {}
    samples = defaultdict(list)
    for laws, blocks in by_laws.items():
        within, without = product(absolute(laws.matrix), np.array([inside, uncertain & ~inside], float).T).T
        sensed = np.diff(laws.sensed.indptr) > 0
        chosen = np.flatnonzero((within > 0) & (without == 0) & sensed)
        matrix, from_readings = laws.matrix[chosen][:, members], laws.levels[members]
        placing = eye_array(from_readings.shape[1], len(uncertain), format="csc")[:, members]
        signatures = product(matrix, fingerprint)
        for block in blocks:
            usable = np.flatnonzero(block.counts[chosen] > 0)
            if not len(usable):
                continue
            if (key := signatures[usable].tobytes()) not in shapes:
                shapes[key] = matrix[usable], (from_readings @ placing).tocsr()
            kept, level = chosen[usable], product(from_readings, block.readings)
            samples[key].append((block.frames, block.residuals[kept], block.counts[kept], level))
    return [_Batch(*shapes[key], each) for key, each in samples.items()]


def _fit_patch(rows: Rows, members: Ints, batches: list[_Batch], prior: Floats) -> Errors:
    size, sensor = len(members), members < rows.sensor_count
    # Coloured noise averages out more slowly.
    slowness = np.sqrt((1 + rows.colour[members]) / (1 - rows.colour[members]))
    own, shared = rows.own_noise[members] * slowness, rows.shared_noise[members] * slowness[:, None]
    free = np.flatnonzero(prior.ravel() > 0)
    value, scatter = np.zeros((2, size)), np.ones(size)
    for _ in range(_MOST_ROUNDS):
        for batch in batches:
            batch.weigh(value[1], own * np.sqrt(scatter), shared, sensor)
        information, pull = _normal_equations(batches, value)
        found = posterior(information[np.ix_(free, free)], pull[free], prior.ravel()[free])
        before, value, variance = value, *np.zeros((2, 2, size))
        value.flat[free], variance.flat[free] = found.mean, np.diag(found.covariance)
        excess, wander = _scatter(batches, value, scatter)
        # Only the slopes change the weights, and hardly at all while they are small.
        moved = np.abs(value - before)[1] * max(np.abs(before[1]).max(), np.abs(value[1]).max(), 1e-3)
        if (moved <= 0.1 * _SETTLED_SIGMAS * np.sqrt(np.abs(variance[1]))).all() and (excess == 1).all():
            break
        scatter = scatter * np.where(sensor, excess, 1)
    widened, covariance = np.zeros((2, size), dtype=bool), np.zeros(size)
    widened.flat[free] = found.widened
    count = int(sensor.sum())  # Sensors come first, and only they have offsets.
    covariance[:count] = np.diag(found.covariance, count)[:count]
    return Errors(value, np.sqrt(np.abs(variance)), widened, covariance, wander * sensor)


def _normal_equations(batches: list[_Batch], value: Floats) -> tuple[Floats, Floats]:
    size = value.shape[1]
    (offsets, mixed, slopes), pull = np.zeros((3, size, size)), np.zeros((2, size))
    for batch in batches:
        misfit, level = batch.misfit(value[0], value[1])
        weighted = batch.frames[:, None] * level
        offsets += batch.weight * batch.frames.sum()
        mixed += batch.weight * weighted.sum(axis=0)
        slopes += batch.weight * (weighted.T @ level)
        pull += [batch.frames @ misfit, (weighted * misfit).sum(axis=0)]
    information = np.block([[offsets, mixed], [mixed.T, slopes]])
    return information, pull.ravel() + information @ value.ravel()


def _scatter(batches: list[_Batch], value: Floats, allowed: Floats) -> tuple[Floats, Floats]:
    """By row: how many times its blocks' variance clearly exceeds the one assumed, and its wander."""
    squares, count, wander = np.zeros((3, value.shape[1]))
    for batch in batches:
        weight = np.diag(batch.weight)
        seen = weight > 1e-12
        precision = batch.frames[:, None] * np.where(seen, weight, 1)
        error = batch.misfit(value[0], value[1])[0] * seen / np.where(seen, weight, 1)
        squares, count = squares + (error**2 * precision).sum(axis=0), count + seen * len(error)
        wander = np.maximum(
            wander, (np.abs(error) - _WANDER_SIGMAS / np.sqrt(precision * allowed)).max(axis=0)
        )
    count = np.maximum(count, 1)
    ratio = squares / count
    # The cube root of a mean square is close to normal.
    return np.where(np.cbrt(ratio) > 1 + _SCATTER_SIGMAS * np.sqrt(2 / (9 * count)), ratio, 1), wander
