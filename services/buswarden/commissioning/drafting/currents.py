"""Which ammeters read one current, which currents add up to nothing, and which switch each flows through."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from buswarden.commissioning.drafting.meters import Meter, block_frames, wander
from buswarden.network.arrays import Floats

GAIN_ERROR = 0.02
"""The most that is put down to an ammeter's calibration, with `_OFFSET_SIGMAS` of its noise."""
_OFFSET_SIGMAS = 2.0
_MOST_TERMS = 24
_BEAM = 40
_MOVES = 3.0
"""Currents are compared only if they vary by this many times the variance of their noise."""


@dataclass(eq=False)
class Branch:
    """One current, taken as positive in the direction that it mostly flows."""

    signs: dict[Meter, int]
    flags: dict[str, Meter] = field(default_factory=dict)
    """STATE, TRIP and CMD of its switch."""

    def __post_init__(self) -> None:
        self.means: Floats = np.mean([sign * meter.means for meter, sign in self.signs.items()], axis=0)
        self.frames: Floats = np.mean([sign * meter.frames for meter, sign in self.signs.items()], axis=0)
        self.scatter = float(np.sqrt(np.mean([meter.scatter**2 for meter in self.signs])))
        self.noise_variance = self.scatter**2 / len(self.signs) / block_frames(next(iter(self.signs)))
        self.moves = bool(self.means.var() > _MOVES * self.noise_variance)

    def reverses(self) -> bool:
        return bool(np.quantile(self.frames, 0.001) < -5 * self.scatter)


CurrentSum = dict[Branch, int]
"""The signs with which its currents add up to nothing."""


def find_branches(ammeters: Sequence[Meter]) -> list[Branch]:
    singles = [Branch({meter: -1 if meter.means.mean() < 0 else 1}) for meter in ammeters]
    branches: list[Branch] = []
    for single in singles:
        fits = [
            (misfit, index, sign)
            for index, branch in enumerate(branches)
            for sign in (1, -1)
            if (misfit := _misfit({branch: 1, single: -sign})) < 1
        ]
        if fits:
            _, index, sign = min(fits)
            branches[index] = Branch(branches[index].signs | {m: sign * s for m, s in single.signs.items()})
        else:
            branches.append(single)
    return branches


def find_sums(branches: Sequence[Branch]) -> list[CurrentSum]:
    """Two buses' sums add up to a third that is longer than either, so the shortest are the buses."""
    found: list[CurrentSum] = []
    for _ in range(_MOST_TERMS):
        uses = Counter(branch for each in found for branch in each)
        free = [branch for branch in branches if uses[branch] < 2 and _flows(branch)]
        before = len(found)
        candidates = [
            (misfit, each)
            for each in _candidates(free)
            if (misfit := _misfit(each)) < 1 and _all_needed(each)
        ]
        for _, each in sorted(candidates, key=lambda entry: (len(entry[1]), entry[0])):
            rows = np.array([[one.get(branch, 0) for branch in branches] for one in (*found, each)])
            if np.abs(rows).sum(axis=0).max() <= 2 and np.linalg.matrix_rank(rows) == len(rows):
                found.append(each)
        if len(found) == before:
            break
    return found


def _flows(branch: Branch) -> bool:
    return branch.moves or branch.means.mean() > 3 * _OFFSET_SIGMAS * branch.scatter


def _all_needed(terms: CurrentSum) -> bool:
    """A sum that nearly holds without one of its currents, or without its steady ones, was padded to fit."""
    steady = {branch for branch in terms if branch.means.var() < max(b.means.var() for b in terms) / 100}
    parts = [{branch} for branch in terms] + [steady] * bool(steady)
    return all(_misfit({b: sign for b, sign in terms.items() if b not in part}) > 1.5 for part in parts)


def _misfit(terms: CurrentSum) -> float:
    """Under 1 where noise and calibration explain what is left, and that is far less than what cancelled."""
    rest = np.sum([sign * branch.means for branch, sign in terms.items()], axis=0)
    variances = [branch.means.var() for branch in terms]
    if not any(branch.moves for branch in terms) or rest.var() > max(variances) / 2:
        return np.inf
    if wander(rest) > GAIN_ERROR**2 * sum(variances):
        return np.inf
    noise = sum(branch.noise_variance for branch in terms) * (1.3 + 6 / np.sqrt(len(rest)))
    # Where the signal itself moves from frame to frame, it passes for noise, and anything would fit.
    allowed = min(noise, max(variances) / 2) + GAIN_ERROR**2 * sum(variances)
    offsets = [_OFFSET_SIGMAS * each.scatter + GAIN_ERROR * abs(each.means.mean()) for each in terms]
    return float(max(rest.var() / allowed, (rest.mean() / np.linalg.norm(offsets)) ** 2))


def _candidates(branches: Sequence[Branch]) -> Iterator[CurrentSum]:
    """From each current, a beam search that adds or takes away whichever others leave the least.

    A regression would not do: in a ring, and between supplies that share, currents are also related by
    shares that are not whole.
    """
    if len(branches) < 3:
        return
    table = np.array([branch.means for branch in branches])
    means, noise = table.mean(axis=1), np.array([branch.noise_variance for branch in branches])
    # Changes over a few blocks tell loads apart better than their levels, which agree by chance.
    changes = table[:, 3:] - table[:, :-3]
    products = changes @ changes.T / (2 * changes.shape[1]) + np.cov(table) / 4 - 1.25 * np.diag(noise)
    products += 0.002 * np.outer(means, means)
    seen = set()
    for start in range(len(branches)):
        beam = np.eye(len(branches))[start : start + 1]
        for size in range(2, min(len(branches), _MOST_TERMS) + 1):
            slopes = beam @ products
            costs = (slopes * beam).sum(axis=1)[:, None] + np.diag(products) - 2 * np.abs(slopes)
            costs[beam != 0] = np.inf
            best = np.argsort(costs, axis=None)[: 3 * _BEAM]
            rows, columns = np.unravel_index(best[np.isfinite(costs.flat[best])], costs.shape)
            grown = beam[rows]
            grown[np.arange(len(rows)), columns] = np.where(slopes[rows, columns] > 0, -1, 1)
            beam = np.array(list({row.tobytes(): row for row in grown}.values())[:_BEAM])
            sums = [{branches[at]: int(row[at]) for at in np.flatnonzero(row).tolist()} for row in beam[:3]]
            fitting = [each for each in sums if size > 2 and _misfit(each) < 1]
            for each in fitting:
                if frozenset(each) not in seen:
                    seen.add(frozenset(each))
                    yield each
            if fitting:
                break


def pair_switches(flags: Sequence[Meter], branches: Sequence[Branch]) -> None:
    """A switch goes with the current that stops when it opens. One that never opens has only its name."""
    fits = []
    for flag in flags:
        opened = flag.frames == 0
        for branch in branches:
            named = bool(flag.stem) and any(flag.stem == meter.stem for meter in branch.signs)
            idle = np.abs(branch.frames) < 4 * branch.scatter + 0.02 * np.abs(branch.frames).max()
            if flag.quantity == "TRIP" or not opened.any():
                agreement = float(named and (flag.quantity != "TRIP" or opened.all()))
            elif idle[opened].mean() < 0.9:
                agreement = 0.0
            else:
                agreement = named + (1 - idle[~opened].mean() if not opened.all() else 0)
            if agreement > 0.8:
                fits.append((agreement, flag, branch))
    placed = set()
    for _, flag, branch in sorted(fits, key=lambda fit: -fit[0]):
        if flag not in placed and flag.quantity not in branch.flags:
            branch.flags[flag.quantity] = flag
            placed.add(flag)
    for branch in branches:
        if "STATE" not in branch.flags and "CMD" not in branch.flags:
            branch.flags.clear()


def closed(branch: Branch) -> Meter | None:
    return branch.flags.get("STATE") or branch.flags.get("CMD")
