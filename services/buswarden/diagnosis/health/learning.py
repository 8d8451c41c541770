"""Samples join the experience, in blocks, after a wait in which a fault would have shown."""

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.excerpt import Excerpt
from buswarden.diagnosis.estimation.experience import Sums
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.health.expectation import MEDIAN_STEP, UNIFORM, Expectation
from buswarden.diagnosis.health.surprise import excesses, statistics
from buswarden.filters.consistency import averaging_penalty
from buswarden.network.arrays import Flags, Floats, Ints, column_medians, filled, median_of_three
from buswarden.network.circuit import LIVE


def learn(scan: Scan, sums: Sums, before: Ints | int, watched: int = -1) -> None:
    """From the scans before this number that each sum has not learnt from yet."""
    # The history stays as deep as its slowest sensor ever needed, and most of that is learnt already.
    latest = scan.timebase.scans_for(priors.HISTORY_SAMPLES)
    health = Expectation(past := Excerpt(scan, sums, latest=latest, watched=watched), wary=False)
    record, numbers = health.record, past.scans[:, None]
    block = health.counts & (numbers > record["scan"]) & (numbers < before)
    _follow_lateness(health)
    # One or two samples far beyond the rest are no operating point: both may be of a pulse's edges.
    peers = np.where(block.sum(axis=0) > priors.RECENT_SAMPLES, block, health.held)
    sizes = np.abs(past.level) * peers[..., None]
    usual = np.sort(sizes, axis=0)[-min(priors.FEWEST_SAMPLES, len(sizes))] + scan.accuracy.sigma[sums.terms]
    block &= ((sizes <= 2 * usual) | (scan.accuracy.gain[sums.terms] * sums.weights == 0)).all(axis=2)
    block &= (enough := block.sum(axis=0) >= priors.FEWEST_SAMPLES)
    if enough.any():
        time = np.where(block, past.times[:, None], -np.inf).max(axis=0)
        surprise = past.sums - health.predicted(health.recent)
        seconds = np.where(enough & ~health.is_young, time - record["time"], 0.0)
        residual = _follow_parameters(health, block, seconds)
        _follow_noise(health, block, residual)
        _follow_worst(health, block, np.where(health.is_young, residual, surprise))
        record["samples"] += block.sum(axis=0)
        record["time"], record["scan"] = time, (numbers * block).max(axis=0)
        moved = np.abs(health.predicted(record["recent"][:, : health.size] - health.reference)[-1])
        record["unmoved_at"] = np.where(moved < health.noise / 2, time, record["unmoved_at"])
    scan.experience.relations.put(sums.slots[enough], record.compress(enough))
    for field in ("lateness", "lateness_needed"):
        scan.experience.relations[field][sums.slots] = record[field]


def _follow_parameters(health: Expectation, block: Flags, seconds: Floats) -> Floats:
    """A Kalman filter whose states walk at random. Returns what it leaves unexplained."""
    record, size, features = health.record, health.size, health.features.swapaxes(0, 1)
    variances, count = (UNIFORM * health.bounds) ** 2, np.maximum(block.sum(axis=0), 1)
    walk = np.abs(seconds[:, None]) / np.where(health.is_law, priors.WEAR_SECONDS, priors.AGEING_SECONDS)
    walk[:, 0] += priors.OFFSET_WALK_SHARE**2
    # A part's state reverts, or what the data cannot tell apart would wander off with every small bias.
    kept, widest = np.exp(-walk * health.is_law / 4), (1 + health.is_law) * variances
    health.recent += (1 - kept) * (record["determined"][:, :size] - health.recent)
    walk = np.fmax(np.minimum(walk * variances, widest - (kept * health.sigmas) ** 2), 0.0)
    covariance = health.covariance * kept[:, None] * kept[..., None]
    covariance += np.eye(size) * (walk * ~health.is_young[:, None])[:, None]

    innovation = np.where(block, health.excerpt.sums - health.predicted(health.recent), np.nan)
    # Noise is what no slow state could account for.
    free = covariance + np.eye(size) * (health.is_law * variances * priors.HISTORY_SAMPLES**2)[:, None]
    weighted = features * (block / health.sigma**2).T[..., None]
    stray = innovation - health.predicted(
        _updated(free, weighted.swapaxes(1, 2) @ features, weighted, innovation)[1]
    )
    # Timing costs a small part of a smooth movement, but may cost the whole of a step.
    skew = health.skew_share * health.skew
    typical = np.hypot(health.noise, np.maximum(skew / 2, skew - 2 * health.noise))
    typical = np.fmax(typical, column_medians(np.abs(stray)) / MEDIAN_STEP)
    variance = typical**2 * averaging_penalty(health.colour, count) + (UNIFORM * health.slack) ** 2 * count
    # As under Student's t, a lone wild sample has little say.
    wild = (filled(stray) / priors.SPREAD_SIGMAS) ** 2
    weighted = features * (block / (variance + wild)).T[..., None]
    information = weighted.swapaxes(1, 2) @ features
    covariance, change = _updated(before := covariance, information, weighted, innovation)
    # Files are wrong and parts wear, so the priors of parts, and of a first offset, have heavy tails.
    wanted, sigma = _by_data_alone(before, covariance, change)
    largest = np.abs(features * block.T[..., None]).max(axis=1) + 1e-300
    wanted = np.fmin(np.abs(wanted), np.fmax.reduce(np.abs(innovation))[:, None] / largest)
    is_new = (record["samples"] < priors.BLOCK_SAMPLES)[:, None] & (np.arange(size) == 0)
    matters = (health.is_law | is_new) & (wanted * largest > (health.wander + health.noise)[:, None])
    doubts = np.where(matters, wanted / np.hypot(sigma, np.sqrt(_variances(before))), 0.0)
    # Of parts that the data cannot tell apart, only the vaguest does.
    close = (doubts > np.where(is_new, priors.SPREAD_SIGMAS, priors.OUTLIER_SIGMAS)) & (
        doubts > (1 - priors.NEWS_SIZE_SHARE) * doubts.max(axis=1, keepdims=True)
    )
    if (
        giving := close & (np.arange(size) == (close * health.bounds * largest).argmax(axis=1)[:, None])
    ).any():
        widened = before + np.eye(size) * np.where(giving, wanted**2, 0.0)[:, None]
        covariance, change = _updated(widened, information, weighted, innovation)
    declared = np.eye(size) * variances[:, None]
    _note_agreement(
        health,
        block,
        *_by_data_alone(declared, *_updated(declared, information, weighted, health.excerpt.sums)),
    )
    record["recent"][:, :size] += change
    record["covariance"][:, :size, :size] = (covariance + covariance.swapaxes(1, 2)) / 2

    sigmas, first = np.sqrt(_variances(covariance)), record["reference_sigma"][:, :size]
    better = (sigmas < priors.BETTER_SHARE * first) & (first > health.bounds * priors.DETERMINED_SHARE)
    np.copyto(record["reference"][:, :size], record["recent"][:, :size], where=better)
    np.copyto(first, sigmas, where=better)
    is_determined = sigmas < priors.BETTER_SHARE * np.sqrt(widest)
    np.copyto(record["determined"][:, :size], health.recent, where=is_determined | better)
    return np.asarray(innovation - health.predicted(change))


def _updated(
    covariance: Floats, information: Floats, weighted: Floats, errors: Floats
) -> tuple[Floats, Floats]:
    """The covariance after a block, and the change in the parameters."""
    after: Floats = np.asarray(
        np.linalg.solve(np.eye(covariance.shape[1]) + covariance @ information, covariance)
    )
    pull = np.einsum("ktj,tk->kj", weighted, filled(errors))
    return after, (after @ pull[..., None])[..., 0]


def _by_data_alone(before: Floats, after: Floats, change: Floats) -> tuple[Floats, Floats]:
    """The change in each parameter, and its sigma, had nothing been known of that one beforehand."""
    prior, posterior = _variances(before) + 1e-300, _variances(after) + 1e-300
    learnt = np.maximum(1 - posterior / prior, 1e-12)
    return change / learnt, np.where(learnt > 1e-12, np.sqrt(posterior / learnt), np.inf)


def _variances(covariance: Floats) -> Floats:
    return np.asarray(np.abs(np.einsum("kii->ki", covariance)))


def _follow_noise(health: Expectation, block: Flags, residual: Floats) -> None:
    """Its size, its colour, and the share of the skew that shows."""
    # Real noise wanders, but an error that lasts and is beyond the tolerance is no noise.
    middle = column_medians(residual) * (block.sum(axis=0) > priors.BASELINE_SAMPLES)
    residual = residual - middle * (np.abs(middle) > health.tolerance.max(axis=0))
    record, sizes = health.record, np.abs(residual)
    calm = block & (health.skew_share * health.skew < health.noise)
    rate = calm.sum(axis=0) / (
        np.minimum(record["samples"], priors.NOISE_MEMORY_SAMPLES) + calm.sum(axis=0) + 1e-9
    )
    reach = priors.SPREAD_SIGMAS * np.fmax(health.noise, column_medians(np.where(calm, sizes, np.nan)))
    clipped = np.where(calm, np.sign(residual) * np.fmax(sizes - health.unclaimed, 0.0), 0.0).clip(
        -reach, reach
    )
    squares, count = (clipped**2).sum(axis=0), np.maximum(calm.sum(axis=0), 1)
    record["variance"] += rate * (squares / count / health.unit**2 - record["variance"])
    # Noise far below the declared figure does no harm, whatever its colour.
    alike = (clipped[1:] * clipped[:-1]).sum(axis=0) / np.maximum(squares, count * health.noise**2)
    record["colour"] += rate * (alike - 1 / count**0.5 - record["colour"])

    moving = block & (health.skew > priors.SPREAD_SIGMAS * health.noise)
    shares = np.fmax(sizes - health.noise - health.unclaimed, 0.0) / np.where(moving, health.skew, np.inf)
    seen = filled(shares).clip(max=2.0).max(axis=0) / 2
    record["moves"] += moving.sum(axis=0)
    record["skew_share"] = np.maximum(
        record["skew_share"] * (1 - moving.sum(axis=0) / priors.WORST_MEMORY_BLOCKS), seen
    )

    health.noise = np.fmax(health.noise, np.sqrt(record["variance"]) * np.abs(health.unit))
    health.sigma = np.hypot(health.noise, np.maximum(health.skew_share, seen) * health.skew)


def _follow_worst(health: Expectation, block: Flags, residual: Floats) -> None:
    """How far health has lain beyond what was expected of it: for a while, and by each statistic."""
    record, past, kept = health.record, health.excerpt, 1 - 1 / priors.WORST_MEMORY_BLOCKS
    unsure = priors.SPREAD_SIGMAS * (health.spread + health.sigma) + health.slack
    record["wander"] *= kept
    if len(at := ((block & (np.abs(residual) > unsure)).sum(axis=0) >= priors.FEWEST_SAMPLES).nonzero()[0]):
        lasting = excesses(residual[:, at], unsure[:, at], 1.0, block[:, at])
        run = np.minimum(np.minimum(lasting[:, 2:], lasting[:, 1:-1]), lasting[:, :-2])
        furthest = np.fmax.reduce(run, axis=(0, 1), initial=0.0) / np.abs(health.unit[at])
        record["wander"][at] = np.fmax(record["wander"][at], furthest)
    excess = excesses(residual, health.allowance, health.sigma, block)
    ends = np.arange(len(block) - block.sum(axis=0).max(), len(block))
    worst = statistics(excess, health.colour, past.scan.timebase.scans_to_vet, ends).max(axis=0)
    record["worst"] = np.maximum(record["worst"] * kept, worst)


def _follow_lateness(health: Expectation) -> None:
    """The least that excuses every disagreement around the real changes of this block.

    A faulty sensor moves alone, and a fault that stays does not heal, so no lateness excuses either. It is
    learnt also from scans in which a sensor was taken to be faulty, since that may have been the reason.
    """
    past, record, known = health.excerpt, health.record, health.record["lateness"]
    noise = priors.OUTLIER_SIGMAS * health.noise
    laws_since = np.where(past.is_sensor, past.scans[0], past.since).max(axis=1)
    judged = (
        past.claimed & (past.scans[:, None] >= laws_since) & (past.scans[:, None] > health.record["scan"])
    )
    judged &= past.is_new & (past.scans < past.scan.number - past.scan.timebase.unknown_lateness)[:, None]
    off = np.where(judged, np.abs(past.sums - health.centre) - health.allowance - noise, 0.0)
    # A lone wild sample says nothing of timing.
    stride = past.scan.timebase.stride
    if (off > 0).any():
        beside = [np.roll(off, by, 0) for by in range(-stride, stride + 1) if by]
        off = np.minimum(off, np.max(beside, axis=0))
    # Promptness shows only in a quick change that is judged from its start to its end.
    quick = judged & (past.skew(np.full(len(known), 1)) > 2 * noise + health.allowance)
    quick &= (
        past.scans[:, None] <= (judged * past.scans[:, None]).max(axis=0) - priors.FEWEST_SAMPLES * stride
    )
    is_calm = (off <= 0).all(axis=0)
    needed = np.where(is_calm & quick.any(axis=0), 0.0, np.nan)
    # Nor are meters late that are seen to move in the same scan in a good part of their changes.
    moves = (np.abs(np.diff(past.values, axis=0)) * past.of.magnitude * past.is_sensor).sum(axis=2)
    large = moves > 2 * (noise + health.allowance[1:])
    prompt = large & (np.abs(np.diff(past.sums, axis=0)) < noise)
    needed[4 * prompt.sum(axis=0) > large.sum(axis=0)] = 0.0
    is_open = np.isnan(needed) & ~is_calm
    for scans in priors.LATE_SCANS:
        if is_open.any():
            fits = is_open & (off <= past.skew(np.full(len(known), scans))).all(axis=0)
            # The change that shows it best may be yet to come.
            needed[fits], is_open = scans + (scans > 0), is_open & ~fits
    # Two faults can pass for a late change once, so more lateness has to be seen again.
    before = record["lateness_needed"].copy()
    record["lateness_needed"] = np.where(
        np.isnan(needed), before, np.maximum(needed, before * priors.BETTER_SHARE)
    )
    is_believed = needed <= np.maximum(2 * before, (known < 0) * past.scan.timebase.unknown_lateness)
    record["lateness"] = np.where(is_believed, np.maximum(needed, known * priors.LATENESS_KEPT_SHARE), known)


def _note_agreement(health: Expectation, block: Flags, errors: Floats, sigmas: Floats) -> None:
    """By row: how closely the file has now been seen to hold, and at which levels."""
    past, count = health.excerpt, np.where(block.any(axis=0), block.sum(axis=0), np.nan)
    scan, terms, rows = past.scan, past.of.terms, past.scan.experience.rows
    mean, tolerance = (np.abs(np.where(block, it, 0.0).sum(axis=0)) for it in (past.sums, health.tolerance))
    # At the edge of its tolerance it has not been seen to hold, and a little more is no news.
    seen = np.maximum(mean * (mean > priors.BETTER_SHARE * tolerance), health.wander * count)
    seen += 2 * np.linalg.norm(block * health.sigma, axis=0) + (block * health.resting).sum(axis=0)
    nodes = scan.rows.node[terms]
    live = (past.is_sensor | ~(scan.state[nodes] < LIVE * scan.circuit.nominal[nodes])) & (
        past.of.weights != 0
    )
    np.fmin.at(rows["steady"], terms, (seen / count)[:, None] / np.where(live, past.of.magnitude, np.nan))
    levels = median_of_three(np.where(block[..., None], past.level, np.nan))
    low, high = np.fmin.reduce(levels), np.fmax.reduce(levels)
    first, middle = rows["first"][terms], (low + high) / 2
    rows["first"][terms[np.isnan(first)]] = middle[np.isnan(first)]
    np.fmin.at(rows["low"], terms, low)
    np.fmax.at(rows["high"], terms, high)
    per_level = np.where(health.rated, past.row_slack.max(axis=0) / (np.fmax(high, -low) + 1e-30), 1.0)
    learnt = slice(health.size - 1)
    bounds = (np.abs(errors) + 2 * sigmas)[:, 1:] * (per_level[:, learnt] + 1e-30)
    np.fmin.at(rows["proportional"], terms[:, learnt], bounds)
