"""Which voltmeters read one node, and which current drops the voltage from one node to the next.

Calibration error hides a small drop in the levels, so it is sought in how differences move with currents.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from buswarden.commissioning.drafting.currents import Branch, CurrentSum, closed
from buswarden.commissioning.drafting.fitting import bound
from buswarden.commissioning.drafting.meters import Meter, block_frames, wander
from buswarden.network.arrays import Flags, Floats, Ints, column_means

ONE_LEVEL = 0.03
"""The most by which the voltmeters of a node are taken to disagree, as a share of their reading."""
_GAIN_ERROR = 0.01
_LEAST_BLOCKS = 10
_MOST_CAUSES = 32
"""Currents, or their patterns, tried on a pair of voltmeters. It keeps the work quadratic in the meters."""
_SIGMAS = 4.0
"""A dependence counts from here: dozens of currents are tried on hundreds of pairs."""


@dataclass(eq=False)
class Node:
    voltmeters: list[Meter] = field(default_factory=list)
    currents: CurrentSum = field(default_factory=dict)
    """1 for each that leaves it, and -1 for each that enters."""
    balanced: bool = False
    """Whether those were seen to add up to nothing."""


@dataclass(frozen=True)
class Drop:
    """`branch` flows from `high` to `low`."""

    high: Node
    low: Node
    branch: Branch
    ohms: float
    sigma: float
    mismatch: float
    """What is left of the two levels' difference, as a share."""


class Voltages:
    def __init__(self, voltmeters: Sequence[Meter], branches: Sequence[Branch]) -> None:
        self._branches = [branch for branch in branches if branch.moves]
        self.behind: dict[Meter, Branch] = {}
        """Those that go dead when a switch opens, which says nothing of their node while it is closed."""
        self._live = {meter: self._while_live(meter, branches) for meter in voltmeters}
        self.voltmeters = [
            each for each in voltmeters if np.isfinite(self._live[each]).sum() >= _LEAST_BLOCKS
        ]
        blocks = len((voltmeters or branches)[0].means) if voltmeters or branches else 0
        self._currents = np.array([branch.means for branch in self._branches]).reshape(
            len(self._branches), blocks
        )
        sigmas = np.sqrt([branch.noise_variance or 1e-18 for branch in self._branches])[:, None]
        moves = self._currents - column_means(self._currents.T)[:, None]
        _, sizes, patterns = np.linalg.svd(moves / sigmas, full_matrices=False)
        self._patterns = patterns[sizes > 2 * (np.sqrt(blocks) + np.sqrt(len(sigmas)))][:_MOST_CAUSES]
        """The ways in which the currents moved beyond their noise, at right angles and of unit length."""
        moves /= np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), 1e-12)
        self._responses = {
            meter: moves @ np.nan_to_num(self._live[meter] - np.nanmean(self._live[meter]))
            for meter in self.voltmeters
        }

    def nodes(self, voltmeters: Iterable[Meter]) -> list[Node]:
        """Joins the two most alike, until all that are left differ."""
        nodes = [Node([meter]) for meter in voltmeters]
        levels = {node: self.level(node) for node in nodes}
        apart = {(a, b): self._apart(a, b, levels) for a, b in combinations(nodes, 2)}
        while apart and apart[pair := min(apart, key=apart.__getitem__)] < _SIGMAS:
            apart = {other: sigmas for other, sigmas in apart.items() if not {*other} & {*pair}}
            joined, nodes = Node(pair[0].voltmeters + pair[1].voltmeters), [n for n in nodes if n not in pair]
            levels[joined] = self.level(joined)
            apart |= {(node, joined): self._apart(node, joined, levels) for node in nodes}
            nodes.append(joined)
        return nodes

    def drops(self, nodes: Sequence[Node]) -> list[Drop]:
        """Every difference that one current explains, the smallest first."""
        levels = {node: self.level(node) for node in nodes if node.voltmeters}
        found = [drop for a, b in combinations(levels, 2) if (drop := self._find_drop(a, b, levels))]
        return sorted(found, key=lambda drop: drop.ohms * drop.branch.means.std())

    def drop(self, high: Node, low: Node, branch: Branch) -> Drop | None:
        """Along a line that is known to be there."""
        if not (high.voltmeters and low.voltmeters):
            return None
        level = self.level(high)
        difference = _while_closed(branch, level - self.level(low))
        if (kept := np.isfinite(difference)).sum() < _LEAST_BLOCKS:
            return None
        fall, current = difference[kept], branch.means[kept]
        # A steady current shows its drop only in the levels, which are good to a share of the voltage.
        weight = (fall.std() / (_GAIN_ERROR * level[kept].mean())) ** 2
        square = current.var() * len(current) + weight * current.mean() ** 2 or 1.0
        ohms = max(0, ((current - current.mean()) @ fall + weight * current.mean() * fall.mean()) / square)
        rest = fall - ohms * current
        mismatch = max(abs(rest.mean()), bound(rest, 0.99) - 3 * np.sqrt(noise_of(high, low)))
        return Drop(high, low, branch, ohms, rest.std() / np.sqrt(square), mismatch / level[kept].mean())

    def level(self, node: Node) -> Floats:
        """The mean of its voltmeters' readings, with no step where one of them goes dead."""
        table = np.array([self._live[meter] for meter in node.voltmeters])
        fullest = table[np.isfinite(table).sum(axis=1).argmax()]
        offsets = column_means((table - fullest).T)[:, None]
        return column_means(table - offsets) + column_means(offsets)

    def misfits(self, meter: Meter, level: Floats, noise: float, outward: Floats) -> Floats:
        """In squared sigmas: of the meter reading this level, less a drop along each of the outward currents.

        Only what moves with the currents counts, since the rest is noise. Infinite where it cannot be so.
        """
        both = np.isfinite(difference := level - self._live[meter])
        if both.sum() < _LEAST_BLOCKS:
            return np.full(len(outward), np.inf)
        currents, level = outward[:, both], level[both]
        moves = currents - currents.mean(axis=1, keepdims=True)
        ohms = np.maximum(0, moves @ difference[both] / np.maximum((moves**2).sum(axis=1), 1e-18))
        rests = difference[both] - ohms[:, None] * currents
        shown = (((rests - rests.mean(axis=1, keepdims=True)) @ self._patterns[:, both].T) ** 2).sum(axis=1)
        variance, count = noise + noise_of(Node([meter])), len(self._patterns)
        allowed = variance * (count + 8 * np.sqrt(2 * count)) + (2 * _GAIN_ERROR) ** 2 * level.var() * len(
            level
        )
        return np.where((shown <= allowed) & _agree(level, rests, 2 * variance), shown / variance, np.inf)

    def alike(self, a: Node, b: Node) -> bool:
        return bool(b.voltmeters) and self._apart(a, b, {a: self.level(a), b: self.level(b)}) < _SIGMAS

    def follows(self, node: Node, other: Node) -> float:
        """How far apart they move, if the currents explain that and it is small; else infinite."""
        level = self.level(node)
        both = np.isfinite(difference := level - self.level(other))
        if both.sum() < _LEAST_BLOCKS:
            return np.inf
        rest, patterns = difference[both] - difference[both].mean(), self._patterns[:, both]
        explained = patterns.T @ (patterns @ rest)
        close = _agree(level[both], difference[both] - explained, 2 * noise_of(node, other))
        return (
            float(rest.std())
            if close and rest.std() < min(level[both].std(), ONE_LEVEL * level[both].mean() / 2)
            else np.inf
        )

    def _while_live(self, meter: Meter, branches: Sequence[Branch]) -> Floats:
        dead = np.abs(meter.frames) < bound(meter.frames) / 2
        live = meter.means
        shares = {
            branch: dead[flag.frames == 0].mean() - dead[flag.frames != 0].mean()
            for branch in branches
            if dead.any() and (flag := closed(branch)) and flag.frames.any() and not flag.frames.all()
        }
        for branch in sorted(shares, key=shares.__getitem__):
            if (flag := closed(branch)) and dead[flag.frames == 0].mean() > 0.6 and shares[branch] > 0.3:
                self.behind[meter] = branch
                live = _while_closed(branch, live)
        return live

    def _causes(self, a: Node, b: Node) -> Ints:
        """The currents to which the two respond most differently."""
        first, second = (
            np.mean([self._responses[meter] for meter in node.voltmeters], axis=0) for node in (a, b)
        )
        return np.argsort(-np.abs(first - second))[:_MOST_CAUSES]

    def _dependence(
        self, difference: Floats, swing: float, causes: Ints, used: Floats
    ) -> tuple[Floats, Floats]:
        """For each of these currents: the slope, and by how many sigmas it exceeds what gains could do."""
        currents = self._currents[causes][:, np.isfinite(used)]
        currents, rest = currents - currents.mean(axis=1, keepdims=True), difference - difference.mean()
        sizes = np.maximum(np.linalg.norm(currents, axis=1), 1e-12)
        along = currents @ rest / sizes
        scatter = np.sqrt(np.maximum(rest @ rest - along**2, 1e-18) / (len(rest) - 2))
        return along / sizes, (np.abs(along) - _GAIN_ERROR * swing * np.sqrt(len(rest))) / scatter

    def _apart(self, a: Node, b: Node, levels: dict[Node, Floats]) -> float:
        both = np.isfinite(difference := levels[a] - levels[b])
        if both.sum() < _LEAST_BLOCKS or not _agree(levels[a][both], difference[both], 2 * noise_of(a, b)):
            return np.inf
        swing = levels[a][both].std()
        sigmas = np.maximum(0, self._dependence(difference[both], swing, self._causes(a, b), difference)[1])
        # The greatest tells whether they differ; the mean square, which of two like pairs is more so.
        greatest = float(sigmas.max(initial=0))
        return greatest if not 0 < greatest < _SIGMAS else float(np.sqrt(np.mean(sigmas**2)))

    def _find_drop(self, a: Node, b: Node, levels: dict[Node, Floats]) -> Drop | None:
        both = np.isfinite(difference := levels[a] - levels[b])
        if both.sum() < _LEAST_BLOCKS or not self._branches:
            return None
        swing, causes = levels[a][both].std(), self._causes(a, b)
        slopes, excess = self._dependence(difference[both], swing, causes, difference)
        branch = self._branches[causes[index := int(excess.argmax())]]
        rest = difference[both] - slopes[index] * branch.means[both]
        alone = self._dependence(rest, swing, causes, difference)[1].max() < _SIGMAS + 1
        if excess[index] > _SIGMAS and alone and _agree(levels[a][both], rest, 2 * noise_of(a, b)):
            return self.drop(*((a, b) if slopes[index] > 0 else (b, a)), branch)
        return None


def noise_of(*nodes: Node) -> float:
    """The variances of their levels, added up."""
    meters = ((meter, len(node.voltmeters)) for node in nodes for meter in node.voltmeters)
    return sum((meter.scatter / count) ** 2 / block_frames(meter) for meter, count in meters) or 1e-18


def _agree(level: Floats, differences: Floats, variance: float) -> Flags:
    """Whether each difference is small, and steady but for this much noise and the meters' gains."""
    spread, lasting = differences.std(axis=-1), (3 * _GAIN_ERROR) ** 2 * level.var()
    small = np.abs(differences.mean(axis=-1)) + 2 * spread < ONE_LEVEL * level.mean()
    return np.asarray(small & (spread**2 < variance + lasting) & (wander(differences) <= lasting))


def _while_closed(branch: Branch, values: Floats) -> Floats:
    return np.where(np.abs(flag.means) < 1, np.nan, values) if (flag := closed(branch)) else values
