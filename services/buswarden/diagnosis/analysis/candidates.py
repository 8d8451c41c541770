"""Every fault that the network's rows might show, as the errors that it puts in them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import inf

from buswarden.diagnosis.analysis.operating_point import OperatingPoint
from buswarden.diagnosis.analysis.thevenin import Thevenin
from buswarden.diagnosis.hypotheses.unexplained import SYMBOLS
from buswarden.network.circuit import Terminal
from buswarden.network.laws import Law
from buswarden.network.rows import AMPERES

_FLOWING_SIGMAS = 4.0
DEAD, IDLE = "it is not live", "no current flows there"


@dataclass(frozen=True)
class Candidate:
    """Its magnitude multiplies `errors`. A fault with no size has the magnitude 1."""

    kind: str
    location: str
    errors: dict[int, float] = field(default_factory=dict)
    most: float = 1.0
    """The greatest magnitude that it can have."""
    unit: str | None = None
    size: Callable[[float], float] = float
    """From magnitude to size."""
    either_sign: bool = False
    stops_current: bool = False
    """A current that is known would stop, which no single bad sensor can fake."""
    excuse: str | None = None
    """Why it leaves no trace, where that is not for want of sensors."""


def candidates(point: OperatingPoint) -> list[Candidate]:
    thevenin = Thevenin(point)
    switches = [_switch(point, thevenin, switch) for switch in point.circuit.switches]
    parts = (_sensors(point), _leaks(point), _resistances(point), _equipment(point, thevenin), _loads(point))
    return [*(candidate for part in parts for candidate in part), *switches]


def _flows(point: OperatingPoint, amperes: float) -> bool:
    return bool(abs(amperes) > _FLOWING_SIGMAS * point.rows.typical_noise[AMPERES])


def _sensors(point: OperatingPoint) -> Iterator[Candidate]:
    rows = point.rows
    for row in range(rows.sensor_count):
        unit = SYMBOLS[rows.dimension[row]]
        yield Candidate("sensor_bias", rows[row].location, {row: 1.0}, inf, unit, either_sign=True)


def _leaks(point: OperatingPoint) -> Iterator[Candidate]:
    """The magnitude is the conductance to ground."""
    for row, part in enumerate(point.rows.items):
        if part.law in (Law.LINE_BALANCE, Law.BAR_BALANCE):
            errors = {row: float(point.state[part.node])} if point.is_live(part.node) else {}
            excuse = None if errors else DEAD
            yield Candidate(
                "high_impedance_short", part.location, errors, inf, "ohm", lambda g: 1 / g, excuse=excuse
            )


def _resistances(point: OperatingPoint) -> Iterator[Candidate]:
    for row, part in enumerate(point.rows.items):
        if part.law == Law.OHM:
            amperes = point.value(part.through)
            if _flows(point, amperes):
                most = point.state[part.node] / abs(amperes)
                yield Candidate("line_resistance", part.location, {row: amperes}, most, "ohm")
            else:
                yield Candidate("line_resistance", part.location, unit="ohm", excuse=IDLE)


def _switch(point: OperatingPoint, thevenin: Thevenin, switch: Terminal) -> Candidate:
    rows, place = point.rows, switch.place
    live = [point.is_live(node) for node in (switch.bus, switch.line)]
    excuse = None if any(live) else DEAD
    if place in thevenin.opened:
        flowing = _flows(point, point.state[switch.current])
        errors = {rows.index[Law.CONTACT, place]: thevenin.opened[place]}
        stops = flowing and point.is_known([switch.current])
        excuse = excuse or (None if flowing else IDLE)
        return Candidate("switch_stuck_open", place, errors, stops_current=stops, excuse=excuse)
    errors = {rows.index[Law.GAP, place]: -thevenin.closed[place]}
    if live[0] != live[1]:
        fed, dark = (switch.bus, switch.line) if live[0] else (switch.line, switch.bus)
        islands = point.model.islands
        anchor = int((islands.label == islands.label[dark]).argmax())
        errors[rows.first_dead + anchor] = float(point.state[fed])
    return Candidate("switch_stuck_closed", place, errors, excuse=excuse)


def _equipment(point: OperatingPoint, thevenin: Thevenin) -> Iterator[Candidate]:
    rows, circuit = point.rows, point.circuit
    for unit, given in zip(circuit.switchable, point.flow.given.tolist(), strict=True):
        if unit.kind == "converter":
            yield _efficiency(point, unit.id, given)
        elif not unit.fellows:
            row = rows.index.get((Law.SUPPLY, unit.id))
            if row is None:
                yield Candidate(
                    "source_failure", unit.id, excuse="it has no voltage with a tolerance to keep"
                )
            else:
                excuse = None if given > 0 else "it gives nothing"
                yield Candidate(
                    "source_failure", unit.id, {row: thevenin.lost.get(unit.id, 0.0)}, excuse=excuse
                )


def _efficiency(point: OperatingPoint, name: str, given: float) -> Candidate:
    """The magnitude is the share by which the intake grows, and the size the efficiency that is left."""
    row, unit = point.rows.index.get((Law.POWER, name)), point.circuit.topology.unit_by_id[name]
    if row is None or given <= 0:
        excuse = "it has no efficiency or loss curve" if row is None else IDLE
        return Candidate("converter_efficiency", name, unit="efficiency", excuse=excuse)
    intake, output = point.circuit.input_of(unit), point.circuit.outputs_of(unit)[0]
    taken = -point.state[intake.current]
    now = given * point.state[output.bus] / (taken * point.state[intake.bus])
    return Candidate(
        "converter_efficiency", name, {row: taken}, inf, "efficiency", lambda more: now / (1 + more)
    )


def _loads(point: OperatingPoint) -> Iterator[Candidate]:
    promised = {id(load): row for row, load in point.rows.loads.items()}
    by_location = {load.location: load for load in point.circuit.consumers if id(load) not in promised}
    for location, load in (by_location | {load.location: load for load in point.rows.loads.values()}).items():
        row, amperes = promised.get(id(load)), point.value(load.draw)
        if row is None or not point.is_live(load.node):
            excuse = "it has no tolerance, so any draw is healthy" if row is None else DEAD
            yield Candidate("load_failure", location, excuse=excuse)
            yield Candidate("load_change", location, unit="relative", excuse=excuse)
        else:
            yield Candidate("load_failure", location, {row: -amperes})
            yield Candidate("load_change", location, {row: amperes}, inf, "relative", either_sign=True)
