"""The nodes and branches of a topology."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csc_array
from scipy.sparse.csgraph import connected_components

from buswarden.topology import Topology

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

# Stands in for 0 Ω, so that loops of ideal conductors share their current evenly.
LEAST_RESISTANCE = 1e-7
# Below this share of nominal voltage, constant-power devices turn passive and converters stop.
MINIMUM_VOLTAGE = 0.5
_USUAL_INDUCTANCE = 10e-6
_PORT_INDUCTANCE = 0.2e-6


def indices(values: list[int]) -> Indices:
    return np.array(values, dtype=np.intp)


class Netlist:
    """Node i is the line side of port i, and branch i is that port, from its bus to its line.

    Each unit has a bus node (two if power passes through it). Each line is two branches around a middle node,
    where a leak can attach. The branches of the units that conduct one way come last.
    """

    def __init__(self, topology: Topology, random: np.random.Generator) -> None:
        owners = [(unit, name, port) for unit in topology.units for name, port in unit.ports.items()]
        self.ports = [port for _, _, port in owners]
        self.port_names = [f"{unit.id}.{name}" for unit, name, _ in owners]
        self.port_index = {name: index for index, name in enumerate(self.port_names)}
        count = len(owners)

        self.bus = {unit.id: count + index for index, unit in enumerate(topology.units)}
        two_sided = [unit.id for unit in topology.units if unit.traits.through]
        self.inlet = {unit: count + len(self.bus) + index for index, unit in enumerate(two_sided)}
        first_middle = count + len(self.bus) + len(self.inlet)
        lines = topology.connections
        self.line_index = {line.name: index for index, line in enumerate(lines)}
        self.middle = first_middle + np.arange(len(lines))
        self.size = first_middle + len(lines)

        self.port_bus = indices(
            [(self.inlet if name == unit.inlet else self.bus)[unit.id] for unit, name, _ in owners]
        )
        self.line_ends = indices([self.port_index[end] for line in lines for end in line.ends]).reshape(-1, 2)
        self.unit_valves = [unit for unit in topology.units if unit.traits.rectifies]
        anodes, cathodes = (
            indices([side[unit.id] for unit in self.unit_valves]) for side in (self.inlet, self.bus)
        )
        self.start = np.concatenate([self.port_bus, self.line_ends[:, 0], self.middle, anodes])
        self.end = np.concatenate([np.arange(count), self.middle, self.line_ends[:, 1], cathodes])

        spread = np.array([min(line.tolerance, 1.0) for line in lines]) * random.uniform(-1, 1, len(lines))
        self.line_resistance: Floats = np.array([line.resistance for line in lines]) * (1 + spread)
        self._port_resistance = np.array([port.resistance for port in self.ports])
        halves = [(line.inductance or _USUAL_INDUCTANCE) / 2 for line in lines]
        self.inductance: Floats = np.array(
            [_PORT_INDUCTANCE] * count + halves + halves + [_PORT_INDUCTANCE] * len(anodes)
        )

        self.nominal = self._spread([topology.nominal_voltages[name] for name in self.port_names])
        self.nominal[self.nominal == 0] = abs(topology.voltage)
        self.settle = self._spread(
            [topology.settle if unit.settle is None else unit.settle for unit, _, _ in owners]
        )

    def _spread(self, by_port: list[float]) -> Floats:
        by_node = np.zeros(self.size)
        by_node[: len(by_port)] = by_node[self.port_bus] = by_port
        by_node[self.middle] = by_node[self.line_ends[:, 0]]
        return by_node

    def resistance(self, added: Floats) -> Floats:
        """Of each branch, with `added` ohms on each line."""
        half = (self.line_resistance + added) / 2
        ohms: Floats = np.concatenate([self._port_resistance, half, half, np.zeros(len(self.unit_valves))])
        return ohms.clip(min=LEAST_RESISTANCE)

    def conducting(self, closed: Flags) -> Flags:
        """From ports to the branches that conduct both ways."""
        lines, valves = np.ones(2 * len(self.middle), dtype=bool), np.zeros(len(self.unit_valves), dtype=bool)
        return np.concatenate([closed, lines, valves])

    def islands(self, closed: Flags) -> Indices:
        """For each node, a label that it shares with the nodes joined to it."""
        joined = self.conducting(closed)
        links = coo_array((np.ones(joined.sum()), (self.start[joined], self.end[joined])), (self.size,) * 2)
        return connected_components(links, directed=False)[1].astype(np.intp)

    def matrix(self, conductance: Floats, to_ground: Floats) -> csc_array:
        """The nodal matrix, from siemens by branch and by node."""
        nodes = np.arange(self.size)
        rows = np.concatenate([self.start, self.end, self.start, self.end, nodes])
        columns = np.concatenate([self.start, self.end, self.end, self.start, nodes])
        values = np.concatenate([conductance, conductance, -conductance, -conductance, to_ground])
        return csc_array((values, (rows, columns)), shape=(self.size, self.size))

    def total(self, nodes: Indices, values: Floats) -> Floats:
        """Sums by node."""
        return np.bincount(nodes, values, self.size).astype(np.float64, copy=False)
