"""Each relation's samples, with what a healthy system allows them.

They are lists: on a few dozen numbers, a call to NumPy costs more than the arithmetic.
"""

from itertools import pairwise
from math import sqrt
from operator import mul
from typing import NamedTuple

import numpy as np

from buswarden.diagnosis.model.excerpt import Excerpt
from buswarden.diagnosis.model.history import middle
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES, frames_to_vet
from buswarden.network.arrays import Floats, Ints
from buswarden.network.laws import Law

OUTLIER, _OUTLIER_PER_COLOUR = 4.0, 2.5
FEWEST_IN_BASELINE, RECENT = 5, 16
_MOST_NOISE_LEARNT = 3.0
_SHORTEST_SPAN = 32


class Timing:
    """When a relation had its samples."""

    def __init__(self, times: Floats, frames: Ints, period: float) -> None:
        self.times: list[float] = times.tolist()
        self.frames: list[int] = frames.tolist()
        gap = min([later - earlier for earlier, later in pairwise(self.times[-4:])], default=0.0)
        self.needed = frames_to_vet(max(gap, period))
        """Samples in a row that vet a fault."""
        self.span = max(_SHORTEST_SPAN, 5 * self.needed)
        """No test looks at more of the latest samples than this."""


class Band(NamedTuple):
    centre: float
    widths: list[float]
    """One for each sample of the latest span."""
    learnt: bool


class Samples:
    def __init__(
        self,
        timing: Timing,
        sums: list[float],
        skew: list[float],
        tolerance: list[float],
        allowance: list[float],
        noise: float,
        colour: float,
    ) -> None:
        self.timing, self.sums, self.skew, self.count = timing, sums, skew, len(sums)
        self.declared_noise = self.noise = noise
        self.colour = colour
        self.bands = [Band(0.0, tolerance, False)]
        """Around the baseline, if there is one, and around zero."""
        older = max(self.count - RECENT, self.count // 2, min(self.count - FEWEST_FRAMES, FEWEST_IN_BASELINE))
        past, self._skewed = sums[:older], []
        if any(skew):
            past = [value for value, excused in zip(past, skew, strict=False) if not excused]
            self._skewed = [(place, excused) for place, excused in enumerate(skew[-timing.span :]) if excused]
        if len(past) >= FEWEST_IN_BASELINE:
            ordered = sorted(past)
            self.bands.insert(0, Band(centre := middle(ordered), allowance, True))
            if len(past) >= RECENT:
                self._learn_noise(
                    [value - centre for value in past], max(ordered[-1] - centre, centre - ordered[0])
                )
        # In coloured noise one unlucky sample brings its neighbours along, so it must be further out.
        self.outlier = OUTLIER + _OUTLIER_PER_COLOUR * self.colour

    def _learn_noise(self, past: list[float], largest: float) -> None:
        """Each figure is taken at the low end of what so few samples support."""
        count, declared = len(past), self.noise
        if largest > 3 * declared:
            limit = 3 * max(1.5 * middle(list(map(abs, past))), declared)
            past = [limit if value > limit else -limit if value < -limit else value for value in past]
        mean, doubt = sum(past) / count, 1 / sqrt(count)
        energy = max(sum(map(mul, past, past)) - count * mean**2, 0.0)
        lagged = sum(map(mul, past, past[1:])) + mean * (past[0] + past[-1] - (count + 1) * mean)
        variance, correlation = energy / (count - 1), lagged / energy + 1 / count if energy else 0.0
        self.noise = min(max(sqrt(variance) * (1 - doubt), declared), _MOST_NOISE_LEARNT * declared)
        self.colour = max(self.colour, (correlation - 1.5 * doubt) * min(2 * variance / self.noise**2, 1.0))

    def beyond(self, band: Band, sign: float | None = None) -> list[float]:
        """Sigmas by which each sample of the latest span is past one edge, or past either."""
        centre, noise = band.centre, self.noise
        latest = zip(self.sums[-self.timing.span :], band.widths, strict=True)
        if sign is None:
            excess = [(abs(value - centre) - width) / noise for value, width in latest]
        else:
            excess = [(sign * (value - centre) - width) / noise for value, width in latest]
        # Skew can excuse an excess, but is no evidence of health.
        for place, excused in self._skewed:
            if excess[place] > 0:
                excess[place] = max(excess[place] - excused / noise, 0.0)
        return excess


def samples_of(excerpt: Excerpt) -> dict[int, Samples]:
    """By place in the block, for the relations that have had a sample lately."""
    model, block, skew, found = excerpt.model, excerpt.block, excerpt.skew(), {}
    noise, tolerance = block.noise.tolist(), excerpt.bound() + excerpt.slack
    for usable, places in _sampled_alike(excerpt):
        timing = Timing(excerpt.times[usable], excerpt.frames[usable], model.period)
        if not timing.frames or excerpt.frames[-1] - timing.frames[-1] >= 2 * model.stride:
            continue
        sums, excused, wide = excerpt.sums[usable].T, skew[usable].T, tolerance[usable][-timing.span :].T
        for at, narrow in zip(places, _allowance(excerpt, usable, places, timing.span).tolist(), strict=True):
            bands = wide[at].tolist(), narrow
            found[at] = Samples(
                timing, sums[at].tolist(), excused[at].tolist(), *bands, noise[at], block.colour[at]
            )
    return found


def _sampled_alike(excerpt: Excerpt) -> list[tuple[Ints | slice, list[int]]]:
    """The places of the relations, grouped by the frames in which they had a sample."""
    if not excerpt.has_gaps:
        return [(slice(None), list(range(excerpt.sums.shape[1])))]
    groups: dict[bytes, tuple[Ints | slice, list[int]]] = {}
    for place, usable in enumerate(~np.isnan(excerpt.sums.T)):
        groups.setdefault(usable.tobytes(), (usable.nonzero()[0], []))[1].append(place)
    return list(groups.values())


def _allowance(excerpt: Excerpt, usable: Ints | slice, places: list[int], span: int) -> Floats:
    """How far each sum may have moved from its baseline, with a line a sum."""
    block, level = excerpt.block, excerpt.level[usable]
    magnitude, wander = block.magnitude.take(places, 0), block.wander.take(places)
    moved = np.maximum(level[-span:] - level.min(axis=0), level.max(axis=0) - level[-span:])
    if excerpt.has_slack:
        # Anything with a slack may swing right across it, but not several loads in the same moment.
        swings = 2 * magnitude * excerpt.row_slack[usable].max(axis=0)
        loads = excerpt.model.rows.law[block.columns] == Law.LOAD
        wander += (swings * loads).max(axis=1) + (swings * ~loads).sum(axis=1)
    return np.asarray((magnitude * block.gains).dot(moved.T) + wander[:, None])
