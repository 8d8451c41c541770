"""How the error that a fault causes follows the operating point."""

from math import isnan

from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation

_FOLLOW_VOLTAGE = ("high_impedance_short", "line_resistance", "load_failure", "load_change")


def drive(model: Model, explanation: Explanation) -> float:
    """What the error is proportional to in this frame."""
    if explanation.row is None or explanation.kind not in _FOLLOW_VOLTAGE:
        return 1.0
    if explanation.kind == "line_resistance" and explanation.size:
        return 0.0 if isnan(current := float(model.level[explanation.row])) else current
    row = model.rows[explanation.row]
    nodes = [variable for variable in row.form if variable < model.circuit.node_count] or [row.node]
    return max(_voltage_share(model, node) for node in nodes)


def strength(model: Model, explanation: Explanation) -> float:
    """The error for a drive of one."""
    if explanation.size and explanation.row is not None:
        if explanation.kind == "high_impedance_short":
            return float(model.circuit.nominal[model.rows[explanation.row].node]) / explanation.size
        if explanation.kind == "line_resistance":
            return explanation.size
    return explanation.error


def expected_error(model: Model, explanation: Explanation) -> float:
    return strength(model, explanation) * drive(model, explanation)


def _voltage_share(model: Model, node: int) -> float:
    volts = float(model.state[node])
    return (
        float(model.islands.supplied[node])
        if isnan(volts)
        else max(volts, 0.0) / float(model.circuit.nominal[node])
    )
