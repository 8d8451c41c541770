"""Which few rows, relaxed together, best explain a neighbourhood."""

from math import inf, log
from typing import NamedTuple

import numpy as np

from buswarden.diagnosis.bank.neighbourhood import Neighbourhood
from buswarden.diagnosis.hypotheses import explain
from buswarden.diagnosis.verdicts.findings import Explanation, reweighed
from buswarden.filters.covariance import inverse

_ANOTHER_FAULT = -8.0
"""Log-prior of one more fault starting in the same moment and place."""
_MOST_AT_ONCE, _MOST_UNEXPLAINED, _BEAM = 4, 24, 6
# A row whose fit is worse than the best by this much chi-squared cannot be saved by its prior.
_HOPELESS = 60.0
_INDEPENDENT = 1e-6


class Fit(NamedTuple):
    members: tuple[int, ...]
    """Places among the neighbourhood's suspects."""
    score: float
    misfit: float
    explanations: list[list[Explanation]]


class Search:
    """A beam search over sets of suspects, scored by log-likelihood and prior."""

    def __init__(self, near: Neighbourhood) -> None:
        self._near = near
        self._gram = near.directions.T.dot(near.directions)
        self._projection = near.residual.dot(near.directions)
        self._energy = float(near.residual.dot(near.residual))
        self._fits: dict[frozenset[int], Fit] = {}
        self._known_gains: dict[tuple[int, ...], list[float]] = {}

    def best(self) -> Fit | None:
        beam, best = [Fit((), -self._energy / 2, self._energy, [])], None
        for _ in range(_MOST_AT_ONCE):
            grown = {
                frozenset(fit.members): fit
                for parent in beam
                for fit in self._grow(parent.members, _BEAM if best else None)
            }
            beam = sorted(grown.values(), key=lambda fit: -fit.score)[:_BEAM]
            if not beam or (best and beam[0].score <= best.score):
                break
            best = beam[0]
            if best.misfit < -2 * _ANOTHER_FAULT and best.score > -self._energy / 2:
                break
            # Parts of a pair can each fit poorly, or look unlikely, on their own.
            beam += sorted(grown.values(), key=lambda fit: fit.misfit)[:2]
        return best

    def fits_badly(self, fit: Fit) -> bool:
        """Whether, with as many faults as can be believed at once, much is still left over."""
        return len(fit.members) == _MOST_AT_ONCE and max(self._gains(fit.members)) > _HOPELESS

    def rows_to_quieten(self) -> list[int]:
        """The fewest rows, found greedily, that leave no clear violation."""
        members: tuple[int, ...] = ()
        while len(members) < _MOST_UNEXPLAINED and max(gains := self._gains(members)) > -2 * _ANOTHER_FAULT:
            members = (*members, gains.index(max(gains)))
        return [self._near.suspects[member] for member in members]

    def importance(self, fit: Fit, member: int) -> float:
        """The chi-squared that only this member of the fit takes away."""
        return self._gains(tuple(other for other in fit.members if other != member))[member]

    def rivals(self, fit: Fit, member: int) -> list[Explanation]:
        """Everything that could stand in for one member, the others being granted."""
        others = tuple(other for other in fit.members if other != member)
        found: list[Explanation] = []
        for rival in self._grow(others, None):
            [place] = [index for index, other in enumerate(rival.members) if other not in others]
            own = rival.explanations[place]
            shift = rival.score - max(explanation.weight for explanation in own) - fit.score
            found += [reweighed(explanation, shift) for explanation in own]
        return found

    def misfit_with(self, member: int, error: float, sigma: float) -> float:
        """Chi-squared left if this suspect is off by about `error`."""
        weight, projection = self._gram[member, member], self._projection[member]
        leftover = projection - weight * error
        return float(
            self._energy - 2 * error * projection + weight * error**2 - leftover**2 / (weight + sigma**-2)
        )

    def _gains(self, members: tuple[int, ...]) -> list[float]:
        """How much chi-squared each further suspect would take away."""
        if members not in self._known_gains:
            remaining = weights = self._gram.diagonal()
            projection = self._projection
            if members:
                cross = self._gram.take(members, 0)
                solved = np.linalg.solve(cross.take(members, 1), cross)
                remaining = weights - (cross * solved).sum(axis=0)
                projection = projection - projection.take(members) @ solved
            figures = zip(projection.tolist(), remaining.tolist(), weights.tolist(), strict=True)
            self._known_gains[members] = [
                along * along / left if left > _INDEPENDENT * whole + 1e-300 else 0.0
                for along, left, whole in figures
            ]
        return self._known_gains[members]

    def _grow(self, members: tuple[int, ...], most: int | None) -> list[Fit]:
        gains = self._gains(members)
        order = sorted(range(len(gains)), key=gains.__getitem__, reverse=True)[
            : None if most is None else 2 * most
        ]
        fits: list[Fit] = []
        to_beat = -inf
        for index in order:
            if gains[index] <= 0 or gains[index] < min(to_beat, gains[order[0]] - _HOPELESS):
                break
            fits.append(self._fit((*members, index)))
            prior = max(e.weight for e in fits[-1].explanations[fits[-1].members.index(index)])
            to_beat = max(to_beat, gains[index] + 2 * prior - _HOPELESS / 2)
        return fits

    def _fit(self, members: tuple[int, ...]) -> Fit:
        if (known := self._fits.get(frozenset(members))) is not None:
            return known
        covariance, projection = (
            inverse(self._gram.take(members, 0).take(members, 1)),
            self._projection.take(members),
        )
        errors = covariance.dot(projection)
        misfit = self._energy - float(errors.dot(projection))
        score, explanations = -misfit / 2 + _ANOTHER_FAULT * (len(members) - 1), []
        for member, error, variance in zip(
            members, errors.tolist(), covariance.diagonal().tolist(), strict=True
        ):
            sigma = abs(variance) ** 0.5
            explanations.append(explain(self._near.scene, self._near.suspects[member], error, sigma))
            # Every order of magnitude of a fault is taken to be equally likely.
            score += log(sigma / (abs(error) + sigma)) + max(e.weight for e in explanations[-1])
        self._fits[frozenset(members)] = fit = Fit(members, score, misfit, explanations)
        return fit
