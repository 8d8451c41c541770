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
        skew: dict[int, float],
        tolerance: list[float],
        allowance: list[float],
        noise: float,
        colour: float,
    ) -> None:
        """`skew` is by place, for the samples that have any."""
        self.timing, self.sums, self._skew, self.count = timing, sums, skew, len(sums)
        self.declared_noise = self.noise = noise
        self.colour = colour
        self.bands = [Band(0.0, tolerance, False)]
        """Around the baseline, if there is one, and around zero."""
        older = max(self.count - RECENT, self.count // 2, min(self.count - FEWEST_FRAMES, FEWEST_IN_BASELINE))
        if len(past := self.firm(older)) >= FEWEST_IN_BASELINE:
            self.bands.insert(0, Band(centre := middle(past), allowance, True))
            if len(past) >= RECENT:
                self._learn_noise([value - centre for value in past])
        # In coloured noise one unlucky sample brings its neighbours along, so it must be further out.
        self.outlier = OUTLIER + _OUTLIER_PER_COLOUR * self.colour

    def firm(self, count: int) -> list[float]:
        """Of the oldest samples, those with no skew."""
        oldest = self.sums[:count]
        return (
            [value for place, value in enumerate(oldest) if place not in self._skew] if self._skew else oldest
        )

    def _learn_noise(self, past: list[float]) -> None:
        """Each figure is taken at the low end of what so few samples support."""
        count, declared = len(past), self.noise
        if max(map(abs, past)) > 3 * declared:
            past = clipped(past, 3 * max(1.5 * middle(list(map(abs, past))), declared))
        mean, doubt = sum(past) / count, 1 / sqrt(count)
        energy = max(sum(map(mul, past, past)) - count * mean * mean, 0.0)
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
        for place, excused in self._skew.items():
            if (at := place - self.count + len(excess)) >= 0 and excess[at] > 0:
                excess[at] = max(excess[at] - excused / noise, 0.0)
        return excess


def clipped(values: list[float], limit: float) -> list[float]:
    return [limit if value > limit else -limit if value < -limit else value for value in values]


def samples_of(excerpt: Excerpt) -> dict[int, Samples]:
    """By the row that names it, for each relation that has had a sample lately."""
    model, block, skew, found = excerpt.model, excerpt.block, excerpt.skew(), {}
    noise, tolerance = block.noise.tolist(), excerpt.bound() + excerpt.slack
    for usable, places in _sampled_alike(excerpt):
        timing = Timing(excerpt.times[usable], excerpt.frames[usable], model.period)
        if not timing.frames or excerpt.frames[-1] - timing.frames[-1] >= 2 * model.stride:
            continue
        for at, narrow in zip(places, _allowance(excerpt, usable, places, timing.span).tolist(), strict=True):
            sums, wide = excerpt.sums[usable, at].tolist(), tolerance[usable, at][-timing.span :].tolist()
            excused = {} if skew is None else _nonzero(skew[usable, at])
            found[block.owners[at]] = Samples(
                timing, sums, excused, wide, narrow, noise[at], block.colour[at]
            )
    return found


def _nonzero(series: Floats) -> dict[int, float]:
    return {place: series.item(place) for place in series.nonzero()[0].tolist()}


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
    block, level = excerpt.block, excerpt.level[usable].T.copy()
    magnitude, wander = block.magnitude.take(places, 0), block.wander.take(places)
    level, ordered = level[:, -span:], np.sort(level)
    moved = np.maximum(level - ordered[:, :1], ordered[:, -1:] - level)
    if excerpt.has_slack:
        # Anything with a slack may swing right across it, but not several loads in the same moment.
        swings = 2 * magnitude * excerpt.row_slack[usable].max(axis=0)
        loads = excerpt.model.rows.law[block.columns] == Law.LOAD
        wander += (swings * loads).max(axis=1) + (swings * ~loads).sum(axis=1)
    return np.asarray((magnitude * block.gains).dot(moved) + wander[:, None])
