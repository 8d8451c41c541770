"""Which few rows, taken to be off together, best explain a neighbourhood."""

from itertools import combinations
from math import inf, log
from typing import NamedTuple

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.faults import explain
from buswarden.diagnosis.faults.disturbance import Course
from buswarden.diagnosis.findings import Explanation, family
from buswarden.diagnosis.hypotheses.neighbourhood import Neighbourhood
from buswarden.network.arrays import Floats

_MOST_UNEXPLAINED, _BEAM, _INDEPENDENT_SHARE = 24, 6, 1e-6
# A row whose fit is worse than the best by this much cannot be saved by its prior.
_HOPELESS_CHI_SQUARED = 60.0
# No second fault is looked for beside one that fits, and is at least this likely.
_GOOD_ENOUGH_ODDS = -10.0


class Fit(NamedTuple):
    members: tuple[int, ...]
    """Places among the neighbourhood's hypotheses."""
    score: float
    misfit: float
    explanations: list[list[Explanation]]


def _lookalike(leader: Explanation, alike: list[Explanation]) -> list[Explanation]:
    """The best of the other sort stays named: loads do change by chance, and a probe can settle it."""
    sort = family(leader.kind) == "sensor"
    others = [it for it in alike if (family(it.kind) == "sensor") != sort and it.kind != "unexplained"]
    best = max(others, key=lambda it: it.weight, default=leader)
    if -priors.RULED_OUT_ODDS < best.weight - leader.weight < priors.LOOKALIKE_ODDS:
        return [best._replace(weight=leader.weight + priors.LOOKALIKE_ODDS)]
    return []


class Search:
    """A beam search over sets of suspects, scored by log-likelihood and prior."""

    def __init__(self, near: Neighbourhood) -> None:
        self.near = near
        self._gram, self._projection = near.gram[:-1, :-1], near.gram[-1, :-1]
        self._energy = float(near.gram[-1, -1])
        self._rows = np.array([it.rows[0] for it in near.hypotheses], dtype=np.intp)
        self._costs = np.array([2 * it.cost for it in near.hypotheses])
        self._fits: dict[frozenset[int], Fit] = {}

    def best(self) -> Fit | None:
        beam, best = [Fit((), -self._energy / 2, self._energy, [])], None
        for _ in range(priors.MOST_FAULTS_AT_ONCE):
            children = (fit for parent in beam for fit in self._grow(parent.members, _BEAM if best else None))
            grown = {frozenset(fit.members): fit for fit in children}
            beam = sorted(grown.values(), key=lambda fit: -fit.score)[:_BEAM]
            if not beam or (best and beam[0].score <= best.score):
                break
            best = beam[0]
            if best.misfit < -2 * priors.ANOTHER_FAULT_ODDS and best.score > max(
                -self._energy / 2, _GOOD_ENOUGH_ODDS
            ):
                break
            # Parts of a pair can each fit poorly, or look unlikely, on their own.
            beam += sorted(grown.values(), key=lambda fit: fit.misfit)[:2]
        return max([best, *self._of_sensors_that_moved()], key=lambda fit: fit.score) if best else None

    def of_rows(self, rows: list[int]) -> Fit | None:
        """None unless each can be told from the others."""
        fit = Fit((), 0.0, self._energy, [])
        for row in rows:
            courses = np.flatnonzero((self._rows == row) & (self._gains(fit.members) > -self._costs)).tolist()
            if not courses:
                return None
            fit = max((self._fit((*fit.members, it)) for it in courses), key=lambda it: it.score)
        return fit

    def _of_sensors_that_moved(self) -> list[Fit]:
        """Several that fail together can each explain nothing alone, so the search would not reach them."""
        moved = self.near.disturbance.moved(self.near.suspects)
        sets = [*combinations(moved, 2), moved] if 1 < len(moved) <= priors.MOST_FAULTS_AT_ONCE else []
        return [fit for rows in sets if (fit := self.of_rows(list(rows)))]

    def lone_fault(self) -> list[Explanation]:
        """Its explanations, if one fault is what fits best."""
        fit = self.best()
        rivals = self.rivals(fit, fit.members[0]) if fit and len(fit.members) == 1 else []
        return [rival for rival in rivals if not rival.habit]

    def lacking(self) -> tuple[list[int], float]:
        """Something that the model lacks, which has no signature: the rows that it puts off, and its score.

        It is unlikely, but each further row costs it less than a further fault would.
        """
        members: tuple[int, ...] = ()
        score = priors.LACK_ODDS - self._energy / 2
        while len(members) < _MOST_UNEXPLAINED and len(gains := self._gains(members) / 2):
            worth = gains - np.log1p(np.sqrt(2 * np.maximum(gains, 0.0))) + priors.FURTHER_LACK_ODDS
            if worth.max() <= 0:
                break
            members, score = (*members, int(worth.argmax())), score + float(worth.max())
        return self._rows[list(members)].tolist(), score

    def importance(self, fit: Fit, member: int) -> float:
        """The chi-squared that only this member of the fit takes away."""
        return float(self._gains(tuple(other for other in fit.members if other != member))[member])

    def rivals(self, fit: Fit, member: int) -> list[Explanation]:
        """Everything that could stand in for one member, the others being granted."""
        others = tuple(other for other in fit.members if other != member)
        swapped = self._grow(others, None)
        # An account with other faults altogether competes through the one that is most like this member.
        likeness = np.abs(self._gram[member]) / np.sqrt(np.maximum(self._gram.diagonal(), 1e-300))
        apart = [
            it
            for it in self._fits.values()
            if member not in it.members and it.score > fit.score - priors.RULED_OUT_ODDS
        ]
        found, alike = list[Explanation](), list[Explanation]()
        for rival in {it.members: it for it in (*swapped, *apart)}.values():
            if new := [place for place, it in enumerate(rival.members) if it not in others]:
                own = rival.explanations[max(new, key=lambda place: likeness[rival.members[place]])]
                shift = rival.score - fit.score - max(explanation.weight for explanation in own)
                shifted = [it._replace(weight=round(it.weight + shift, 6)) for it in own]
                found += shifted
                alike += shifted * bool(len(new) == 1 and rival.misfit < fit.misfit + 1)
        found.sort(key=lambda it: it.row or 0)  # So that round-off does not order equals.
        return found + _lookalike(max(found, key=lambda it: it.weight), alike)

    def health_odds(self, fit: Fit, member: int, sigmas: float) -> float:
        """Log-odds of this member being no fault at all, on the scale of its `rivals`.

        The likelihood takes a tolerance for a sigma, but it is a bound. So health fits no better than the
        `sigmas` by which a relation lies beyond all that it allows.
        """
        others = tuple(other for other in fit.members if other != member)
        without = (
            self._fit(others).score
            if others
            else priors.HEALTH_ODDS - max(self._energy, fit.misfit + sigmas**2) / 2
        )
        return without - fit.score

    def misfit_with(self, row: int, course: Course, strength: float, share: float) -> float:
        """Chi-squared left if this row is off on this course, by about so much for each unit of its shape."""
        hypotheses = self.near.hypotheses
        own = [at for at in np.flatnonzero(self._rows == row).tolist() if hypotheses[at].course is course]
        if not own:
            return self._energy
        error = strength * hypotheses[own[0]].typical
        weight, projection = self._gram[own[0], own[0]], self._projection[own[0]]
        left = self._energy - 2 * error * projection + weight * error**2
        return float(left - (projection - weight * error) ** 2 / (weight + (share * error + 1e-30) ** -2))

    def least_misfit(self, row: int) -> float:
        """The same on any course, and by any size."""
        return self._energy - float(self._gains(())[self._rows == row].max(initial=0.0))

    def _gains(self, members: tuple[int, ...]) -> Floats:
        """How much chi-squared each further hypothesis would take away, less what its freedom costs."""
        cross, whole = self._gram[list(members)], self._gram.diagonal()
        solved = np.linalg.solve(cross[:, list(members)], cross)
        left, along = (
            whole - (cross * solved).sum(axis=0),
            self._projection - self._projection[list(members)] @ solved,
        )
        free = (left > _INDEPENDENT_SHARE * whole + 1e-300) & (
            self._rows != self._rows[list(members), None]
        ).all(axis=0)
        return np.asarray(along**2 / np.where(free, left, inf) - self._costs)

    def _grow(self, members: tuple[int, ...], most: int | None) -> list[Fit]:
        gains, fits, to_beat = self._gains(members), list[Fit](), -inf
        order = (-gains).argsort(kind="stable")[: most and 3 * most].tolist()
        for index in order:
            if gains[index] <= 0 or gains[index] < min(to_beat, gains[order[0]] - _HOPELESS_CHI_SQUARED):
                break
            fits.append(self._fit((*members, index)))
            prior = max(e.weight for e in fits[-1].explanations[fits[-1].members.index(index)])
            prior += self._costs[index] / 2
            to_beat = max(to_beat, gains[index] + 2 * prior - _HOPELESS_CHI_SQUARED / 2)
        return fits

    def _fit(self, members: tuple[int, ...]) -> Fit:
        if (known := self._fits.get(frozenset(members))) is not None:
            return known
        covariance = np.linalg.inv(self._gram.take(members, axis=0).take(members, axis=1))
        projection = self._projection.take(members)
        errors, sigmas = covariance @ projection, np.sqrt(np.abs(covariance.diagonal()))
        misfit = self._energy - float(errors @ projection)
        score, explanations = -misfit / 2 + priors.ANOTHER_FAULT_ODDS * (len(members) - 1), []
        for member, error, sigma in zip(members, errors.tolist(), sigmas.tolist(), strict=True):
            explanations.append(explain(self.near.disturbance, self.near.hypotheses[member], error, sigma))
            # Every order of magnitude of a fault is taken to be equally likely.
            score += log(sigma / (abs(error) + sigma)) + max(e.weight for e in explanations[-1])
        leaders = (max(each, key=lambda it: it.weight) for each in explanations)
        plain = sum(family(it.kind) == "sensor" and it.weight > 0 for it in leaders)
        score += priors.SHARED_CABLE_ODDS * max(plain - 1, 0)
        self._fits[frozenset(members)] = fit = Fit(members, score, misfit, explanations)
        return fit
