"""The cheap test that every relation gets in every scan. It picks what deserves a closer look."""

import numpy as np
from scipy.sparse import csr_array

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.experience import Sums
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.health.expectation import SlowModel
from buswarden.network.arrays import Floats, Ints, Sparse, filled, has_gaps, product

_DRAG_SIGMAS, _ALARM_SIGMAS, _SCANS_BETWEEN_BOUNDS = 1.0, 6.0, 8


class Screen:
    """A cumulative sum of how far each relation is outside the narrower of its two bands."""

    def __init__(self, scan: Scan, sums: Sums, cusum: Floats) -> None:
        model, rows, relations = SlowModel(scan, sums), scan.rows, scan.relations
        self.accuracy, self.cusum, self._relations = scan.accuracy, cusum, relations
        healthy, (terms, slopes) = model.healthy(sudden=True), model.slopes(sums, sudden=True)
        pointers = np.arange(len(terms) + 1) * terms.shape[1]
        self._slopes: Sparse = csr_array((slopes.ravel(), terms.ravel(), pointers), (len(terms), len(rows)))
        self._offset, self._offsets = healthy[:, 0] * model.unit, model.offsets.sum(axis=1)
        self._sigma = model.noise * model.caution.min(axis=1)
        # Of several loads in one relation, only one at a time is expected to use its slack.
        self._loads = np.maximum((rows.varies_alone[sums.terms] * (sums.weights != 0)).sum(axis=1), 2) / 2
        self._wander = np.where(
            model.is_young | (model.rated.any(1) & (self._loads == 1)),
            np.inf,
            np.maximum(model.wander, model.strayed),
        )
        self.wear: Floats = (model.wear_sigmas * (model.wear != 0)).max(axis=1, initial=0.0)
        """By relation: the sigmas by which a part's state is clearly beyond its tolerance."""
        self._bound: Floats | None = None

    def picks(self, scan: Scan) -> Ints:
        """The places of the relations to look at in this scan, the worst first."""
        magnitude, level = self._relations.magnitude, scan.level
        level = filled(level) if has_gaps(level) else level
        if self._bound is None or scan.number % _SCANS_BETWEEN_BOUNDS == 0:
            self._bound = self._offsets + product(magnitude, scan.accuracy.gain * np.abs(level))
        residual = product(self._relations.matrix, scan.values)
        step = np.abs(residual - self._offset - product(self._slopes, level)) - self._wander
        # Readings that rest are not all at the edge of their steps at once.
        slack = scan.slack if scan.sampled.slack is None else np.where(scan.rows.rated, 1, 0.5) * scan.slack
        excess = np.maximum(step, np.abs(residual) - self._bound) - product(magnitude, slack) / self._loads
        excess = np.fmax(excess / self._sigma, -1.0)
        self.cusum = np.maximum(self.cusum + np.minimum(excess, _ALARM_SIGMAS) - _DRAG_SIGMAS, 0.0)
        flagged = np.flatnonzero((self.cusum >= _ALARM_SIGMAS) | (excess > priors.SUSPICIOUS_SIGMAS))
        self.cusum[flagged] = np.minimum(self.cusum[flagged], _ALARM_SIGMAS - _DRAG_SIGMAS)
        return np.asarray(flagged[(-excess[flagged]).argsort()])
