"""The careful test of a relation that the screen has picked."""

from dataclasses import dataclass

import numpy as np

from buswarden.diagnosis.model.excerpt import Excerpt
from buswarden.diagnosis.model.history import median
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES, frames_to_vet
from buswarden.filters.consistency import averaging_penalty, consistency
from buswarden.network.arrays import Floats
from buswarden.network.rows import Law

THRESHOLD = 5.75
"""Sigmas by which a window's mean must pass what tolerance allows."""
WINDOWS = np.array([4, 5, 6, 8, 11, 15, 20, 28])
# No sample counts for more than _CAP, so that no one or two of them can vet a fault.
_CAP, _OUTLIER, _SUSPICIOUS = 3.3, 4.0, 5.0
_OUTLIER_PER_COLOUR = 2.5
_FEWEST_IN_BASELINE, _RECENT = 5, 16
_OUTLIERS_TO_VET, _SCATTER_WINDOW = 4, 12
_VARIANCE_WINDOW, _VARIANCE_RATIO = 32, 3.5
_MOST_NOISE_LEARNT = 3.0


@dataclass(frozen=True, slots=True)
class Violation:
    own: int
    """The row that names the relation."""
    confirmed: bool
    onset: int
    """The frame in which it seems to have begun."""
    onset_time: float
    sudden: bool
    """Whether it was seen to begin, rather than to creep up or to have been there all along."""
    scattered: bool
    statistic: float
    threshold: float
    samples: int
    trace: list[tuple[float, float]]


class Samples:
    """One relation's usable samples, and how far each is beyond what a healthy system allows."""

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
            max(
                self.count - _RECENT, self.count // 2, min(self.count - FEWEST_FRAMES, _FEWEST_IN_BASELINE), 0
            )
        )
        past = self.sums[older][self.firm[older]]
        self.centre = median(past) if len(past) >= _FEWEST_IN_BASELINE else None
        if self.centre is not None and len(past) >= _RECENT:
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
        return _OUTLIER + _OUTLIER_PER_COLOUR * self.colour

    def beyond(self, deviation: Floats, allowed: Floats) -> Floats:
        """In sigmas. Skew can excuse an excess, but is no evidence of health."""
        excess = deviation - allowed
        return np.asarray(np.maximum(excess - self.skew, np.minimum(excess, 0.0)) / self.noise)


def examine(excerpt: Excerpt, index: int, own: int) -> Violation | None:
    samples = Samples(excerpt, index)
    if not samples.count or excerpt.frames[-1] - samples.frames[-1] >= 2 * excerpt.model.stride:
        return None
    gaps = np.diff(samples.times[-4:])
    needed = frames_to_vet(max(float(gaps.min()) if len(gaps) else 0.0, excerpt.model.period))
    references = [(0.0, samples.tolerance)]
    if samples.centre is not None:
        references.insert(0, (samples.centre, samples.allowance))
    suspicion = None
    for reference, allowed in references:
        learnt = allowed is samples.allowance
        sign = 1.0 if median(samples.sums[-FEWEST_FRAMES:]) >= reference else -1.0
        excess = samples.beyond(sign * (samples.sums - reference), allowed)
        if found := _shift(samples, excess, needed, sign, learnt):
            return _violation(samples, own, excess, sign, *found, reference, confirmed=True)
        either_way = samples.beyond(np.abs(samples.sums - reference), allowed)
        if scatter := _scatter(samples, either_way, needed, own):
            return scatter
        if suspicion is None and either_way[-1] > _SUSPICIOUS:
            run = 2 if samples.count > 1 and min(excess[-2:]) > _SUSPICIOUS else 1
            sign = float(np.sign(samples.sums[-1] - reference))
            suspicion = _violation(
                samples, own, either_way, sign, run, float(either_way[-1]), reference, confirmed=False
            )
    return suspicion


def _shift(
    samples: Samples, excess: Floats, needed: int, sign: float, learnt: bool
) -> tuple[int, float] | None:
    """The window over which the mean has most clearly moved, and by how many of its sigmas."""
    if samples.count < needed:
        return None
    if excess[-needed:].min() > samples.outlier * (1.1 if learnt else 1.0):
        return needed, float(excess[-needed:].mean() * np.sqrt(needed))
    windows = WINDOWS[(needed <= WINDOWS) & (samples.count - learnt * _FEWEST_IN_BASELINE >= WINDOWS)]
    if not len(windows) or excess[-1] < -1:
        return None
    capped = np.clip(excess[::-1], -_CAP, _CAP)
    # An inrush may fill any stretch shorter than `needed`, and must not vet a fault by itself.
    means = np.cumsum(capped)[windows - 1] / windows
    lasting = np.cumsum(capped > 0.5)[windows - 1] >= np.maximum(needed, windows // 2)
    variance = averaging_penalty(samples.colour, windows.astype(float)) / windows
    if learnt and samples.centre is not None:
        offsets = np.clip(sign * (samples.sums - samples.centre) / samples.noise, -3, 3) * samples.firm
        # The start of a drift lies before its best window, and must stay out of the baseline.
        last_older = np.maximum(samples.count - 2 * windows, np.minimum(samples.count - windows, _RECENT)) - 1
        older = np.maximum(np.cumsum(samples.firm)[last_older], 1).astype(float)
        means -= np.cumsum(offsets)[last_older] / older
        variance += averaging_penalty(samples.colour, older) / older
    scores = np.where(lasting, means / np.sqrt(variance), 0.0)
    best = int(scores.argmax())
    return (int(windows[best]), float(scores[best])) if scores[best] > THRESHOLD else None


def _scatter(samples: Samples, excess: Floats, needed: int, own: int) -> Violation | None:
    """Many outliers, or a variance far above the declared one, whatever the mean does."""
    window = max(_SCATTER_WINDOW, 2 * needed)
    wanted = max(_OUTLIERS_TO_VET, needed + 1)
    outliers = np.flatnonzero(excess > samples.outlier)
    outliers = outliers[outliers >= samples.count - window]
    if len(outliers) >= wanted and outliers[-1] >= samples.count - 2:
        start, statistic, threshold = int(outliers[0]), float(len(outliers)), float(wanted)
    elif samples.count >= _VARIANCE_WINDOW:
        scaled = np.clip(excess[-_VARIANCE_WINDOW:] * samples.noise / samples.declared_noise, 0, _OUTLIER)
        start, statistic = (
            samples.count - _VARIANCE_WINDOW + int((scaled > 2.5).argmax()),
            float(np.mean(scaled**2)),
        )
        threshold = _VARIANCE_RATIO * float(averaging_penalty(samples.colour**2, _VARIANCE_WINDOW)) ** 0.75
        if statistic <= threshold or scaled[-4:].max() < 2:
            return None
    else:
        return None
    onset, time, span = int(samples.frames[start]), float(samples.times[start]), samples.count - start
    return Violation(
        own,
        True,
        onset,
        time,
        start >= FEWEST_FRAMES,
        True,
        statistic,
        threshold,
        span,
        _trace(samples, excess),
    )


def _violation(
    samples: Samples,
    own: int,
    excess: Floats,
    sign: float,
    window: int,
    score: float,
    reference: float,
    *,
    confirmed: bool,
) -> Violation:
    recent = sign * median(samples.sums[-window:])
    earlier = sign * median(samples.sums[:-window][-2 * _RECENT :])
    step, explained = recent - earlier, 0.5 * (recent - sign * reference)
    sudden = samples.count - window >= FEWEST_FRAMES and step > max(explained, samples.noise)
    base = earlier if sudden else 0.0
    start = samples.count - window
    if recent > base:
        share = np.clip((sign * samples.sums - base) / (recent - base), -1, 1.5)
        start = samples.count - 1 - int(np.cumsum(share[::-1] - 0.3).argmax())
        start = min(start, samples.count - min(window, FEWEST_FRAMES))
    onset, time = int(samples.frames[start]), float(samples.times[start])
    return Violation(
        own,
        confirmed,
        onset,
        time,
        sudden and start > 0,
        False,
        score,
        THRESHOLD,
        window,
        _trace(samples, excess),
    )


def _trace(samples: Samples, excess: Floats) -> list[tuple[float, float]]:
    """The statistic of the shortest window, sample by sample."""
    scores = np.convolve(np.maximum(excess[-_RECENT:], 0), np.ones(FEWEST_FRAMES))[
        : min(samples.count, _RECENT)
    ]
    return list(
        zip(
            samples.times[-_RECENT:].tolist(),
            np.round(scores / np.sqrt(FEWEST_FRAMES), 2).tolist(),
            strict=True,
        )
    )
