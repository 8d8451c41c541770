"""How far a sum of rows must move before diagnosis takes it for a fault."""

import numpy as np

from buswarden.diagnosis.analysis.operating_point import OperatingPoint
from buswarden.diagnosis.bank.violations import THRESHOLD, WINDOWS
from buswarden.diagnosis.model.history import SUSPENDED
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES
from buswarden.filters.consistency import averaging_penalty
from buswarden.network.arrays import Floats, Sparse, absolute, product, with_data


class Sensitivity:
    """By sum. Each figure is the shift that just reaches the threshold over the longest window."""

    def __init__(
        self, point: OperatingPoint, sums: Sparse, *, extra: tuple[Floats, Floats] | None = None
    ) -> None:
        """`extra` is the noise and offset of one more sensor in each sum."""
        rows, model = point.rows, point.model
        magnitude, squares = absolute(sums), with_data(sums, sums.data**2)
        more_noise, more_offset = extra or np.zeros((2, sums.shape[0]))
        shared = sum(product(sums, column.copy()) ** 2 for column in rows.shared_noise.T)
        noise = np.sqrt(product(squares, rows.own_noise**2) + shared + more_noise**2)
        variance = np.maximum(product(squares, rows.noise**2), 1e-300)
        colour = product(squares, rows.noise**2 * rows.colour) / variance
        suspended = product(magnitude, (model.slack >= SUSPENDED).astype(float)) > 0
        slack = np.where(suspended, np.inf, product(magnitude, model.slack))
        tolerance = product(magnitude, rows.offset + rows.gain * np.abs(np.nan_to_num(model.level))) + slack
        offsets = with_data(sums, magnitude.data * rows.offset[sums.indices])
        allowance = np.maximum(offsets.max(axis=1).toarray().ravel(), more_offset) + slack

        window = max(WINDOWS)
        recent = _variance_of_mean(colour, window)
        baseline = _variance_of_mean(colour, model.history.depth // model.stride - window)
        self.from_start: Floats = tolerance + more_offset + THRESHOLD * noise * np.sqrt(recent)
        self.learnt: Floats = np.minimum(
            allowance + THRESHOLD * noise * np.sqrt(recent + baseline), self.from_start
        )
        self.doubt: Floats = np.sqrt(noise**2 * _variance_of_mean(colour, FEWEST_FRAMES) + allowance**2 / 3)
        """One sigma of a shift at the moment when a clear fault is vetted."""


def _variance_of_mean(colour: Floats, count: int) -> Floats:
    kinds, which = np.unique(colour.round(2), return_inverse=True)
    return np.array([averaging_penalty(kind, count) / count for kind in kinds.tolist()])[which]
