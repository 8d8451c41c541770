"""What a fault does to the flow of power."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from buswarden.network.arrays import Flags
from buswarden.operations.graph import FeedGraph, Lineup, changed
from buswarden.operations.paths import reached


@dataclass
class Impairment:
    dead: set[int] = field(default_factory=set)
    """Nodes that pass no power."""
    unsafe: set[int] = field(default_factory=set)
    """Nodes that advice must not energise."""
    weak: set[int] = field(default_factory=set)
    """Nodes that still pass power, though they are faulty."""
    unfit: set[int] = field(default_factory=set)
    """Those of them that should be taken out of service."""
    opened: set[int] = field(default_factory=set)
    """Switches that it holds open."""
    welded: set[int] = field(default_factory=set)
    failed_loads: set[str] = field(default_factory=set)

    def __bool__(self) -> bool:
        return any(vars(self).values())

    @staticmethod
    def total(impairments: Iterable["Impairment"]) -> "Impairment":
        total = Impairment()
        for impairment in impairments:
            for name, members in vars(impairment).items():
                getattr(total, name).update(members)
        return total

    def done_to(self, lineup: Lineup) -> Lineup:
        return Lineup(changed(lineup.closed, self.opened, False), changed(lineup.working, self.dead, False))


class Surveyor:
    """Places faults on the graph as it is switched now."""

    def __init__(self, graph: FeedGraph, now: Lineup, tripped: Flags) -> None:
        self._graph, self._tripped, self._live = graph, tripped, reached(graph, now)
        # A short may lie anywhere up to the next breaker that would have tripped first.
        self._unprotected = now.closed & np.array(
            [switch.port.trip_current is None for switch in graph.switches], dtype=bool
        )

    def impairment(self, kind: str, location: str, *, critical: bool = False) -> Impairment:
        graph = self._graph
        part = graph.lines.get(location) or graph.cores.get(location)
        switch = graph.circuit.switch_index.get(location)
        match kind:
            case "short_circuit":
                return self._short(location)
            case "high_impedance_short" if part:
                return Impairment(unsafe={part}, weak={part}, unfit={part})
            case "line_resistance" if part:
                return Impairment(weak={part}, unfit={part})
            case "converter_efficiency" | "component_ageing" if part:
                return Impairment(weak={part}, unfit={part} if critical else set())
            case "source_degraded" | "battery_resistance" | "battery_capacity" if part:
                return Impairment(weak={part})
            case "source_failure" | "converter_failure" | "battery_offline" | "diode_open" if part:
                return Impairment(dead={part})
            case "diode_short" if part:
                return Impairment(weak={part})
            case "switch_stuck_open" if switch is not None:
                return Impairment(opened={switch})
            case "switch_stuck_closed" if switch is not None:
                return Impairment(welded={switch})
            case "load_failure" if location in graph.loads:
                return Impairment(failed_loads={location})
        return Impairment()

    def _short(self, location: str) -> Impairment:
        graph = self._graph
        port, index = graph.circuit.terminals.get(location), graph.circuit.switch_index.get(location)
        if port and index is not None:
            seats = [side for side in (port.bus, port.line) if not self._live[side]]
        else:
            seat = port.line if port else graph.lines.get(location, graph.bars.get(location))
            seats = [] if seat is None else [seat]
        zone = graph.zone(seats, self._unprotected)
        # A valve blocks nothing on the way into a short.
        while upstream := {valve.start for valve in graph.circuit.unit_valves if valve.end in zone} - zone:
            zone |= graph.zone(upstream, self._unprotected)
        opened = {each for each in graph.border(zone) if self._tripped[each]} if index is None else {index}
        return Impairment(dead=set(zone), unsafe=zone, opened=opened)
