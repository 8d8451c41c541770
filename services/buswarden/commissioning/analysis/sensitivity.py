"""How far a sum of rows must move before diagnosis takes it for a fault."""

import numpy as np
from scipy.sparse import diags_array

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.filters.consistency import averaging_penalty
from buswarden.network.arrays import Floats, Sparse, product
from buswarden.network.rows import SUSPENDED


class Sensitivity:
    """By sum. Each figure is the shift that just reaches the threshold over the longest window."""

    def __init__(
        self, point: OperatingPoint, sums: Sparse, *, extra: tuple[Floats, Floats] | None = None
    ) -> None:
        """`extra` is the noise and offset of one more sensor in each sum."""
        accuracy, scan = point.scan.accuracy, point.scan
        magnitude, squares = abs(sums), sums.power(2)
        more_noise, more_offset = extra or np.zeros((2, sums.shape[0]))
        shared = (product(sums, accuracy.shared_noise) ** 2).sum(axis=1)
        noise = np.sqrt(product(squares, accuracy.own_noise**2) + shared + more_noise**2)
        variance = np.maximum(product(squares, accuracy.noise**2), 1e-300)
        colour = product(squares, accuracy.noise**2 * accuracy.colour) / variance
        suspended = product(magnitude, (scan.slack >= SUSPENDED).astype(float)) > 0
        slack = np.where(suspended, np.inf, product(magnitude, scan.slack))
        tolerance = (
            product(magnitude, accuracy.offset + accuracy.gain * np.abs(np.nan_to_num(scan.level))) + slack
        )
        offsets = magnitude @ diags_array(accuracy.offset)
        allowance = np.maximum(offsets.max(axis=1).toarray().ravel(), more_offset) + slack

        window = max(priors.WINDOW_SAMPLES)
        recent = _variance_of_mean(colour, window)
        baseline = _variance_of_mean(colour, priors.HISTORY_SAMPLES - window)
        self.from_start: Floats = tolerance + more_offset + priors.SHIFT_SIGMAS * noise * np.sqrt(recent)
        self.learnt: Floats = np.minimum(
            allowance + priors.SHIFT_SIGMAS * noise * np.sqrt(recent + baseline), self.from_start
        )
        self.sigma: Floats = np.sqrt(
            noise**2 * _variance_of_mean(colour, priors.FEWEST_SAMPLES) + allowance**2 / 3
        )
        """One sigma of a shift at the moment when a clear fault is vetted."""


def _variance_of_mean(colour: Floats, count: int) -> Floats:
    kinds, which = np.unique(colour.round(2), return_inverse=True)
    return np.array([averaging_penalty(kind, count) / count for kind in kinds.tolist()])[which]
