"""From a topology to its analysis."""

from collections.abc import Mapping
from math import inf

from buswarden.commissioning.analysis.advice import best_sensors
from buswarden.commissioning.analysis.result import VERSION, Analysis, Prediction, sizeless
from buswarden.commissioning.analysis.signatures import Signatures
from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.faults import FAULT_TYPES
from buswarden.diagnosis.faults.base import FaultSignature
from buswarden.equipment import network_of
from buswarden.errors import InputError
from buswarden.network.flow import load_flow
from buswarden.suggestions import did_you_mean, quote
from buswarden.topology import Topology


def operating_point(topology: Topology, closed: Mapping[str, bool]) -> OperatingPoint:
    network = network_of(topology)
    positions, switches = network.circuit.normal_positions.copy(), network.circuit.switch_index
    for place, position in closed.items():
        if place not in switches:
            raise InputError(
                f"no switch {quote(place)}; {did_you_mean(place, switches) or 'this system has none'}"
            )
        positions[switches[place]] = position
    return OperatingPoint(network, positions, load_flow(network, positions))


def analyse(topology: Topology, closed: Mapping[str, bool] | None = None) -> Analysis:
    """`closed` holds the switches that are not in their normal position."""
    point = operating_point(topology, closed or {})
    faults, signatures = predictions(point)
    return {
        "version": VERSION,
        "system": topology.name,
        "settled": point.flow.settled,
        "faults": faults,
        "sensors": best_sensors(point, signatures),
    }


def predictions(point: OperatingPoint) -> tuple[list[Prediction], Signatures]:
    every = [signature for fault in FAULT_TYPES for signature in fault.signatures(point)]
    faults = [signature for signature in every if not signature.by_rule]
    signatures = Signatures(point, faults)
    predicted = list(map(_predict, faults, signatures.from_start.tolist(), signatures.learnt.tolist()))
    for number, group in enumerate(signatures.groups(), 1):
        for member in group:
            predicted[member]["group"] = number
    return [
        *predicted,
        *(sizeless(it.kind, it.location, it.excuse) for it in every if it.by_rule),
    ], signatures


def _predict(fault: FaultSignature, from_start: float, learnt: float) -> Prediction:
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
