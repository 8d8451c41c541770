"""The circuit as a directed graph of the ways that power can take."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from buswarden.messages.events import Step
from buswarden.network.arrays import Flags
from buswarden.network.circuit import Circuit


class Lineup(NamedTuple):
    """One arrangement of the system, real or imagined."""

    closed: Flags
    """By switch."""
    working: Flags
    """By node."""

    def without(self, nodes: Iterable[int]) -> "Lineup":
        return Lineup(self.closed, changed(self.working, nodes, False))


def changed(flags: Flags, places: Iterable[int], value: bool) -> Flags:
    copy = flags.copy()
    copy[list(places)] = value
    return copy


class FeedGraph:
    """The circuit's nodes, and one more for each part that can be lost: a line, or a unit's core."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.switches = circuit, circuit.switches
        self.origin = circuit.node_count
        """The node behind every supply."""
        units = [unit for unit in circuit.topology.units if unit.ports]
        cores = [unit.id for unit in circuit.switchable] + [valve.place for valve in circuit.unit_valves]
        self.part_names = dict(enumerate([*cores, *circuit.line_named], self.origin + 1))
        self.size = self.origin + 1 + len(self.part_names)
        self.cores = {name: node for node, name in enumerate(cores, self.origin + 1)}
        """By unit that gives power or passes it on."""
        self.regulators = {unit.id: self.cores[unit.id] for unit in circuit.switchable}
        self.lines = {
            name: node for node, name in enumerate(circuit.line_named, self.origin + 1 + len(cores))
        }
        self.bars = {unit.id: circuit.outputs_of(unit)[0].bus for unit in units}
        """By unit; where power passes through it, its output."""
        self.inlets = {unit.id: circuit.input_of(unit).bus for unit in units if unit.traits.through}
        self.loads = {load.location: load.node for load in circuit.consumers}
        self.normal = circuit.normal_positions.astype(bool)
        self.operated = np.array([switch.port.operated for switch in self.switches], dtype=bool)

        wires = [(t.bus, t.line, circuit.switch_index.get(t.place, -1)) for t in circuit.terminals.values()]
        wires += [
            (self.lines[name], end.line, -1)
            for name, line in circuit.line_named.items()
            for end in (line.first, line.second)
        ]
        arcs = [arc for a, b, gate in wires if a != b for arc in ((a, b, gate), (b, a, gate))]
        self.joins: list[list[tuple[int, int]]] = [[] for _ in range(self.size)]
        """By node: its galvanic neighbours, each with the switch between, or -1."""
        for tail, head, gate in arcs:
            self.joins[tail].append((head, gate))
        for unit in units:
            way = [
                self.origin if unit.traits.supplies else self.inlets.get(unit.id),
                self.cores.get(unit.id),
            ]
            nodes = [node for node in (*way, self.bars[unit.id]) if node is not None]
            arcs += [(tail, head, -1) for tail, head in pairwise(nodes)]
            arcs += [(head, tail, -1) for tail, head in pairwise(nodes) if unit.bidirectional]
        self.tails, self.heads, self.gates = np.array(arcs, dtype=np.int32).reshape(-1, 3).T
        self.load_switches = self._find_load_switches()
        """By load: the switch that serves nothing but loads. When it is open, they are not wanted."""

    def zone(self, starts: Iterable[int], through: Flags) -> set[int]:
        """What is joined to the nodes by wire, and by the switches in `through`."""
        frontier = list(found := set(starts))
        while frontier:
            for node, switch in self.joins[frontier.pop()]:
                if node not in found and (switch < 0 or through[switch]):
                    found.add(node)
                    frontier.append(node)
        return found

    def border(self, zone: set[int]) -> list[int]:
        return sorted({switch for inside in zone for node, switch in self.joins[inside] if node not in zone})

    def after(self, lineup: Lineup, steps: Iterable[Step]) -> Lineup:
        closed, working = lineup.closed.copy(), lineup.working.copy()
        for step in steps:
            if step["action"] == "disable":
                working[self.regulators[step["target"]]] = False
            else:
                closed[self.circuit.switch_index[step["target"]]] = step["action"] == "close"
        return Lineup(closed, working)

    def _find_load_switches(self) -> dict[str, int]:
        outlets = {bar for name, bar in self.bars.items() if name in self.cores}
        outlets |= {self.inlets[unit.id] for unit in self.circuit.switchable if unit.bidirectional}
        zones = {name: self.zone([node], np.zeros_like(self.normal)) for name, node in self.loads.items()}
        borders = {name: self.border(zone) for name, zone in zones.items() if zone.isdisjoint(outlets)}
        return {name: border[0] for name, border in borders.items() if len(border) == 1}
