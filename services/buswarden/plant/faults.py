"""The faults that stand in a plant."""

import math
from collections.abc import Iterator
from typing import get_args

import numpy as np

from buswarden.errors import InputError
from buswarden.messages.plant import Profile
from buswarden.plant.breakers import feeding
from buswarden.plant.effects import EFFECTS, SHORT
from buswarden.plant.grid import SimulatedGrid
from buswarden.plant.injection import Injection
from buswarden.plant.netlist import Flags
from buswarden.plant.places import all_places, suggest
from buswarden.suggestions import quote
from buswarden.topology import Topology

_LARGEST_SIZE, _USUAL_DUTY = 1e9, 0.5


class StandingFaults:
    def __init__(self, topology: Topology, grid: SimulatedGrid, random: np.random.Generator) -> None:
        self._grid, self._random = grid, random
        self._places = all_places(topology, grid)
        self._line_between = {frozenset(line.ends): line.name for line in topology.connections}
        self._unit_of = {f"{unit.id}.{port}": unit.id for unit in topology.units for port in unit.ports}
        self._standing: dict[tuple[str, str], Injection] = {}

    def __iter__(self) -> Iterator[Injection]:
        return iter(self._standing.values())

    def locations(self, kind: str) -> list[str]:
        return list(self._places[EFFECTS[kind].place].targets) if kind in EFFECTS else []

    def check(self, fault: Injection) -> None:
        """Refuse a fault that makes no sense; otherwise fill in its target and its usual size."""
        if fault.kind not in EFFECTS:
            raise InputError(
                f"unknown fault kind {quote(fault.kind)} to inject; the kinds are {', '.join(EFFECTS)}"
            )
        kind = EFFECTS[fault.kind]
        fault.target = self._places[kind.place].find(fault.kind, fault.location)
        fault.seen_at = fault.location
        if fault.profile not in get_args(Profile):
            raise InputError(
                f"unknown profile {quote(fault.profile)}{suggest(fault.profile, get_args(Profile))}"
            )
        if not (0 < fault.ramp < math.inf and 0 < fault.cycle < math.inf):
            raise InputError("a fault's ramp and cycle must be more than 0 seconds")
        if fault.duty is not None and not 0 < fault.duty < 1:
            raise InputError(f"a fault's duty must lie between 0 and 1, not {fault.duty:g}")
        if kind.intermittent or fault.profile == "intermittent":
            fault.duty = fault.duty or _USUAL_DUTY
        if fault.duty and fault.profile == "abrupt":
            fault.profile = "intermittent"
        if kind.sizes is None or fault.size is None:
            fault.size = kind.usual_size
            return
        low, high = max(kind.sizes[0], -_LARGEST_SIZE), min(kind.sizes[1], _LARGEST_SIZE)
        if not low < fault.size < high:
            raise InputError(
                f"the size of {fault.kind} must lie between {low:g} and {high:g}, not {fault.size:g}"
            )

    def add(self, fault: Injection) -> None:
        """It takes the place of a fault of the same kind at the same location."""
        if earlier := self._standing.get((fault.kind, fault.location)):
            fault.tripped, fault.seen_at = earlier.tripped, earlier.seen_at
        self._standing[fault.kind, fault.location] = fault
        fault.follow(fault.start, self._random, gradual=EFFECTS[fault.kind].gradual)

    def remove(self, kind: str | None, location: str | None) -> list[Injection]:
        """Repair the faults that match, and put the breakers that opened on them back in service."""
        gone = [
            fault
            for fault in self
            if kind in (None, fault.kind) and location in (None, fault.location, fault.seen_at)
        ]
        switches = self._grid.switches
        for fault in gone:
            del self._standing[fault.kind, fault.location]
            for name in fault.tripped:
                switches.tripped[self._grid.circuit.port_index[name]] = False
        return gone

    def follow(self, time: float) -> tuple[bool, bool]:
        """Whether the hardware's damage grew, and whether it jumped."""
        grew = jumped = False
        for fault in (fault for fault in self if fault.profile != "abrupt"):
            kind, before = EFFECTS[fault.kind], fault.strength
            if fault.follow(time, self._random, gradual=kind.gradual) and kind.damages:
                in_bursts = fault.duty or not kind.gradual
                smooth = not in_bursts or (before > 0 and fault.strength > 0)
                grew, jumped = grew or smooth, jumped or not smooth
        return grew, jumped

    def apply(self) -> None:
        damage = self._grid.no_damage()
        for fault in self:
            if fault.strength and (damages := EFFECTS[fault.kind].damages):
                damages(damage, fault)
        self._grid.damage = damage

    def fed_shorts(self) -> list[Injection]:
        """Those that a supply still reaches."""
        if not self._grid.damage.shorted.any():
            return []
        return [
            f for f in self if f.kind == SHORT and f.strength and f.target and self._grid.live[f.target[0]]
        ]

    def latch(self, ports: Flags, time: float, cause: Injection | None) -> list[Injection]:
        """Trip breakers. Those that no injected short accounts for become faults of their own."""
        grid = self._grid
        names = [grid.circuit.port_names[port] for port in np.flatnonzero(ports & ~grid.switches.tripped)]
        grid.switches.tripped |= ports
        if cause is not None:
            cause.tripped += [name for name in names if name not in cause.tripped]
            cause.seen_at = self._name_short(cause)
            return [cause]
        made = [Injection(SHORT, n, None, "abrupt", time, tripped=[n], seen_at=n) for n in names]
        for fault in made:
            fault.strength = 1.0
            standing = self._standing.setdefault((fault.kind, fault.location), fault)
            standing.tripped = list(dict.fromkeys(standing.tripped + fault.tripped))
        return made

    def note_shutdowns(self) -> None:
        """A short that stops one converter and trips no breaker is seen at that converter's output."""
        grid = self._grid
        for fault in (f for f in self if f.kind == SHORT and f.strength and f.target and not f.tripped):
            stopped = np.flatnonzero(
                grid.supplies.needs_feed
                & grid.locked_out
                & feeding(grid, np.array(fault.target))[grid.supplies.node]
            )
            if len(stopped) == 1:
                unit = grid.supplies.units[stopped[0]]
                fault.seen_at = f"{unit.id}.{unit.outlets[0]}"

    def forget_reset(self, port: str) -> None:
        """A bare trip is over once it has been reset."""
        fault = self._standing.get((SHORT, port))
        if fault is not None and not fault.target:
            del self._standing[SHORT, port]

    def _name_short(self, fault: Injection) -> str:
        if len(fault.tripped) == 1:
            return fault.tripped[0]
        units = {self._unit_of[name] for name in fault.tripped}
        return self._line_between.get(
            frozenset(fault.tripped), units.pop() if len(units) == 1 else fault.location
        )
