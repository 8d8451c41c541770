"""Protection has tripped. Where must one short circuit be, to have tripped these breakers?"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.faults.base import Check, FaultSignature, FaultType
from buswarden.diagnosis.faults.converter_shutdown import ShutdownCheck
from buswarden.diagnosis.findings import Explanation
from buswarden.diagnosis.timebase import Timebase
from buswarden.equipment.converter import converters_of
from buswarden.network.circuit import Circuit, Terminal
from buswarden.network.islands import Islands
from buswarden.network.network import Network

_TWO_SEPARATE_SHORTS_ODDS, _ON_ONE_OF_ITS_LINES_ODDS = -4.0, -1.0
Group = tuple[list[Terminal], list[Explanation]]


class ShortCircuit(FaultType):
    kinds, critical = ("short_circuit",), True

    def check(self, network: Network, timebase: Timebase) -> Check | None:
        return ShutdownCheck(network.circuit, timebase) if converters_of(network.circuit) else None

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        unflagged = "it has no TRIP sensor, so a trip passes for a switch that opened"
        for switch in point.circuit.switches:
            if switch.port.is_breaker:
                excuse = None if "TRIP" in switch.port.sensor_map else unflagged
                yield FaultSignature(self.kinds[0], switch.place, excuse=excuse, by_rule=True)


def at_port(terminal: Terminal, weight: float = 0.0) -> Explanation:
    summary = f"Protection has tripped {terminal.place}"
    return Explanation("short_circuit", terminal.place, terminal.unit.id, summary, weight=weight)


def common_shorts(circuit: Circuit, islands: Islands, tripped: list[Terminal]) -> list[Group]:
    """Among breakers that tripped together; `islands` is the network with them open."""
    groups: list[Group] = []
    for find in (_on_bars, _on_lines, _on_junctions, _behind_valves):
        taken = {terminal.place for members, _ in groups for terminal in members}
        groups += find(circuit, islands, [terminal for terminal in tripped if terminal.place not in taken])
    return groups


def _on_bars(circuit: Circuit, islands: Islands, tripped: list[Terminal]) -> Iterator[Group]:
    by_bar = defaultdict(list)
    for terminal in tripped:
        by_bar[terminal.bus].append(terminal)
    for bar, ports in by_bar.items():
        if len(ports) > 1 and not islands.supplied[bar] and any(islands.supplied[p.line] for p in ports):
            unit = ports[0].unit.id
            separately = [at_port(port, _TWO_SEPARATE_SHORTS_ODDS) for port in ports if len(ports) == 2]
            yield ports, [_inside(unit, unit, ports), *separately]


def _on_lines(circuit: Circuit, islands: Islands, tripped: list[Terminal]) -> Iterator[Group]:
    places = {terminal.place for terminal in tripped}
    for terminal in tripped:
        line = circuit.line_at.get(terminal.place)
        if line and line.first is terminal and line.second.place in places:
            ends = [line.first, line.second]
            yield ends, [_inside(line.connection.name, terminal.unit.id, ends)]


def _on_junctions(circuit: Circuit, islands: Islands, tripped: list[Terminal]) -> Iterator[Group]:
    """A junction has no breakers of its own, so those that feed it trip."""
    by_section = defaultdict(list)
    for terminal in tripped:
        if islands.supplied[terminal.bus] and not islands.supplied[terminal.line]:
            by_section[islands.label[terminal.line]].append(terminal)
    for label, feeders in by_section.items():
        units = [circuit.node_units[node] for node in np.flatnonzero(islands.label == label).tolist()]
        junctions = dict.fromkeys(unit.id for unit in units if not unit.traits.has_controller)
        if len(feeders) > 1 and junctions:
            yield feeders, [_inside(junction, junction, feeders) for junction in junctions]


def _behind_valves(circuit: Circuit, islands: Islands, tripped: list[Terminal]) -> Iterator[Group]:
    """Supplies that are ORed by valves all feed a short where they meet."""
    label, by_section = islands.label, defaultdict(list)
    for terminal in tripped:
        reached = [label[terminal.line]]
        for section in reached:
            reached += {label[it.end] for it in circuit.unit_valves if label[it.start] == section} - {
                *reached
            }
            by_section[section].append(terminal)
    taken: set[str] = set()
    for section, feeders in by_section.items():
        nodes, places = np.flatnonzero(label == section).tolist(), {it.place for it in feeders}
        ored = any(label[it.end] == section for it in circuit.unit_valves)
        if ored and len(feeders) > 1 and not islands.supplied[nodes[0]] and taken.isdisjoint(places):
            bars = {unit.id: None for node in nodes if (unit := circuit.node_units[node]).traits.is_bus}
            lines = [line for line in circuit.lines if label[line.first.line] == section]
            found = [_inside(bar, bar, feeders) for bar in bars] + [
                _inside(it.connection.name, it.first.unit.id, feeders)._replace(
                    weight=_ON_ONE_OF_ITS_LINES_ODDS
                )
                for it in lines
            ]
            if found:
                taken |= places
                yield feeders, found


def _inside(location: str, unit: str, breakers: list[Terminal]) -> Explanation:
    *others, last = (breaker.place for breaker in breakers)
    opened = f"{', '.join(others)} and {last}" if others else last
    return Explanation("short_circuit", location, unit, f"A short circuit on {location} tripped {opened}")
