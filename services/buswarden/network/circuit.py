"""A topology as numbered nodes and currents."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from buswarden.network.arrays import components, indices
from buswarden.topology import Topology
from buswarden.topology.parts import Connection, Load, Port, Unit

Form = dict[int, float]
"""A linear expression: coefficients by variable."""
VOLTS, AMPERES = 0, 1
SYMBOLS = ("V", "A")
LIVE = 0.7
"""The share of its nominal voltage above which a node counts as powered."""
_MOST_DROP = 1.5  # Of the rated drop of a switch that conducts one way.


class Position(IntEnum):
    OPEN = 0
    CLOSED = 1
    UNKNOWN = 2


class Mode(IntEnum):
    """Of a part that no signal switches: the readings show which of its laws holds."""

    BLOCKING = 0
    CONDUCTING = 1
    UNSURE = 2


@dataclass(frozen=True, slots=True)
class Valve:
    """A path that conducts one way: a unit of such a kind, or a switch while it blocks one direction."""

    place: str
    start: int
    end: int
    current: int
    """From `start` to `end`."""
    drops: tuple[float, float]
    """The least and the most volts that it loses while it conducts, beyond its `ohms`."""
    ohms: float = 0.0
    switch: int = -1


@dataclass(frozen=True, slots=True)
class Terminal:
    """A port. `bus` and `line` are the nodes on its two sides; `current` leaves the unit."""

    place: str
    unit: Unit
    port: Port
    bus: int
    line: int
    current: int


@dataclass(frozen=True, slots=True)
class Consumer:
    """A load, whether it is a unit or hangs on a port."""

    location: str
    unit: str
    node: int
    draw: Form
    spec: Load

    def conductance(self, volts: float) -> float:
        """As rated, at this voltage."""
        return 1 / self.spec.resistance if self.spec.resistance else (self.spec.usual_power or 0.0) / volts**2


@dataclass(frozen=True, slots=True)
class Line:
    connection: Connection
    first: Terminal
    second: Terminal


class Circuit:
    """The state is every node's voltage followed by every port's and hanging load's current.

    Currents are explicit, as in modified nodal analysis, so that 0 Ω is an ordinary resistance and
    moving a switch changes which laws hold, never the variables.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self._node_places: list[tuple[Unit, str]] = []
        sides = [side for unit in topology.units for side in self._number_nodes(unit)]
        self.node_count = len(self._node_places)
        self.terminals = {
            place: Terminal(place, unit, port, bus, line, self.node_count + index)
            for index, (place, unit, port, bus, line) in enumerate(sides)
        }
        self.variable_count = self.node_count + len(sides)
        self.lines = [
            Line(connection, *(self.terminals[end] for end in connection.ends))
            for connection in topology.connections
        ]
        self.line_at = {end.place: line for line in self.lines for end in (line.first, line.second)}
        self.line_named = {line.connection.name: line for line in self.lines}
        self.switches = [terminal for terminal in self.terminals.values() if terminal.port.switch]
        self.switch_index = {switch.place: index for index, switch in enumerate(self.switches)}
        self.switch_nodes = np.array([(s.bus, s.line) for s in self.switches], dtype=np.intp).reshape(-1, 2)
        self.switchable = [unit for unit in topology.units if unit.can_be_disabled]
        self.switchable_index = {unit.id: index for index, unit in enumerate(self.switchable)}
        self.unit_valves = [
            self._valve(unit, drops) for unit in topology.units if (drops := unit.forward_drops)
        ]
        """The units that conduct one way. They come first in `valves`."""
        self.valves = self.unit_valves + [
            Valve(
                s.place, s.bus, s.line, s.current, (0.0, _MOST_DROP * s.port.drop), s.port.resistance, index
            )
            for index, s in enumerate(self.switches)
            if s.port.is_directional
        ]
        self.valve_index = {valve.place: index for index, valve in enumerate(self.valves)}
        self.consumers: list[Consumer] = []
        self.onward: dict[str, Form] = {}
        """By port: the current that goes on past the loads hanging there."""
        for unit in topology.units:
            self._add_consumers(unit)
        metered = [terminal for terminal in self.terminals.values() if "P" in terminal.port.sensor_map]
        self.powers = {terminal.place: index for index, terminal in enumerate(metered, self.variable_count)}
        """By port with a wattmeter: the variable of its power, as amperes at the nominal voltage."""
        self.variable_count += len(metered)
        self.node_units = [unit for unit, _ in self._node_places]
        sections = [topology.sections[place] for _, place in self._node_places]
        self.nominal, self.rated_current, self.polarity = (
            np.array(sections, dtype=float).reshape(-1, 3).T.copy()
        )
        """By node, as its `Section` has them."""
        self.settle = np.array([topology.settle if u.settle is None else u.settle for u in self.node_units])
        self.normal_positions = indices(s.port.switch == "closed" for s in self.switches)
        self.dimension = np.where(np.arange(self.variable_count) < self.node_count, VOLTS, AMPERES)
        self.node_of = np.arange(self.variable_count)
        """By variable: the node that it belongs to."""
        for terminal in self.terminals.values():
            self.node_of[terminal.current] = terminal.line
        for load in self.consumers:
            self.node_of[list(load.draw)] = load.node
        self.node_of[list(self.powers.values())] = [terminal.line for terminal in metered]
        self._label_sections()

    def signed(self, node: int, volts: float) -> float:
        """A node's voltage as the user has it."""
        return float(self.polarity[node] * volts) + 0.0

    def ports_of(self, unit: Unit) -> list[Terminal]:
        return [self.terminals[f"{unit.id}.{port}"] for port in unit.ports]

    def outputs_of(self, unit: Unit) -> list[Terminal]:
        """The ports through which a unit gives. They share one node."""
        return [self.terminals[f"{unit.id}.{port}"] for port in unit.outlets]

    def input_of(self, unit: Unit) -> Terminal:
        """Of a unit that power passes through."""
        return self.terminals[f"{unit.id}.{unit.inlet}"]

    def given_by(self, unit: Unit) -> Form:
        return {port.current: 1.0 for port in self.outputs_of(unit)}

    def feeding_way(self, port: Terminal) -> int:
        """1 if a port's job is to let power out of its unit, -1 if to let it in."""
        line = self.line_at.get(port.place)
        to_a_supply = line and (line.first.unit.is_supply or line.second.unit.is_supply)
        takes = to_a_supply or port.unit.traits.draws or port.place == f"{port.unit.id}.{port.unit.inlet}"
        return -1 if takes and not port.unit.is_supply else 1

    def _valve(self, unit: Unit, drops: tuple[float, float]) -> Valve:
        output = self.outputs_of(unit)[0]
        return Valve(unit.id, self.input_of(unit).bus, output.bus, output.current, drops)

    def _label_sections(self) -> None:
        wired = [(line.first.line, line.second.line) for line in self.lines]
        wired += [(terminal.bus, terminal.line) for terminal in self.terminals.values()]
        passing = [unit for unit in self.topology.units if unit.inlet]
        across = [(self.input_of(unit).bus, self.outputs_of(unit)[0].bus) for unit in passing]
        joined = [ends for unit, ends in zip(passing, across, strict=True) if not unit.traits.isolates]
        self.section = components(wired + joined, self.node_count)
        """By node: equal where current could flow between them, were every switch closed."""
        self.system = components(wired + across, self.node_count)
        """By node: equal where power could. Nothing is learnt of one system from another."""

    def _number_nodes(self, unit: Unit) -> list[tuple[str, Unit, Port, int, int]]:
        def new_node(place: str) -> int:
            self._node_places.append((unit, place))
            return len(self._node_places) - 1

        sides: list[tuple[str, Unit, Port, int, int]] = []
        for port_id, port in unit.ports.items():
            place = f"{unit.id}.{port_id}"
            bus = sides[0][3] if sides and not unit.inlet else new_node(place)
            line = new_node(place) if port.switch or port.resistance else bus
            sides.append((place, unit, port, bus, line))
        return sides

    def _add_consumers(self, unit: Unit) -> None:
        ports = self.ports_of(unit)
        if unit.traits.draws and ports:
            draw = {port.current: -1.0 for port in ports}
            self.consumers.append(Consumer(unit.id, unit.id, ports[0].bus, draw, unit.as_load))
        for terminal in ports:
            onward = {terminal.current: 1.0}
            loads = terminal.port.loads
            for load in loads:
                if len(loads) == 1 and terminal.place not in self.line_at:
                    current, onward = terminal.current, {}
                else:
                    current = self.variable_count
                    self.variable_count += 1
                    onward[current] = -1.0
                location = load.name or terminal.place
                self.consumers.append(Consumer(location, unit.id, terminal.line, {current: 1.0}, load))
            self.onward[terminal.place] = onward


def combine(*terms: tuple[float, Form]) -> Form:
    total: Form = {}
    for weight, form in terms:
        for variable, coefficient in form.items():
            total[variable] = total.get(variable, 0.0) + weight * coefficient
    return {variable: coefficient for variable, coefficient in total.items() if coefficient}
