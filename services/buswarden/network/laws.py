"""Every equation that can hold in a circuit, each as a named row of the measurement matrix.

A row reads value = coefficients · state + error. A sensor's value is its reading. Each law is signed
so that its error is the quantity in the comment on its `Law`.
"""

from dataclasses import dataclass, field
from enum import IntEnum

from buswarden.network.circuit import Circuit, Consumer, Form, Line, Terminal, combine
from buswarden.network.ratings import conductance, current_ratio, has_loss_model
from buswarden.topology.channels import Channel
from buswarden.topology.parts import Unit

# No contact is perfect: half a milliohm at 120 V goes undeclared.
_STRAY_OHMS_PER_VOLT = 4e-6
_CONTACT_TOLERANCE = 0.25


class Law(IntEnum):
    SENSOR = 0  # reading less truth
    OHM = 1  # volts dropped along a line beyond what its resistance explains
    CONTACT = 2  # the same across a closed switch or a port's own resistance
    LINE_BALANCE = 3  # amperes that enter a line and do not leave it
    BAR_BALANCE = 4  # the same for a bus bar
    GAP = 5  # amperes through an open switch
    TAP = 6  # amperes out of a port that none of its loads takes
    IDLE = 7  # amperes out of a disabled unit
    LOAD = 8  # amperes drawn beyond a load's rating
    SUPPLY = 9  # volts above a supply's or converter's set point
    POWER = 10  # amperes drawn by a converter beyond what its output needs
    DEAD = 11  # volts on a section with no supply


@dataclass(frozen=True, slots=True)
class Row:
    law: Law
    location: str
    unit: str
    node: int
    """A node whose voltage says whether this part is live."""
    form: Form
    through: Form = field(default_factory=dict)
    """The current through a resistance, which scales its tolerance."""
    ohms_bound: float = 0.0
    channel: Channel | None = None


class Catalogue:
    """Sensors come first, in the order of their channels, and last a dead row for each node."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.items: list[Row] = []
        self.loads: dict[int, Consumer] = {}
        for channel in circuit.topology.channels:
            if channel.measure in ("voltage", "current"):
                self._add_sensor(channel)
        for line in circuit.lines:
            self._add_line(line)
        for unit in circuit.topology.units:
            self._add_unit(unit)
        for consumer in circuit.consumers:
            self._add_load(consumer)
        self.first_dead = len(self.items)
        for node, unit in enumerate(circuit.node_units):
            self._add(Law.DEAD, unit.id, unit.id, node, {node: 1.0})

    def _add(self, law: Law, location: str, unit: str, node: int, error: Form) -> None:
        self.items.append(Row(law, location, unit, node, combine((-1, error))))

    def _add_resistance(
        self,
        law: Law,
        location: str,
        unit: str,
        nodes: tuple[int, int],
        through: Form,
        ohms: float,
        tolerance: float,
    ) -> None:
        form = combine((1, {nodes[1]: 1.0}), (-1, {nodes[0]: 1.0}), (ohms, through))
        stray = _STRAY_OHMS_PER_VOLT * float(self.circuit.nominal[nodes[0]])
        self.items.append(Row(law, location, unit, nodes[0], form, through, tolerance * ohms + stray))

    def _add_sensor(self, channel: Channel) -> None:
        terminal = self.circuit.terminals[f"{channel.unit}.{channel.port}"]
        node = terminal.bus if channel.quantity == "VIN" else terminal.line
        variable = terminal.current if channel.quantity == "I" else node
        self.items.append(Row(Law.SENSOR, channel.name, channel.unit, node, {variable: 1.0}, channel=channel))

    def _add_line(self, line: Line) -> None:
        wire = line.connection
        first, second = self.circuit.onward[line.first.place], self.circuit.onward[line.second.place]
        nodes, through = (line.first.line, line.second.line), combine((0.5, first), (-0.5, second))
        self._add_resistance(Law.OHM, wire.name, wire.oru1, nodes, through, wire.resistance, wire.tolerance)
        self._add(Law.LINE_BALANCE, wire.name, wire.oru1, nodes[0], combine((1, first), (1, second)))

    def _add_unit(self, unit: Unit) -> None:
        ports = self.circuit.ports_of(unit)
        for terminal in ports:
            self._add_port(terminal)
        if not ports:
            return
        if unit.kind in ("switchgear", "junction"):
            self._add(Law.BAR_BALANCE, unit.id, unit.id, ports[0].bus, {p.current: -1.0 for p in ports})
        if not unit.can_be_disabled:
            return
        outputs = self.circuit.outputs_of(unit)
        node, given = outputs[0].bus, {port.current: 1.0 for port in outputs}
        self._add(Law.IDLE, unit.id, unit.id, node, given)
        if unit.voltage and (unit.tolerance if unit.is_supply else unit.voltage_tolerance) is not None:
            self._add(Law.SUPPLY, unit.id, unit.id, node, combine((1, {node: 1.0}), (unit.droop, given)))
        if unit.kind == "converter" and has_loss_model(unit):
            intake = self.circuit.input_of(unit)
            ratio = current_ratio(unit, self.circuit.nominal[intake.bus], self.circuit.nominal[node])
            self._add(
                Law.POWER, unit.id, unit.id, intake.bus, combine((-1, {intake.current: 1}), (-ratio, given))
            )

    def _add_port(self, terminal: Terminal) -> None:
        place, unit, port, through = terminal.place, terminal.unit.id, terminal.port, {terminal.current: 1.0}
        if terminal.bus != terminal.line:
            nodes = (terminal.bus, terminal.line)
            self._add_resistance(
                Law.CONTACT, place, unit, nodes, through, port.resistance, _CONTACT_TOLERANCE
            )
        if port.switch:
            self._add(Law.GAP, place, unit, terminal.bus, through)
        # A metered port with nothing on it may feed something that the file leaves out.
        accounted = bool(port.loads) or "I" not in port.sensor_map
        if place not in self.circuit.line_at and accounted and self.circuit.onward[place]:
            self._add(Law.TAP, place, unit, terminal.line, self.circuit.onward[place])

    def _add_load(self, load: Consumer) -> None:
        if load.spec.tolerance is not None and (load.spec.power is not None or load.spec.resistance):
            self.loads[len(self.items)] = load
            siemens = conductance(load.spec, float(self.circuit.nominal[load.node]))
            self._add(
                Law.LOAD,
                load.location,
                load.unit,
                load.node,
                combine((1, load.draw), (-siemens, {load.node: 1})),
            )
