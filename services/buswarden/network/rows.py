"""Every equation that can hold in a circuit, each as a named row of the measurement matrix.

A row reads value = coefficients · state + error. A sensor's value is its reading. Each law is signed
so that its error is the quantity in the comment on its `Law`.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from hashlib import sha256
from math import hypot, sqrt

import numpy as np

from buswarden.network.arrays import Flags, Ints, absolute, sparse_from_dicts
from buswarden.network.circuit import Circuit, Consumer, Form, Line, Terminal, combine
from buswarden.network.ratings import conductance, current_ratio, has_loss_model
from buswarden.topology.channels import Channel
from buswarden.topology.parts import Unit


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


VOLTS, AMPERES = 0, 1
_VOLTAGE_LAWS = (Law.OHM, Law.CONTACT, Law.SUPPLY, Law.DEAD)
# No contact is perfect: half a milliohm at 120 V goes undeclared.
_STRAY_OHMS_PER_VOLT = 4e-6
_CONTACT_TOLERANCE = 0.25
# Sensors are chosen to suit their circuit, so their noise tells the size of an ordinary current.
_USUAL_CURRENT_IN_SIGMAS = 100
# Floors that keep a zero noise figure from dividing by zero.
_LEAST_RELATIVE_VOLTS, _LEAST_AMPERES, _LAW_NOISE = 1e-5, 1e-5, 1e-3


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


class Rows:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.items: list[Row] = []
        self.loads: dict[int, Consumer] = {}
        channels = circuit.topology.channels
        electrical = [i for i, channel in enumerate(channels) if channel.measure in ("voltage", "current")]
        self.channel_of: Ints = np.array(electrical, dtype=np.intp)
        """Sensors are the first rows; this is each one's place among the topology's channels."""
        self.sensor_count = len(electrical)
        for index in electrical:
            self._add_sensor(channels[index])
        for line in circuit.lines:
            self._add_line(line)
        for unit in circuit.topology.units:
            self._add_unit(unit)
        for consumer in circuit.consumers:
            self._add_load(consumer)
        self.index = {(row.law, row.location): index for index, row in enumerate(self.items)}
        self.first_dead = len(self.items)
        for node, unit in enumerate(circuit.node_units):
            self._add(Law.DEAD, unit.id, unit.id, node, {node: 1.0})
        self._tabulate()

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: int) -> Row:
        return self.items[index]

    @cached_property
    def fingerprint(self) -> str:
        """Equal for circuits whose rows have the same numbers, whatever their values."""
        return sha256("\n".join(f"{row.law.name} {row.location}" for row in self.items).encode()).hexdigest()[
            :16
        ]

    def of(self, *laws: Law) -> Flags:
        return np.isin(self.law, laws)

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

    def _tabulate(self) -> None:
        items, sensors = self.items, self.sensor_count
        self.matrix = sparse_from_dicts([row.form for row in items], self.circuit.variable_count)
        self.magnitude = absolute(self.matrix)
        self.through = sparse_from_dicts([row.through for row in items], self.circuit.variable_count)
        self.law: Ints = np.array([row.law for row in items], dtype=np.intp)
        self.node: Ints = np.array([row.node for row in items], dtype=np.intp)
        self.soft = self.law >= Law.LOAD
        """Laws that hold only within a slack that depends on the operating point."""
        self.measured: Ints = self.matrix.indices[:sensors].astype(np.intp)
        """The variable that each sensor reads."""
        self.dimension = np.where(self.of(*_VOLTAGE_LAWS), VOLTS, AMPERES)
        self.dimension[:sensors] = np.where(self.measured < self.circuit.node_count, VOLTS, AMPERES)

        figures = np.zeros((len(items), 7))
        for index, row in enumerate(items[:sensors]):
            if c := row.channel:
                noise = hypot(c.noise, c.resolution / sqrt(12))
                # A steady signal can sit half a step off for ever, so rounding is also a calibration error.
                offset = c.offset + max(c.resolution / 2 - c.noise, 0)
                figures[index] = noise, offset, c.gain, c.colour, c.shared, c.period or 0, c.deadband
        self.noise, self.offset, self.gain, self.colour, shared, self.period, self.deadband = figures.T.copy()
        self.gain[sensors:] = [row.ohms_bound for row in items[sensors:]]
        nominal = self.circuit.nominal[self.node]
        least = np.where(self.dimension == VOLTS, _LEAST_RELATIVE_VOLTS * nominal, _LEAST_AMPERES)
        self.noise = np.maximum(self.noise, least)
        self.typical_noise = np.array([self._median_noise(dimension) for dimension in (VOLTS, AMPERES)])
        self.noise[sensors:] = _LAW_NOISE * self.typical_noise[self.dimension[sensors:]]
        self.own_noise = self.noise * np.sqrt(1 - shared)
        self.shared_noise = np.column_stack(
            [self.noise * np.sqrt(shared) * (self.dimension == d) for d in (VOLTS, AMPERES)]
        )
        """What each row takes from the noise that all voltage sensors share, and all current sensors."""
        self.doubt = np.hypot(
            self.noise, (self.offset + self.gain * nominal * (self.dimension == VOLTS)) / sqrt(3)
        )
        usual_drop = self.gain[sensors:] * _USUAL_CURRENT_IN_SIGMAS * self.typical_noise[AMPERES]
        self.doubt[sensors:] = np.hypot(self.noise[sensors:], usual_drop / sqrt(3))
        """One sigma of a row at an ordinary operating point, noise and calibration together."""

    def _median_noise(self, dimension: int) -> float:
        noises = self.noise[: self.sensor_count][self.dimension[: self.sensor_count] == dimension]
        return float(np.median(noises)) if len(noises) else _LEAST_AMPERES
