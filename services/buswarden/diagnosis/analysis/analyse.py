"""From a topology to its analysis."""

from collections.abc import Mapping
from math import inf

from buswarden.diagnosis.analysis.advice import best_sensors
from buswarden.diagnosis.analysis.candidates import Candidate, candidates
from buswarden.diagnosis.analysis.operating_point import OperatingPoint
from buswarden.diagnosis.analysis.result import VERSION, Analysis, Prediction, sizeless
from buswarden.diagnosis.analysis.rules import by_rule
from buswarden.diagnosis.analysis.signatures import Signatures
from buswarden.topology import Topology


def analyse(topology: Topology, closed: Mapping[str, bool] | None = None) -> Analysis:
    """`closed` holds the switches that are not in their normal position."""
    point = OperatingPoint(topology, closed or {})
    faults = candidates(point)
    signatures = Signatures(point, faults)
    predictions = list(map(_predict, faults, signatures.from_start.tolist(), signatures.learnt.tolist()))
    for number, group in enumerate(signatures.groups(), 1):
        for member in group:
            predictions[member]["group"] = number
    return {
        "version": VERSION,
        "system": topology.name,
        "settled": point.flow.settled,
        "faults": [*predictions, *by_rule(point)],
        "sensors": best_sensors(point, signatures),
    }


def _predict(fault: Candidate, from_start: float, learnt: float) -> Prediction:
    reason = None
    if learnt >= fault.most:
        reason = fault.excuse or (
            "no sensor checks it" if learnt == inf else "its effect stays within tolerance"
        )
    prediction = sizeless(fault.kind, fault.location, reason)
    if fault.unit:
        sizes = [float(f"{fault.size(it):.4g}") if it < fault.most else None for it in (from_start, learnt)]
        prediction["unit"], prediction["from_start"], prediction["learnt"] = fault.unit, *sizes
    return prediction
