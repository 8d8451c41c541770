"""The faults that a rule finds, with no help from the relations."""

from collections import Counter
from collections.abc import Iterator

from buswarden.diagnosis.analysis.candidates import DEAD
from buswarden.diagnosis.analysis.operating_point import OperatingPoint
from buswarden.diagnosis.analysis.result import Prediction, sizeless
from buswarden.topology.parts import Unit


def by_rule(point: OperatingPoint) -> Iterator[Prediction]:
    circuit, topology = point.circuit, point.circuit.topology
    for switch in circuit.switches:
        if switch.port.is_breaker:
            flagged = "TRIP" in switch.port.sensor_map
            reason = None if flagged else "it has no TRIP sensor, so a trip passes for a switch that opened"
            yield sizeless("short_circuit", switch.place, reason)
    for unit_id in dict.fromkeys(channel.unit for channel in topology.channels if not channel.optional):
        yield sizeless("stale_data", unit_id, None)
        yield sizeless("missing_data", unit_id, None)
    fellows = Counter(unit.fellows for unit in circuit.switchable)
    for unit in circuit.switchable:
        if unit.kind == "converter":
            yield sizeless("converter_failure", unit.id, _why_converter_unseen(point, unit))
        elif unit.fellows:
            read = point.is_known([port.bus for port in circuit.ports_of(unit)])
            reason = "no sensor gives its voltage" if not read else "it has no fellow to be compared with"
            yield sizeless("source_failure", unit.id, None if read and fellows[unit.fellows] > 1 else reason)


def _why_converter_unseen(point: OperatingPoint, unit: Unit) -> str | None:
    intake, output = point.circuit.input_of(unit), point.circuit.outputs_of(unit)[0]
    if not point.is_live(intake.bus):
        return DEAD
    return None if point.is_known([intake.bus, output.bus]) else "no sensors give both of its voltages"
