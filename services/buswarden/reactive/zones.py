"""Protection zones: the stretches of a system that no breaker can part."""

from collections.abc import Collection
from dataclasses import dataclass

from scipy.cluster.hierarchy import DisjointSet

from buswarden.topology import Topology

Node = tuple[str, str]


@dataclass(frozen=True)
class Breaker:
    bus: Node
    line: Node
    rating: float | None
    voltage: float


class Zones:
    def __init__(self, topology: Topology) -> None:
        self.breakers: dict[str, Breaker] = {}
        """By UNIT.PORT: every switch that has a `trip_current` or reports TRIP."""
        self._ports: dict[str, tuple[Node, Node]] = {}
        self._lines = [connection.ends for connection in topology.connections]
        for unit in topology.units:
            for name, port in unit.ports.items():
                place = f"{unit.id}.{name}"
                side = "inlet" if name == unit.inlet and unit.traits.isolates else "bus"
                bus, line = self._ports[place] = (side, unit.id), ("line", place)
                if port.is_breaker:
                    voltage = topology.nominal_voltages[place]
                    self.breakers[place] = Breaker(bus, line, port.trip_current, voltage)

    def of_nodes(self, opened: Collection[str], failed: Collection[str]) -> dict[Node, Node]:
        """For each node, one that stands for its zone. A breaker that has failed to open is just a wire."""
        nodes = [node for ends in self._ports.values() for node in ends]
        joined = DisjointSet(nodes)
        for place, ends in self._ports.items():
            if place in failed or (place not in self.breakers and place not in opened):
                joined.merge(*ends)
        for first, second in self._lines:
            joined.merge(("line", first), ("line", second))
        return {node: joined[node] for node in nodes}
