"""How far the latest samples of a relation lie beyond health, at spans from three samples up."""

from typing import NamedTuple

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.health.expectation import Expectation
from buswarden.filters.consistency import averaging_penalty
from buswarden.messages.events import Evidence
from buswarden.network.arrays import Flags, Floats, Ints, entries, filled, median
from buswarden.network.relations import Relations
from buswarden.network.rows import Rows

_SIDES = np.array([1.0, -1.0])[:, None, None]
_WINDOWS, _SCATTER_WINDOWS = np.array(priors.WINDOW_SAMPLES), np.array(priors.SCATTER_SAMPLES)
_COUNTED_SIGMAS = 0.5
_LEAST_TOTAL_SIGMAS = priors.SHIFT_SIGMAS * priors.WINDOW_SAMPLES[0] ** 0.5 / priors.WORST_RATIO
SCATTER = 1 + len(_WINDOWS)
"""The place of the first statistic of scatter."""


class Onset(NamedTuple):
    """How and when a fault seems to have begun."""

    scan: int
    sudden: bool = True
    """Whether it was seen to begin, rather than to creep up or to have been there all along."""
    scattered: bool = False
    own: int | None = None
    """The row that names the relation in which it shows best."""


class Violation(NamedTuple):
    own: int
    """The row that names the relation."""
    confirmed: bool
    onset: Onset
    onset_time: float
    statistic: float
    threshold: float
    samples: int
    trace: list[tuple[float, float]]
    is_wear: bool = False
    """Whether it is a part's slow state that has left its tolerance."""

    def evidence(self, relations: Relations) -> Evidence:
        how = ": too much scatter" * self.onset.scattered
        return {
            "check": f"Failed the check that {claim(relations.rows, self.own)}{how}",
            "channels": relations.rows.sensors_among(entries(relations.errors, self.own)[0]),
            "statistic": round(self.statistic, 2),
            "threshold": round(self.threshold, 2),
            "trace": self.trace,
        }


def claim(rows: Rows, own: int) -> str:
    """What a relation says of a healthy system."""
    return rows[own].law.claim.format(rows[own].location)


def excesses(residual: Floats, allowed: Floats, sigma: Floats | float, counts: Flags) -> Floats:
    """By side of a band: the sigmas by which each sample is past it, or NaN. The samples are packed last."""
    excess = np.where(counts, (_SIDES * residual - allowed) / sigma, np.nan)
    if counts.all():
        return excess
    return excess[:, counts.argsort(axis=0, kind="stable"), np.arange(excess.shape[2])]


def statistics(excess: Floats, colour: Floats, needed: int, ends: Ints) -> Floats:
    """By end, relation and statistic, for the samples up to that line. A violation reaches one.

    The first is the least of a run, the next are means over ever more samples, and the last are of scatter.
    """
    first = max(ends[0] + 1 - max(priors.SCATTER_SAMPLES[-1], 2 * needed), 0)
    excess, scores = excess[:, first:], np.zeros((len(ends), len(colour), priors.STATISTICS))
    # In health, too few samples lie outside the band, and by too little, for any score to matter.
    often, far = (excess > _COUNTED_SIGMAS).sum(axis=(0, 1)), np.fmax(excess, 0.0).sum(axis=(0, 1))
    if len(at := ((often >= needed) & (far >= _LEAST_TOTAL_SIGMAS)).nonzero()[0]):
        scores[:, at] = _scores(excess[..., at], colour[at], needed, ends - first)
    return scores


def _scores(excess: Floats, colour: Floats, needed: int, ends: Ints) -> Floats:
    outlier = priors.OUTLIER_SIGMAS * (1 + colour / 2)
    padded = np.concatenate([np.full((2, needed, len(colour)), np.nan), excess], axis=1)
    run = padded[:, ends[:, None] + 1 + np.arange(needed)].min(axis=2) / outlier
    # Gross errors that do not last for a run are inrush, and no sample counts for much in a mean.
    counted = np.where(excess < 2 * outlier, excess.clip(-outlier, outlier), 0.0)
    penalties = averaging_penalty(colour, _WINDOWS[:, None])
    means = _totals(counted, ends, _WINDOWS) / (priors.SHIFT_SIGMAS * np.sqrt(_WINDOWS[:, None] * penalties))
    means *= _totals(counted > _COUNTED_SIGMAS, ends, _WINDOWS) >= np.maximum(_WINDOWS // 2, needed)[:, None]
    means *= (excess[:, ends] > -1)[:, :, None]

    sizes, spans = (
        np.fmin(np.fmax(np.fmax(*excess), 0.0), outlier)[None],
        np.maximum(_SCATTER_WINDOWS, 2 * needed),
    )
    spread = priors.SCATTER_SIGMAS * np.sqrt(
        2 * spans[:, None] * averaging_penalty(colour**2, spans[:, None])
    )
    scatter = (_totals(sizes**2, ends, spans) - spans[:, None]) / spread
    scatter *= (_totals(sizes > 2, ends, spans) > needed) & (_totals(sizes > 2, ends, np.array([2])) > 0)
    shifts = np.concatenate([filled(run)[:, :, None], means], axis=2).max(axis=0)
    return np.concatenate([shifts, scatter[0]], axis=1).swapaxes(1, 2)


def _totals(table: np.ndarray, ends: Ints, spans: Ints) -> Floats:
    """By side, end, span and relation."""
    running = np.zeros((len(table), table.shape[1] + 1, table.shape[2]))
    np.cumsum(table, axis=1, out=running[:, 1:])
    return np.asarray(running[:, ends + 1, None] - running[:, np.maximum(ends[:, None] + 1 - spans, 0)])


def violations(health: Expectation) -> list[Violation]:
    """Each relation is held to its recent state, and to the file's tolerance, which no learning moves."""
    past, count = health.excerpt, len(health.noise)
    scan, last = past.scan, np.array([len(past.scans) - 1])
    bands = (past.sums - health.centre, health.allowance), (past.sums, health.tolerance + health.strayed)
    excess = np.concatenate(
        [excesses(off, allowed, health.sigma, health.counts) for off, allowed in bands], axis=2
    )
    scores = statistics(excess, np.concatenate([health.colour] * 2), scan.timebase.scans_to_vet, last)[0]
    scores = scores.reshape(2, count, -1) / health.caution
    scores[:, health.is_young, SCATTER:] = 0.0
    latest = filled(np.fmax(*excess[:, -2:])).reshape(-1, 2, count) / health.caution[:, 0]
    newest = np.where(health.counts, past.scans[:, None], -np.inf).max(axis=0)
    is_current = scan.number - newest < scan.timebase.scans_for(2) + 2 * past.lateness
    odd = (scores.max(axis=(0, 2)) >= 1) | (latest[-1].max(axis=0) > priors.SUSPICIOUS_SIGMAS)
    found = []
    for at in np.flatnonzero(odd & is_current).tolist():
        own = scores[:, at]
        # A step also raises the scatter.
        kinds = slice(SCATTER) if own[:, :SCATTER].max() >= 1 else slice(None)
        band, statistic = np.unravel_index(own[:, kinds].argmax(), own[:, kinds].shape)
        window, score = (
            (scan.timebase.scans_to_vet, *_WINDOWS, *_SCATTER_WINDOWS)[statistic],
            own[band, statistic],
        )
        if not (confirmed := bool(score >= 1)):
            band, statistic = latest[-1, :, at].argmax(), np.intp(0)
            window = 1 + (len(latest) > 1 and latest[0, band, at] > priors.SUSPICIOUS_SIGMAS)
            score = latest[-1, band, at] / priors.SHIFT_SIGMAS
        sizes = np.fmax(*excess[:, -health.counts[:, at].sum() :, band * count + at])
        onset, start = _onset(health, at, sizes, min(window, len(sizes)), bool(statistic >= SCATTER))
        confirmed = confirmed and not _is_healing(health, at, onset)
        threshold = priors.SHIFT_SIGMAS * float(health.caution[at, statistic])
        times = past.times[health.counts[:, at]][-priors.RECENT_SAMPLES :].tolist()
        raised = np.maximum(sizes[-len(times) :], 0.0)
        running = (
            np.convolve(raised, np.ones(priors.FEWEST_SAMPLES))[: len(times)] / priors.FEWEST_SAMPLES**0.5
        )
        trace = list(zip(times, running.round(2).tolist(), strict=True))
        figures = start, float(score) * threshold, threshold, int(window), trace
        found.append(Violation(int(past.of.owners[at]), confirmed, onset, *figures))
    return sorted(found, key=lambda it: (not it.confirmed, not it.onset.sudden, -it.statistic))


def _onset(health: Expectation, at: int, excess: Floats, window: int, scattered: bool) -> tuple[Onset, float]:
    """With its time. The latest `window` samples are what showed the violation."""
    past, lines = health.excerpt, np.flatnonzero(health.counts[:, at])
    residual, length = (past.sums - health.baseline(sudden=False))[lines, at], window
    if scattered:
        length = window - int((excess[-window:] > 2).argmax())
        sudden = len(lines) - length >= priors.FEWEST_SAMPLES
    else:
        stepped = (past.sums - health.centre)[lines, at]
        if abs(median(stepped[-window:])) > median(health.allowance[lines[-window:], at]) / 2:
            residual = stepped
        earlier = median(residual[:-window][-2 * priors.RECENT_SAMPLES :])
        recent = median(residual[-window:])
        sudden = len(lines) - window >= priors.FEWEST_SAMPLES and (
            abs(recent - earlier) > max(abs(recent) / 2, health.noise[at])
        )
        base = earlier if sudden else 0.0
        # How many of the latest samples belong to the new level.
        shares = ((residual - base) / (recent - base or 1.0)).clip(-1.0, 2.0) - priors.ONSET_SHARE
        shares = np.where(health.skew[lines, at] > abs(recent - base) / 2, shares.clip(max=1e-6), shares)
        length = max(int(shares[::-1].cumsum().argmax()) + 1, min(window, priors.FEWEST_SAMPLES))
        sudden &= length < len(lines)
    # With so short a past, a step cannot be ruled out.
    first = lines[-length] if sudden or len(lines) < 2 * priors.FEWEST_SAMPLES else lines[0]
    onset = Onset(int(past.scans[first]), bool(sudden), scattered, int(past.of.owners[at]))
    return onset, float(past.times[lines[-length]])


def _is_healing(health: Expectation, at: int, onset: Onset) -> bool:
    """Whether it was worst at once and is dying away, as behind a meter's filter or on a capacitor."""
    lines = health.counts[:, at] & (health.excerpt.scans >= onset.scan)
    if len(errors := (health.excerpt.sums - health.centre)[lines, at]) < priors.FEWEST_SAMPLES:
        return False
    errors, clear = errors * np.sign(errors.sum()), priors.OUTLIER_SIGMAS * health.noise[at]
    since = errors[errors.argmax() :]
    if len(since) > priors.RECENT_SAMPLES or errors.min() < -clear or since[0] - since[-1] < clear:
        return False
    falling = since[-1] < priors.BETTER_SHARE * since[-priors.FEWEST_SAMPLES :][0]
    return bool(np.diff(since).max() < clear and (falling or since[-1] < priors.ONSET_SHARE * since[0]))


def of_wear(scan: Scan, own: int, sigmas: float) -> Violation:
    """A slow state that has left its tolerance may do so by too little for any few samples to show."""
    first = scan.history.slots()[0]
    onset = Onset(int(scan.history.scans[first]), sudden=False, own=own)
    # Its tolerance has a margin of its own, for what an offset could fake.
    sigmas += priors.SPREAD_SIGMAS
    return Violation(
        own, True, onset, scan.time, sigmas, priors.SHIFT_SIGMAS, priors.HISTORY_SAMPLES, [], True
    )
