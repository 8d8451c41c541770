"""Choose the safe action that best parts a fault's explanations."""

from collections.abc import Generator
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from buswarden.diagnosis.cases.drive import expected_error
from buswarden.diagnosis.checks.signals import Signals
from buswarden.diagnosis.estimator import Estimator
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.probes.actions import Action, actions_near
from buswarden.diagnosis.probes.safety import objection
from buswarden.diagnosis.verdicts.findings import Explanation
from buswarden.network.arrays import product, with_data
from buswarden.network.rows import AMPERES

_APART_SIGMAS = 5.0
_MOST_ACTIONS = 6


@dataclass(frozen=True, slots=True)
class Plan:
    action: Action | None
    advice: str


def _current_in_doubt(model: Model, explanations: list[Explanation]) -> float:
    return max(
        (abs(e.error) for e in explanations if e.row is not None and model.rows.dimension[e.row] == AMPERES),
        default=0.0,
    )


def plan_probe(
    model: Model, signals: Signals, estimator: Estimator, explanations: list[Explanation], tried: set[Action]
) -> Generator[None, None, Plan]:
    """Yields after each costly step, so that the work is spread over frames."""
    doubt, every_pair = _current_in_doubt(model, explanations), comb(len(explanations), 2)
    safe: list[tuple[int, Action]] = []
    objections: list[str] = []
    for action in [a for a in actions_near(model, signals, explanations) if a not in tried][:_MOST_ACTIONS]:
        yield
        if not (pairs := _pairs_parted(model, action, explanations)):
            continue
        yield
        if reason := objection(model, action, estimator.state(), doubt):
            objections.append(f"{action} {reason}")
        elif pairs == every_pair:
            return _recommend(action)
        else:
            safe.append((pairs, action))
    if safe:
        # The operating point may have moved while the others were tried.
        best = max(safe, key=lambda option: option[0])[1]
        if not (reason := objection(model, best, estimator.state(), doubt)):
            return _recommend(best)
        objections.append(f"{best} {reason}")
    return Plan(
        None, f"No safe probe: {objections[0] if objections else 'no opening or disabling would part these'}"
    )


def _recommend(action: Action) -> Plan:
    return Plan(action, f"Probe by {action}: it would part these, drop no load and overload nothing")


def _pairs_parted(model: Model, action: Action, explanations: list[Explanation]) -> int:
    """How many pairs of explanations would predict clearly different readings."""
    network, rows = model.network, model.rows
    positions, enabled = action.configuration(model.assumed_positions, model.enabled)
    islands = network.connectivity.islands(positions, enabled)
    suspects = [explanation.row or 0 for explanation in explanations]
    excluded = model.unrelaxed & ~model.wanted
    excluded[suspects] = False
    excluded[: rows.sensor_count] |= model.silent
    relations = network.relations(network.in_force(positions, enabled, islands) & ~excluded)

    errors = np.zeros((len(rows), len(explanations)))
    for column, (row, explanation) in enumerate(zip(suspects, explanations, strict=True)):
        cut_off = explanation.kind == "line_resistance" or not islands.supplied[rows[row].node]
        # Every action tried is on a suspect's own line, so it stops the current that a resistance needs.
        errors[row, column] = (
            0.0
            if cut_off and not explanation.kind.startswith("sensor_")
            else expected_error(model, explanation)
        )
    spread = np.where(rows.soft, np.inf, rows.doubt)
    sigmas = np.sqrt(product(with_data(relations.matrix, relations.matrix.data**2), spread**2))
    signatures = (product(relations.matrix, errors) / sigmas[:, None]).T
    return sum(
        float(np.linalg.norm(first - second)) > _APART_SIGMAS for first, second in combinations(signatures, 2)
    )
