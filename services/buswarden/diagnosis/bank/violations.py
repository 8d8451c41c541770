"""The careful test of a relation that the screen has picked."""

from itertools import accumulate, pairwise
from math import inf, sqrt
from typing import NamedTuple

from buswarden.diagnosis.bank.samples import FEWEST_IN_BASELINE, OUTLIER, RECENT, Band, Samples, clipped
from buswarden.diagnosis.model.history import middle
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES
from buswarden.filters.consistency import averaging_penalty

THRESHOLD = 5.75
"""Sigmas by which a window's mean must pass what tolerance allows."""
WINDOWS = (4, 5, 6, 8, 11, 15, 20, 28)
# No sample counts for more than _CAP, so that no one or two of them can vet a fault.
_CAP, _SUSPICIOUS = 3.3, 5.0
_OUTLIERS_TO_VET, _SCATTER_WINDOW = 4, 12
_VARIANCE_RATIO, _ROUGH = 3.5, 1.6


class Violation(NamedTuple):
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


def examine(samples: Samples, own: int) -> Violation | None:
    latest, suspicion, rough = middle(samples.sums[-FEWEST_FRAMES:]), None, None
    for band in samples.bands:
        sign = 1.0 if latest >= band.centre else -1.0
        excess = samples.beyond(band, sign)
        if found := _shift(samples, band, excess, sign):
            return _violation(samples, own, band, excess, sign, *found, confirmed=True)
        rough = _is_rough(samples) if rough is None else rough
        farthest = max(abs(value - band.centre) for value in samples.sums[-2:])
        if not rough and farthest <= OUTLIER * samples.noise:
            continue
        either_way = samples.beyond(band)
        if scatter := _outliers(samples, either_way) or (_variance(samples, either_way) if rough else None):
            return _scattered(samples, own, *scatter)
        if suspicion is None and either_way[-1] > _SUSPICIOUS:
            run = 2 if samples.count > 1 and min(excess[-2:]) > _SUSPICIOUS else 1
            sign = 1.0 if samples.sums[-1] > band.centre else -1.0
            suspicion = _violation(samples, own, band, either_way, sign, run, either_way[-1], confirmed=False)
    return suspicion


def _shift(samples: Samples, band: Band, excess: list[float], sign: float) -> tuple[int, float] | None:
    """The window over which the mean has most clearly moved, and by how many of its sigmas."""
    needed = samples.timing.needed
    if samples.count < needed or excess[-1] < -1:
        return None
    if min(excess[-needed:]) > samples.outlier * (1.1 if band.learnt else 1.0):
        return needed, sum(excess[-needed:]) / sqrt(needed)
    # Gross errors that did not last long enough for the test above are inrush, and count for nothing.
    gross, longest = 2 * samples.outlier, samples.count - band.learnt * FEWEST_IN_BASELINE
    raised = list(accumulate([0.5 < sigmas <= gross for sigmas in reversed(excess)]))
    windows = [w for w in WINDOWS if needed <= w <= longest and w // 2 <= raised[w - 1] >= needed]
    if not windows:
        return None
    capped = clipped([0.0 if sigmas > gross else sigmas for sigmas in reversed(excess)], _CAP)
    scores = []
    for window in windows:
        baseline, doubt = _before(samples, band, window) if band.learnt else (0.0, 0.0)
        shift = sum(capped[:window]) / window - sign * baseline
        scores.append(shift / sqrt(_variance_of_mean(samples, window) + doubt))
    return (windows[scores.index(best)], best) if (best := max(scores)) > THRESHOLD else None


def _before(samples: Samples, band: Band, window: int) -> tuple[float, float]:
    """The mean of the samples before a window, in sigmas from the centre, and its variance."""
    # The start of a drift lies before its best window, and must stay out of the baseline.
    firm = samples.firm(max(samples.count - 2 * window, min(samples.count - window, RECENT)))
    total = sum(clipped([value - band.centre for value in firm], 3 * samples.noise)) / samples.noise
    return total / max(len(firm), 1), _variance_of_mean(samples, max(len(firm), 1))


def _variance_of_mean(samples: Samples, count: int) -> float:
    return averaging_penalty(samples.colour, count) / count


def _outliers(samples: Samples, excess: list[float]) -> tuple[int, float, float] | None:
    """Many of them, whatever the mean does: over how many samples, their number, and its threshold."""
    if max(excess[-2:]) <= samples.outlier:
        return None
    needed = samples.timing.needed
    window, wanted = excess[-max(_SCATTER_WINDOW, 2 * needed) :], max(_OUTLIERS_TO_VET, needed + 1)
    places = [place for place, sigmas in enumerate(window) if sigmas > samples.outlier]
    return (len(window) - places[0], float(len(places)), float(wanted)) if len(places) >= wanted else None


def _is_rough(samples: Samples) -> bool:
    """A step also raises the variance, but leaves each sample close to the last."""
    if samples.count < samples.timing.span:
        return False
    return middle([abs(b - a) for a, b in pairwise(samples.sums[-RECENT:])]) > _ROUGH * samples.declared_noise


def _variance(samples: Samples, excess: list[float]) -> tuple[int, float, float] | None:
    """As `_outliers`, for a variance far above the declared one."""
    span, declared = samples.timing.span, samples.declared_noise
    scaled = [min(max(sigmas * samples.noise / declared, 0.0), OUTLIER) for sigmas in excess]
    ratio = sum(sigmas**2 for sigmas in scaled) / span
    threshold = _VARIANCE_RATIO * averaging_penalty(samples.colour**2, span) ** 0.75
    first = next((place for place, sigmas in enumerate(scaled) if sigmas > 2.5), 0)
    return (span - first, ratio, threshold) if ratio > threshold else None


def _scattered(samples: Samples, own: int, length: int, statistic: float, threshold: float) -> Violation:
    onset, time = samples.timing.frames[-length], samples.timing.times[-length]
    sudden = samples.count - length >= FEWEST_FRAMES
    return Violation(own, True, onset, time, sudden, True, statistic, threshold, length, [])


def _violation(
    samples: Samples,
    own: int,
    band: Band,
    excess: list[float],
    sign: float,
    window: int,
    score: float,
    *,
    confirmed: bool,
) -> Violation:
    recent = sign * middle(samples.sums[-window:])
    earlier = sign * middle(samples.sums[:-window][-2 * RECENT :])
    step, explained = recent - earlier, 0.5 * (recent - sign * band.centre)
    sudden = samples.count - window >= FEWEST_FRAMES and step > max(explained, samples.noise)
    base, length = earlier if sudden else 0.0, window
    if recent > base:
        length = max(_run_of(samples.sums, sign * base, sign * recent), min(window, FEWEST_FRAMES))
    onset, time = samples.timing.frames[-length], samples.timing.times[-length]
    sudden &= length < samples.count
    return Violation(
        own, confirmed, onset, time, sudden, False, score, THRESHOLD, window, _trace(samples, excess)
    )


def _run_of(sums: list[float], before: float, now: float) -> int:
    """How many of the latest samples belong to the new level."""
    support, best, length, step = 0.0, -inf, 0, now - before
    for count, value in enumerate(reversed(sums), 1):
        share = (value - before) / step
        support += (-1.0 if share < -1.0 else 1.5 if share > 1.5 else share) - 0.3
        if support > best:
            best, length = support, count
    return length


def _trace(samples: Samples, excess: list[float]) -> list[tuple[float, float]]:
    """The statistic of the shortest window, sample by sample, to two decimals."""
    raised, root = [0.0, 0.0, *[e if e > 0 else 0.0 for e in excess[-RECENT:]]], sqrt(FEWEST_FRAMES)
    windows = zip(samples.timing.times[-RECENT:], raised, raised[1:], raised[2:], strict=False)
    return [
        (time, round((first + second + third) / root * 100) / 100) for time, first, second, third in windows
    ]
