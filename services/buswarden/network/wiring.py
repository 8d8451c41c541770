"""The laws of sensors, lines and ports, which are the same whatever they join."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from buswarden.network.arrays import Flags, Floats, Ints, filled, has_gaps, indices
from buswarden.network.circuit import LIVE, VOLTS, Circuit, Form, Mode, Position, Terminal, combine
from buswarden.network.rows import SUSPENDED, Conditions, Law, ModeLaw, Row, Switching

# No contact is perfect: half a milliohm at 120 V goes undeclared.
_STRAY_OHMS_PER_VOLT = 4e-6
_CONTACT_TOLERANCE = 0.25
# Of the nominal voltage. Below it, a power says next to nothing of the current.
_LEAST_SHARE = 0.5
_LINE_LOSS_SHARE = 0.02


class Measurement(Law):
    """The error is the reading less the truth."""

    name, claim = "SENSOR", "{} agrees with the other readings of the same quantity"


class LineDrop(Law):
    """Volts dropped along a line beyond what its resistance explains."""

    name, claim, dimension = "OHM", "the drop along {} follows from its resistance", VOLTS


class LineBalance(Law):
    """Amperes that enter a line and do not leave it."""

    name, claim, needs_steady_voltage = "LINE_BALANCE", "what enters {} leaves it", True


class Tap(Law):
    """Amperes out of a port that none of its loads takes."""

    name, claim, needs_steady_voltage = "TAP", "{} carries only its loads' current", True


class _AtPort(Law):
    def __init__(self, circuit: Circuit, rows: Ints, items: Sequence[Row]) -> None:
        super().__init__(circuit, rows, items)
        self._switches = indices(circuit.switch_index.get(item.location, -1) for item in items)

    def _stands(self, switching: Switching, position: Position) -> Flags:
        """A hard-wired port is closed."""
        return np.asarray(np.append(switching.positions, Position.CLOSED)[self._switches] == position)


class Contact(_AtPort):
    """Volts dropped across a closed switch or a port, beyond what its resistance explains."""

    name, claim, dimension = "CONTACT", "no voltage is lost across {}", VOLTS

    def holds(self, switching: Switching) -> Flags:
        return self._stands(switching, Position.CLOSED)


class Gap(_AtPort):
    """Amperes through an open switch."""

    name, claim = "GAP", "nothing flows through {} while it is open"

    def holds(self, switching: Switching) -> Flags:
        return self._stands(switching, Position.OPEN)


class BodyDiode(ModeLaw):
    """Volts across a switch that conducts through the body diode of its blocking half."""

    name, claim, dimension = "BODY_DIODE", "{} loses no more than a diode while it conducts one way", VOLTS
    mode, rated, vagueness = Mode.CONDUCTING, True, 10.0

    def evaluate(self, now: Conditions) -> tuple[Floats, Floats]:
        return self._figures

    @cached_property
    def _figures(self) -> tuple[Floats, Floats]:
        return np.zeros(len(self.rows)), np.array([valve.drops[1] for valve in self.valves])


class PowerFlow(Law):
    """By how much a port's power, as amperes at the nominal voltage, exceeds its volts times its amperes."""

    name, claim, rated, vagueness = "WATTS", "the power at {} is its voltage times its current", True, 1.0
    settles_its_voltage = True

    def __init__(self, circuit: Circuit, rows: Ints, items: Sequence[Row]) -> None:
        super().__init__(circuit, rows, items)
        self._powers = indices(circuit.powers[item.location] for item in items)
        self._currents = indices(circuit.terminals[item.location].current for item in items)
        self._nominal = circuit.nominal[self.nodes]
        with_ammeters = [
            circuit.section[it.line] for it in circuit.terminals.values() if "I" in it.port.sensor_map
        ]
        self._unread_share = np.where(
            np.isin(circuit.section[self.nodes], with_ammeters), 1 - LIVE, _LINE_LOSS_SHARE
        )

    def evaluate(self, now: Conditions) -> tuple[Floats, Floats]:
        shares, power = now.state[self.nodes] / self._nominal, now.state[self._powers]
        # With no voltmeter, watts still add up, but say little of the amperes.
        share = now.voltage_error[self.nodes]
        if has_gaps(shares):
            share, shares = np.where(np.isnan(shares), self._unread_share, share), filled(shares, 1.0)
        amperes = power / np.maximum(shares, _LEAST_SHARE)
        # The row's form takes a watt for an ampere at the nominal voltage, and the value makes up the rest.
        slack = share * np.abs(amperes) + 1e-9
        return amperes - power, np.where(shares > _LEAST_SHARE, slack, SUSPENDED)

    def slopes(self, place: int, state: Floats) -> dict[int, float]:
        amperes = np.nan_to_num(state[self._currents[place]])
        return {int(self.nodes[place]): float(-amperes / self._nominal[place])}


class Dead(Law):
    """Volts on a section with no supply. Every node has a row, and a section's first one stands for it."""

    name, claim, dimension = "DEAD", "the cut-off section at {} only discharges", VOLTS
    rated, vagueness, is_inequality = True, 100.0, True

    def holds(self, switching: Switching) -> Flags:
        return np.isin(self.nodes, switching.islands.first_nodes) & ~switching.islands.supplied


def sensor_rows(circuit: Circuit) -> Iterator[Row]:
    for channel in circuit.topology.channels:
        if channel.is_electrical:
            terminal = circuit.terminals[f"{channel.unit}.{channel.port}"]
            node = terminal.bus if channel.quantity == "VIN" else terminal.line
            variable = terminal.current if channel.quantity == "I" else node
            variable = circuit.powers[terminal.place] if channel.quantity == "P" else variable
            yield Row(Measurement, channel.name, channel.unit, node, {variable: 1.0})


def line_rows(circuit: Circuit) -> Iterator[Row]:
    for line in circuit.lines:
        name, unit, wire = line.connection.name, line.first.unit.id, line.connection
        first, second = circuit.onward[line.first.place], circuit.onward[line.second.place]
        nodes, through = (line.first.line, line.second.line), combine((0.5, first), (-0.5, second))
        yield _drop(circuit, LineDrop, name, unit, nodes, through, wire.resistance, wire.tolerance)
        yield LineBalance.row(name, unit, nodes[0], combine((1, first), (1, second)))


def port_rows(circuit: Circuit, terminal: Terminal) -> Iterator[Row]:
    place, unit, port, through = terminal.place, terminal.unit.id, terminal.port, {terminal.current: 1.0}
    if terminal.bus != terminal.line:
        nodes = terminal.bus, terminal.line
        yield _drop(circuit, Contact, place, unit, nodes, through, port.resistance, _CONTACT_TOLERANCE)
        if port.is_directional:
            yield _drop(circuit, BodyDiode, place, unit, nodes, through, port.resistance, _CONTACT_TOLERANCE)
    if port.switch:
        yield Gap.row(place, unit, terminal.bus, through)
    if place in circuit.powers:
        yield PowerFlow.row(place, unit, terminal.line, {circuit.powers[place]: 1.0, terminal.current: -1.0})
    # A metered port with nothing on it may feed something that the file leaves out.
    accounted = bool(port.loads) or {"I", "P"}.isdisjoint(port.sensor_map)
    if place not in circuit.line_at and accounted and circuit.onward[place]:
        yield Tap.row(place, unit, terminal.line, circuit.onward[place])


def dead_rows(circuit: Circuit) -> Iterator[Row]:
    for node, unit in enumerate(circuit.node_units):
        yield Dead.row(unit.id, unit.id, node, {node: 1.0})


def _drop(
    circuit: Circuit,
    law: type[Law],
    location: str,
    unit: str,
    nodes: tuple[int, int],
    through: Form,
    ohms: float,
    tolerance: float,
) -> Row:
    form = combine((1, {nodes[1]: 1.0}), (-1, {nodes[0]: 1.0}), (ohms, through))
    stray = _STRAY_OHMS_PER_VOLT * float(circuit.nominal[nodes[0]])
    return Row(law, location, unit, nodes[0], form, through, tolerance * ohms + stray)
