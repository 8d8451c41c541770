"""The careful test of a relation that the screen has picked."""

from dataclasses import dataclass

import numpy as np

from buswarden.diagnosis.bank.samples import FEWEST_IN_BASELINE, OUTLIER, RECENT, Samples
from buswarden.diagnosis.model.excerpt import Excerpt
from buswarden.diagnosis.model.history import median
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES, frames_to_vet
from buswarden.filters.consistency import averaging_penalty
from buswarden.network.arrays import Floats

THRESHOLD = 5.75
"""Sigmas by which a window's mean must pass what tolerance allows."""
WINDOWS = np.array([4, 5, 6, 8, 11, 15, 20, 28])
# No sample counts for more than _CAP, so that no one or two of them can vet a fault.
_CAP, _SUSPICIOUS = 3.3, 5.0
_OUTLIERS_TO_VET, _SCATTER_WINDOW = 4, 12
_VARIANCE_WINDOW, _VARIANCE_RATIO, _ROUGH = 32, 3.5, 1.6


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
    windows = WINDOWS[(needed <= WINDOWS) & (samples.count - learnt * FEWEST_IN_BASELINE >= WINDOWS)]
    if not len(windows) or excess[-1] < -1:
        return None
    # Gross errors that did not last long enough for the test above are inrush, and count for nothing.
    capped = np.where(excess > 2 * samples.outlier, 0.0, np.clip(excess, -_CAP, _CAP))[::-1]
    means = np.cumsum(capped)[windows - 1] / windows
    lasting = np.cumsum(capped > 0.5)[windows - 1] >= np.maximum(needed, windows // 2)
    variance = averaging_penalty(samples.colour, windows.astype(float)) / windows
    if learnt and samples.centre is not None:
        offsets = np.clip(sign * (samples.sums - samples.centre) / samples.noise, -3, 3) * samples.firm
        # The start of a drift lies before its best window, and must stay out of the baseline.
        last_older = np.maximum(samples.count - 2 * windows, np.minimum(samples.count - windows, RECENT)) - 1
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
    span = max(_VARIANCE_WINDOW, 5 * needed)
    outliers = np.flatnonzero(excess > samples.outlier)
    outliers = outliers[outliers >= samples.count - window]
    if len(outliers) >= wanted and outliers[-1] >= samples.count - 2:
        start, statistic, threshold = int(outliers[0]), float(len(outliers)), float(wanted)
    elif samples.count >= span:
        scaled = np.clip(excess[-span:] * samples.noise / samples.declared_noise, 0, OUTLIER)
        start, statistic = (
            samples.count - span + int((scaled > 2.5).argmax()),
            float(np.mean(scaled**2)),
        )
        threshold = _VARIANCE_RATIO * float(averaging_penalty(samples.colour**2, span)) ** 0.75
        # A step also raises the variance, but leaves each sample close to the last.
        rough = median(np.abs(np.diff(samples.sums[-RECENT:]))) > _ROUGH * samples.declared_noise
        if statistic <= threshold or not rough:
            return None
    else:
        return None
    onset, time, length = int(samples.frames[start]), float(samples.times[start]), samples.count - start
    return Violation(
        own,
        True,
        onset,
        time,
        start >= FEWEST_FRAMES,
        True,
        statistic,
        threshold,
        length,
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
    earlier = sign * median(samples.sums[:-window][-2 * RECENT :])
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
    scores = np.convolve(np.maximum(excess[-RECENT:], 0), np.ones(FEWEST_FRAMES))[
        : min(samples.count, RECENT)
    ]
    return list(
        zip(
            samples.times[-RECENT:].tolist(),
            np.round(scores / np.sqrt(FEWEST_FRAMES), 2).tolist(),
            strict=True,
        )
    )
