"""From a fault's location to the parts of the plant that it names."""

from collections.abc import Collection
from dataclasses import dataclass

from buswarden.errors import InputError
from buswarden.plant.grid import Grid
from buswarden.suggestions import did_you_mean, quote
from buswarden.topology import Topology


def suggest(word: str, known: Collection[str]) -> str:
    """The tail of a refusal."""
    return f"; {did_you_mean(word, known) or 'this system has none'}"


@dataclass(frozen=True)
class Places:
    what: str
    targets: dict[str, list[int]]

    def find(self, kind: str, location: str) -> list[int]:
        if location not in self.targets:
            hint = suggest(location, self.targets)
            raise InputError(f"{kind} cannot be at {quote(location)}: it needs {self.what}{hint}")
        return self.targets[location]


def all_places(topology: Topology, grid: Grid) -> dict[str, Places]:
    circuit, supplies = grid.circuit, grid.supplies
    channels = {channel.name: [index] for index, channel in enumerate(topology.channels)}
    analogue = {c.name: channels[c.name] for c in topology.channels if c.measure != "flag"}
    switches = {name: [i] for name, i in circuit.port_index.items() if circuit.ports[i].switch}
    lines = {name: [index] for name, index in circuit.line_index.items()}
    nodes = (
        {name: [index] for name, index in circuit.port_index.items()}
        | {name: [int(circuit.middle[index])] for name, index in circuit.line_index.items()}
        | {unit.id: [circuit.bus[unit.id]] for unit in topology.units if unit.kind != "converter"}
    )
    reporting: dict[str, list[int]] = {}
    for index, channel in enumerate(topology.channels):
        reporting.setdefault(channel.unit, []).append(index)
    regulators = {name: [index] for name, index in supplies.index.items()}
    converters = {name: index for name, index in regulators.items() if name in circuit.inlet}
    monitored: dict[str, list[int]] = {unit.id: [] for unit in topology.units if unit.monitor}
    return {
        "channel": Places("a channel", channels),
        "analogue": Places("a voltage, current or gauge channel", analogue),
        "switch": Places("a UNIT.PORT with a switch", switches),
        "line": Places("a connection", lines),
        "node": Places("a UNIT.PORT, a connection or a bus bar", nodes),
        "unit": Places("a unit that has sensors", reporting),
        "supply": Places("a source or battery", {n: i for n, i in regulators.items() if n not in converters}),
        "converter": Places("a converter", converters),
        "wearing": Places("a supply, a converter or a unit with a monitor", monitored | regulators),
        "load": Places("a load", grid.loads.by_name),
    }
