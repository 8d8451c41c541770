"""One relation's recent samples, with what a healthy system allows them."""

import numpy as np

from buswarden.diagnosis.model.excerpt import Excerpt
from buswarden.diagnosis.model.history import median
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES
from buswarden.filters.consistency import consistency
from buswarden.network.arrays import Floats
from buswarden.network.laws import Law

OUTLIER, _OUTLIER_PER_COLOUR = 4.0, 2.5
FEWEST_IN_BASELINE, RECENT = 5, 16
_MOST_NOISE_LEARNT = 3.0


class Samples:
    """`tolerance` is the band around zero, and `allowance` the band around the baseline, `centre`."""

    def __init__(self, excerpt: Excerpt, index: int) -> None:
        usable = ~np.isnan(excerpt.sums[:, index])
        self.sums, self.times, self.frames = (
            excerpt.sums[usable, index],
            excerpt.times[usable],
            excerpt.frames[usable],
        )
        self.count = len(self.sums)
        if not self.count:
            return
        self.skew, slack = excerpt.skew[usable, index], excerpt.slack[usable, index]
        self.tolerance = excerpt.bound[usable, index] + slack
        level = excerpt.level[usable]
        moved = np.maximum(level - level.min(axis=0), level.max(axis=0) - level)
        gains = excerpt.magnitude[index] * excerpt.model.rows.gain[excerpt.columns]
        # Anything with a slack may swing right across it, but not several loads in the same moment.
        swings = 2 * excerpt.magnitude[index] * excerpt.row_slack[usable].max(axis=0)
        loads = excerpt.model.rows.law[excerpt.columns] == Law.LOAD
        self.allowance = (
            excerpt.wander[index] + moved @ gains + swings[loads].max(initial=0.0) + swings[~loads].sum()
        )
        self.firm = self.skew == 0
        self.declared_noise = self.noise = float(excerpt.noise[index])
        self.colour = float(excerpt.colour[index])
        older = slice(
            max(self.count - RECENT, self.count // 2, min(self.count - FEWEST_FRAMES, FEWEST_IN_BASELINE), 0)
        )
        past = self.sums[older][self.firm[older]]
        self.centre = median(past) if len(past) >= FEWEST_IN_BASELINE else None
        if self.centre is not None and len(past) >= RECENT:
            self._learn_noise(past - self.centre)

    def _learn_noise(self, past: Floats) -> None:
        """Each figure is taken at the low end of what so few samples support."""
        limit = _MOST_NOISE_LEARNT * self.noise
        spread = max(1.5 * median(np.abs(past)), self.noise)
        seen = consistency(np.clip(past, -3 * spread, 3 * spread)[:, None])
        doubt = 1 / np.sqrt(len(past))
        self.noise = float(np.clip(np.sqrt(seen.variance[0]) * (1 - doubt), self.noise, limit))
        visible = min(2 * float(seen.variance[0]) / self.noise**2, 1.0)
        self.colour = max(self.colour, float(seen.correlation[0] - 1.5 * doubt) * visible)

    @property
    def outlier(self) -> float:
        """In coloured noise one unlucky sample brings its neighbours along, so it must be further out."""
        return OUTLIER + _OUTLIER_PER_COLOUR * self.colour

    def beyond(self, deviation: Floats, allowed: Floats) -> Floats:
        """In sigmas. Skew can excuse an excess, but is no evidence of health."""
        excess = deviation - allowed
        return np.asarray(np.maximum(excess - self.skew, np.minimum(excess, 0.0)) / self.noise)
