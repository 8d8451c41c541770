"""Choose the safe action that best tells a fault's explanations apart."""

from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from buswarden.diagnosis.engine import Engine
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults import type_of
from buswarden.diagnosis.findings import Explanation
from buswarden.network.arrays import product
from buswarden.network.circuit import AMPERES
from buswarden.network.rows import Switching
from buswarden.operations.probes.actions import Action, actions_near
from buswarden.operations.probes.safety import objection

_APART_SIGMAS = 5.0
_MOST_ACTIONS = 6


@dataclass(frozen=True, slots=True)
class ProbePlan:
    action: Action | None
    advice: str


class Planning:
    """Its work is spread over scans, and between them it is plain data that can be saved."""

    def __init__(self, engine: Engine, explanations: list[Explanation], tried: set[Action]) -> None:
        self._engine, self._explanations, self._tried = engine, explanations, tried
        errors = (
            abs(each.error)
            for each in explanations
            if each.row is not None and engine.network.rows.dimension[each.row] == AMPERES
        )
        self._margin = max(errors, default=0.0)
        self._candidates: list[Action] | None = None
        self._pairs = 0
        """How many pairs the first candidate tells apart, once that is known."""
        self._safe: list[tuple[int, Action]] = []
        self._objections: list[str] = []

    def step(self) -> ProbePlan | None:
        """One costly step. None until the plan is made."""
        scan = self._engine.scan
        assert scan
        if self._candidates is None:
            untried = [each for each in actions_near(scan, self._explanations) if each not in self._tried]
            self._candidates = untried[:_MOST_ACTIONS]
        elif not self._pairs:
            self._pairs = _pairs_told_apart(scan, self._candidates[0], self._explanations)
            if not self._pairs:
                del self._candidates[0]
        else:
            action, pairs, self._pairs = self._candidates.pop(0), self._pairs, 0
            if self._is_safe(scan, action):
                if pairs == comb(len(self._explanations), 2):
                    return _recommend(action)
                self._safe.append((pairs, action))
        return None if self._candidates else self._conclude(scan)

    def _is_safe(self, scan: Scan, action: Action) -> bool:
        if reason := objection(scan, action, self._engine.estimator.state(), self._margin):
            self._objections.append(f"{action} {reason}")
        return not reason

    def _conclude(self, scan: Scan) -> ProbePlan:
        # The operating point may have moved while the others were tried.
        if self._safe and self._is_safe(scan, best := max(self._safe, key=lambda option: option[0])[1]):
            return _recommend(best)
        if self._tried:
            done = " and ".join(sorted(map(str, self._tried)))
            advice = "; ".join([f"No further probe: {done} has been tried", *self._objections[:1]])
            return ProbePlan(None, advice)
        reason = next(iter(self._objections), "no switching would tell the alternatives apart")
        return ProbePlan(None, f"No safe probe: {reason}")


def _recommend(action: Action) -> ProbePlan:
    return ProbePlan(
        action,
        f"Probe by {action}: that would tell the alternatives apart, with no load dropped and no overload",
    )


def _pairs_told_apart(scan: Scan, action: Action, explanations: list[Explanation]) -> int:
    """How many pairs of explanations would predict clearly different readings."""
    network, rows, config = scan.network, scan.rows, scan.config
    positions, enabled = action.configuration(*config.switching[:2])
    islands, suspects = network.connectivity.islands(positions, enabled), [e.row or 0 for e in explanations]
    excluded = config.sound & ~config.wanted
    excluded[suspects] = False
    excluded[: rows.sensor_count] |= scan.sampled.silent
    matrix = network.relations(rows.in_force(Switching(positions, enabled, islands)) & ~excluded).matrix

    errors = np.zeros((len(rows), len(explanations)))
    for column, (row, explanation) in enumerate(zip(suspects, explanations, strict=True)):
        # Every action tried is on a suspect's own line, so it stops that line's current.
        if (fault := type_of(explanation.kind)).shows_when_cut_off(bool(islands.supplied[rows[row].node])):
            errors[row, column] = fault.expected_error(scan, explanation)
    sigmas = np.sqrt(product(matrix.power(2), np.where(rows.rated, np.inf, scan.accuracy.sigma) ** 2))
    signatures = (product(matrix, errors) / sigmas[:, None]).T
    return sum(
        float(np.linalg.norm(first - second)) > _APART_SIGMAS for first, second in combinations(signatures, 2)
    )
