"""The cheap test that every relation gets in every scan. It picks what deserves a closer look."""

import numpy as np
from scipy.sparse import csr_array

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.experience import PARAMETERS, Sums
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.health.expectation import SlowModel
from buswarden.network.arrays import Floats, Ints, Sparse, filled, has_gaps, product

_DRAG_SIGMAS, _ALARM_SIGMAS, _SCANS_BETWEEN_BOUNDS = 1.0, 6.0, 8


class Screen:
    """A cumulative sum of how far each relation is outside the narrower of its two bands."""

    def __init__(self, scan: Scan, sums: Sums, cusum: Floats) -> None:
        """It holds no relation to anything until `renew` has been given it."""
        self.cusum, self._relations, terms = cusum, scan.relations, sums.terms[:, : PARAMETERS - 1]
        pointers = np.arange(len(terms) + 1) * terms.shape[1]
        self._slopes: Sparse = csr_array(
            (np.zeros(terms.size), terms.ravel(), pointers), (len(terms), len(scan.rows))
        )
        # Of several loads in one relation, only one at a time is expected to use its slack.
        self._loads = np.maximum((scan.rows.varies_alone[sums.terms] * (sums.weights != 0)).sum(1), 2) / 2
        # Readings that rest are not all at the edge of their steps at once.
        self._resting_share = np.where(scan.rows.rated, 1, 0.5)
        self._offset, self._offsets, self._sigma, self._wander, self.wear = np.zeros((5, len(terms)))
        """`wear` is by relation: the sigmas by which a part's state is clearly beyond its tolerance."""
        self._bound: Floats | None = None

    def renew(self, places: Ints, sums: Sums, model: SlowModel) -> None:
        """Take up what is now known of the relations in these places."""
        slopes = model.slopes(sums, sudden=True)[1]
        self._slopes.data.reshape(-1, slopes.shape[1])[places] = slopes
        self._offset[places] = model.healthy(sudden=True)[:, 0] * model.unit
        self._offsets[places], self._bound = model.offsets.sum(axis=1), None
        self._sigma[places] = model.noise * model.caution.min(axis=1)
        is_free = model.is_young | (model.rated.any(axis=1) & (self._loads[places] == 1))
        self._wander[places] = np.where(is_free, np.inf, np.maximum(model.wander, model.strayed))
        self.wear[places] = (model.wear_sigmas * (model.wear != 0)).max(axis=1, initial=0.0)

    def picks(self, scan: Scan) -> list[int]:
        """The places of the relations to look at in this scan, the worst first."""
        magnitude, level = self._relations.magnitude, scan.level
        level = filled(level) if has_gaps(level) else level
        if self._bound is None or scan.number % _SCANS_BETWEEN_BOUNDS == 0:
            self._bound = self._offsets + product(magnitude, scan.accuracy.gain * np.abs(level))
        residual = product(self._relations.matrix, scan.values)
        step = np.abs(residual - self._offset - product(self._slopes, level)) - self._wander
        slack = scan.slack if scan.sampled.slack is None else self._resting_share * scan.slack
        excess = np.maximum(step, np.abs(residual) - self._bound) - product(magnitude, slack) / self._loads
        excess = np.fmax(excess / self._sigma, -1.0)
        self.cusum = np.maximum(self.cusum + np.minimum(excess, _ALARM_SIGMAS) - _DRAG_SIGMAS, 0.0)
        # As in most scans, every relation is so far inside its bands that nothing adds up.
        if not np.count_nonzero(self.cusum):
            return []
        flagged = ((self.cusum >= _ALARM_SIGMAS) | (excess > priors.SUSPICIOUS_SIGMAS)).nonzero()[0]
        self.cusum[flagged] = np.minimum(self.cusum[flagged], _ALARM_SIGMAS - _DRAG_SIGMAS)
        return list(flagged[(-excess[flagged]).argsort()].tolist())
