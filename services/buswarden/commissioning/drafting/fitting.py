"""Regression that the frames in which meters disagree, by being read at other moments, cannot sway."""

from collections.abc import Sequence

import numpy as np

from buswarden.network.arrays import Floats

_ROUNDS = 8


def robust_fit(columns: Sequence[Floats], target: Floats, sigma: float = np.inf) -> tuple[Floats, Floats]:
    """The slopes, each with a prior of 0 ± `sigma`, and what they leave of the target, with its offset."""
    table = np.array([*columns, np.ones(len(target))])
    prior = np.diag([*[sigma**-2] * len(columns), 0])
    rest = target - np.median(target)
    for _ in range(_ROUNDS):
        weighted = table * cauchy_weights(np.abs(rest))
        slopes = np.linalg.lstsq(weighted @ table.T + prior, weighted @ target, rcond=None)[0]
        rest = target - slopes @ table
    return slopes[:-1].astype(float), rest + slopes[-1]


def cauchy_weights(misses: Floats) -> Floats:
    """As inverse variances. The scale is an upper quantile, since many frames of a log may be idle."""
    return np.asarray(1 / (bound(misses, 0.8) ** 2 + misses**2 + 1e-12))


def bound(values: Floats, share: float = 0.95) -> float:
    return float(np.quantile(np.abs(values), share)) if len(values) else 0.0


def correlation(a: Floats, b: Floats) -> float:
    a, b = a - a.mean(), b - b.mean()
    return float(a @ b / (np.sqrt((a @ a) * (b @ b)) or 1))
