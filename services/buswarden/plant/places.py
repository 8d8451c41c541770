"""From a fault's location to the parts of the plant that it names."""

from collections.abc import Collection
from dataclasses import dataclass

from buswarden.errors import InputError
from buswarden.plant.grid import SimulatedGrid
from buswarden.suggestions import did_you_mean, quote
from buswarden.topology import Topology
from buswarden.topology.channels import CELL
from buswarden.topology.kinds import KINDS


def suggest(word: str, known: Collection[str]) -> str:
    """The tail of a refusal."""
    return f"; {did_you_mean(word, known) or 'this system has none'}"


@dataclass(frozen=True)
class FaultSites:
    what: str
    targets: dict[str, list[int]]

    def find(self, kind: str, location: str) -> list[int]:
        if location not in self.targets:
            hint = suggest(location, self.targets)
            raise InputError(f"{kind} cannot be at {quote(location)}: it needs {self.what}{hint}")
        return self.targets[location]


def all_places(topology: Topology, grid: SimulatedGrid) -> dict[str, FaultSites]:
    circuit, supplies = grid.circuit, grid.supplies
    channels = {channel.name: [index] for index, channel in enumerate(topology.channels)}
    analogue = {c.name: channels[c.name] for c in topology.channels if c.measure != "flag"}
    switches = {name: [i] for name, i in circuit.port_index.items() if circuit.ports[i].switch}
    lines = {name: [index] for name, index in circuit.line_index.items()}
    nodes = (
        {name: [index] for name, index in circuit.port_index.items()}
        | {name: [int(circuit.middle[index])] for name, index in circuit.line_index.items()}
        | {unit.id: [circuit.bus[unit.id]] for unit in topology.units if not unit.traits.through}
    )
    reporting: dict[str, list[int]] = {}
    for index, channel in enumerate(topology.channels):
        reporting.setdefault(channel.unit, []).append(index)
    regulators = {name: [index] for name, index in supplies.index.items()}
    valves = {unit.id: [index] for index, unit in enumerate(circuit.unit_valves)}
    by_kind, numbers = (
        {kind.name: FaultSites(f"a {kind.noun}", {}) for kind in KINDS.values()},
        regulators | valves,
    )
    for unit in (*supplies.units, *circuit.unit_valves):
        by_kind[unit.kind].targets[unit.id] = numbers[unit.id]
    monitored: dict[str, list[int]] = {unit.id: [] for unit in topology.units if unit.monitor}
    return by_kind | {
        "channel": FaultSites("a channel", channels),
        "analogue": FaultSites("a voltage, current or gauge channel", analogue),
        "cell": FaultSites(
            "a cell's channel", {c.name: channels[c.name] for c in topology.channels if c.quantity == CELL}
        ),
        "switch": FaultSites("a UNIT.PORT with a switch", switches),
        "line": FaultSites("a connection", lines),
        "node": FaultSites("a UNIT.PORT, a connection or a bus bar", nodes),
        "unit": FaultSites("a unit that has sensors", reporting),
        "supply": FaultSites(
            "a source or battery, or the mains",
            {u.id: regulators[u.id] for u in supplies.units if u.is_supply},
        ),
        "wearing": FaultSites("a supply, a converter or a unit with a monitor", monitored | regulators),
        "load": FaultSites("a load", grid.loads.by_name),
    }
