"""From a topology to its analysis."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from math import inf

from buswarden.commissioning.analysis.advice import best_sensors
from buswarden.commissioning.analysis.points import NamedPoint, rated_points
from buswarden.commissioning.analysis.recorded_points import recorded_points
from buswarden.commissioning.analysis.result import (
    VERSION,
    Analysis,
    FaultName,
    Prediction,
    sensor_name,
    sizeless,
)
from buswarden.commissioning.analysis.signatures import Signatures
from buswarden.commissioning.rounding import rounded
from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.faults import FAULT_TYPES
from buswarden.diagnosis.faults.base import FaultSignature
from buswarden.equipment import network_of
from buswarden.errors import InputError
from buswarden.network.arrays import components
from buswarden.recordings.frames import RecordedFrame
from buswarden.suggestions import did_you_mean, quote
from buswarden.topology import Topology

_SHARPER = 2.0


def operating_point(topology: Topology, closed: Mapping[str, bool]) -> OperatingPoint:
    """The first of the rated ones."""
    return next(_rated_points(topology, closed))[1]


def analyse(topology: Topology, closed: Mapping[str, bool] | None = None) -> Analysis:
    """`closed` holds the switches that are not in their normal position."""
    return _analyse(topology, list(_rated_points(topology, closed or {})))


def analyse_recording(
    topology: Topology, frames: Iterable[RecordedFrame], show_time: Callable[[float], str]
) -> Analysis:
    return _analyse(topology, list(recorded_points(network_of(topology), frames, show_time)))


def unrated_loads(topology: Topology) -> list[str]:
    """Those that draw nothing at a rated point, for want of a figure."""
    loads = network_of(topology).circuit.consumers
    return [load.location for load in loads if load.spec.usual_power is None and not load.spec.resistance]


def predictions(point: OperatingPoint) -> tuple[list[Prediction], Signatures]:
    """Those that the signatures follow come first."""
    every = [signature for fault in FAULT_TYPES for signature in fault.signatures(point)]
    faults = [signature for signature in every if not signature.by_rule]
    signatures = Signatures(point, faults)
    predicted = list(map(_predict, faults, signatures.from_start.tolist(), signatures.learnt.tolist()))
    for pair in zip(signatures.first.tolist(), signatures.second.tolist(), strict=True):
        for one, other in (pair, pair[::-1]):
            predicted[one]["confused_with"].append(
                {"kind": faults[other].kind, "location": faults[other].location}
            )
    ruled = (sizeless(fault.kind, fault.location, fault.excuse) for fault in every if fault.by_rule)
    return [*predicted, *ruled], signatures


def _rated_points(topology: Topology, closed: Mapping[str, bool]) -> Iterator[NamedPoint]:
    network = network_of(topology)
    positions, switches = network.circuit.normal_positions.copy(), network.circuit.switch_index
    for place, position in closed.items():
        if place not in switches:
            raise InputError(
                f"no switch {quote(place)}; {did_you_mean(place, switches) or 'this system has none'}"
            )
        positions[switches[place]] = position
    return rated_points(network, positions)


def _analyse(topology: Topology, points: Sequence[NamedPoint]) -> Analysis:
    """A fault is given for the first point that shows it, unless a later one shows it at half the size."""
    best, advised = dict[tuple[str, str], tuple[float, Prediction]](), []
    for name, point in points:
        faults, signatures = predictions(point)
        sensors, by_fault = best_sensors(point, signatures)
        advised.append(sensors)
        for index, fault in enumerate(faults):
            fault["point"], fault["sensor"] = (
                name,
                sensor_name(by_fault[index]) if index in by_fault else None,
            )
            smallest = inf if not fault["seen"] else signatures.learnt[index] if fault["unit"] else 0.0
            so_far, chosen = best.setdefault(_name(fault), (smallest, fault))
            only_advice = so_far == inf and fault["sensor"] and not chosen["sensor"]
            if smallest < so_far / _SHARPER or only_advice:
                best[_name(fault)] = smallest, fault
    faults = [fault for _, fault in best.values()]
    _number_groups(faults)
    return {
        "version": VERSION,
        "system": topology.name,
        "settled": all(point.flow.settled for _, point in points),
        "points": [name for name, _ in points],
        "faults": faults,
        "sensors": advised[0],
    }


def _name(fault: FaultName | Prediction) -> tuple[str, str]:
    return fault["kind"], fault["location"]


def _number_groups(faults: list[Prediction]) -> None:
    index = {_name(fault): at for at, fault in enumerate(faults)}
    pairs = [(at, index[_name(other)]) for at, fault in enumerate(faults) for other in fault["confused_with"]]
    labels, numbers = components(pairs, len(faults)).tolist(), dict[int, int]()
    sizes = Counter(labels)
    for fault, label in zip(faults, labels, strict=True):
        if sizes[label] > 1:
            fault["group"] = numbers.setdefault(label, len(numbers) + 1)


def _predict(fault: FaultSignature, from_start: float, learnt: float) -> Prediction:
    reason = None
    if learnt >= fault.most:
        reason = fault.excuse or (
            "no sensor checks it" if learnt == inf else "its effect stays within tolerance"
        )
    prediction = sizeless(fault.kind, fault.location, reason)
    if fault.unit:
        sizes = [rounded(fault.size(it), 4) if it < fault.most else None for it in (from_start, learnt)]
        prediction["unit"], prediction["from_start"], prediction["learnt"] = fault.unit, *sizes
    return prediction
