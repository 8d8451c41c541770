"""The yes-or-no signals of switches and supplies, held between samples, and where they put each switch."""

from typing import NamedTuple

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.timebase import Timebase
from buswarden.network.arrays import Flags, Floats, Ints, indices
from buswarden.network.circuit import Circuit, Position

UNKNOWN = -1
_QUANTITIES = ("STATE", "CMD", "TRIP")


class SwitchReport(NamedTuple):
    """By switch, going by signals alone."""

    intended: Ints
    positions: Ints
    disputed: list[int]
    """Those whose position sensor differs from what is intended."""
    unseen: Flags
    """Those whose signals are not heard."""
    tripped: Flags
    ways: Ints
    """1 where it lets current only out of its unit, -1 where only in, else 0."""


class Signals:
    """Each array holds 1, 0 or UNKNOWN, and follows `Circuit.switches` or, if of units, `switchable`."""

    def __init__(self, circuit: Circuit, timebase: Timebase) -> None:
        self._circuit, channels = circuit, circuit.topology.channels
        self._channels = indices(index for index, channel in enumerate(channels) if channel.measure == "flag")
        flags = [channels[index] for index in self._channels]
        where = {(f"{c.unit}.{c.port}" if c.port else c.unit, c.quantity): at for at, c in enumerate(flags)}
        absent = len(flags)
        self._places = {
            q: indices(where.get((switch.place, q), absent) for switch in circuit.switches)
            for q in _QUANTITIES
        }
        self._directions = [
            (index, *(where.get((switch.place, q), absent) for q in ("STATE_OUT", "STATE_IN")))
            for index, switch in enumerate(circuit.switches)
            if switch.port.is_directional
        ]
        # Such a switch counts as closed while it lets power through towards the loads.
        for index, outward, inward in self._directions:
            feeds_out = circuit.feeding_way(circuit.switches[index]) > 0
            self._places["STATE"][index] = outward if feeds_out else inward
        self._enabled = indices(where[unit.id, "ENABLED"] for unit in circuit.switchable)
        self._told = indices(where.get((unit.id, "CMD"), absent) for unit in circuit.switchable)
        self.state_channels: Ints = np.append(self._channels, -1)[self._places["STATE"]]
        """By switch: its place among the topology's channels, or -1."""
        self.enabled_channels: Ints = self._channels[self._enabled]
        self._names: list[str] = [channel.name for channel in flags]
        declared = [c.hold or 2 * (c.period or 0) for c in flags]
        self._declared = np.array([max(timebase.scans_in(seconds), 2) for seconds in declared], dtype=float)
        # These are often sent only when they change.
        self._declared[[c.quantity in ("CMD", "ENABLED") for c in flags]] = np.inf
        self._patience, self._is_polled = (
            self._declared,
            np.array([bool(c.period or c.hold) for c in flags], dtype=bool),
        )
        order = {unit.id: index for index, unit in enumerate(circuit.topology.units)}
        self._unit_of, self._reads = indices(order[channel.unit] for channel in flags), np.zeros(absent)
        late = [
            timebase.scans_in((c.period or 0) + (c.delay or 0)) - 1 + bool(c.delay and not c.period)
            for c in flags
        ]
        self._declared_late = np.append(indices(late), 0)
        self.late: Ints = self._declared_late[self._places["STATE"]]
        """By switch: the scans that its position sensor may take to tell of a move."""
        self._held: Ints = np.full(absent + 1, UNKNOWN, dtype=np.intp)
        self._read_in = np.full(absent, -(10**9), dtype=np.intp)
        self._last, self._scan, self._counted, self._steady = b"", -1, -1, False
        self._present: Flags = np.zeros(absent, dtype=bool)
        self._operated = np.array([switch.port.operated for switch in circuit.switches], dtype=bool)
        self.has_state: Flags = self._places["STATE"] != absent
        self.has_command: Flags = self._places["CMD"] != absent
        self._unpack()

    def follow(self, patience: Floats, late: Ints) -> None:
        """A signal hardly changes, so it is taken to report as its unit's meters do. Both are by unit."""
        self._patience, self._steady = np.maximum(self._declared, patience[self._unit_of]), False
        slowest = np.maximum(self._declared_late, np.append(late[self._unit_of], 0))
        self.late = np.maximum(*(slowest[self._places[quantity]] for quantity in ("STATE", "CMD")))

    def update(self, scan: int, samples: Floats) -> bool:
        """Returns whether any signal has changed."""
        values = samples[self._channels]
        key = values.tobytes()
        if key == self._last and self._steady:
            self._scan = scan
            return False
        np.putmask(self._read_in, self._present, self._scan)
        self._reads += self._present * (scan - self._counted)
        self._counted = scan
        self._last, self._scan, self._present = key, scan, ~np.isnan(values)
        np.putmask(self._read_in, self._present, scan)
        # One that has seldom come is sent only when it changes.
        self._is_polled |= (self._reads >= priors.FEWEST_SAMPLES) & (self._reads > scan / self._patience)
        fading = ~self._present & ((scan - self._read_in < self._patience) | ~self._is_polled)
        held = np.where(self._present, values > 0.5, np.where(fading, self._held[:-1], UNKNOWN))
        self._steady = not (fading & self._is_polled & np.isfinite(self._patience)).any()
        changed = bool((held != self._held[:-1]).any())
        if changed:
            self._held[:-1] = held
            self._unpack()
        return changed

    def report(self, told_tripped: Flags, heard_nodes: Flags) -> SwitchReport:
        """`told_tripped`, by earlier signals or by alarms, stands while a breaker's own are not heard."""
        state, circuit = self.state, self._circuit
        tripped = (self.trip == 1) | (told_tripped & (self.trip == UNKNOWN) & (state != 1))
        followed = self._operated & (self.has_state | self.has_command)
        fallback = np.where(followed, state, circuit.normal_positions)
        intended = np.where(self.command != UNKNOWN, self.command, fallback)
        disputed = (state != UNKNOWN) & (intended != state) & ~tripped
        # A breaker whose unit has gone silent may have tripped unseen.
        silent = self.has_state & (state == UNKNOWN) & ~heard_nodes[circuit.switch_nodes].any(axis=1)
        unseen = (intended == UNKNOWN) | silent
        positions = np.where(disputed | unseen, Position.UNKNOWN, intended)
        positions[tripped] = np.where(state[tripped] == 0, Position.OPEN, Position.UNKNOWN)
        ways = np.zeros(len(positions), dtype=np.intp)
        for index, *_ in self._directions:
            outward, inward = self.directions(index)
            if outward != inward and not (tripped[index] or disputed[index]):
                positions[index] = Position.UNKNOWN
                ways[index] = 0 if UNKNOWN in (outward, inward) else outward - inward
        return SwitchReport(
            intended, positions, np.flatnonzero(disputed).tolist(), unseen & ~tripped, tripped, ways
        )

    def directions(self, switch: int) -> tuple[int, int]:
        """Whether a directional switch lets current out, and in. A way with no signal is never blocked."""
        places = next(places for index, *places in self._directions if index == switch)
        outward, inward = (int(self._held[at]) if at < len(self._names) else 1 for at in places)
        return outward, inward

    def name(self, switch: int, quantity: str) -> str:
        return self._names[int(self._places[quantity][switch])]

    def reports_position(self, switch: int) -> bool:
        """Whether the switch has a position sensor that is independent of what it is told."""
        return bool(
            (self.has_command[switch] or not self._operated[switch]) and self.state[switch] != UNKNOWN
        )

    def state_read_since(self, switch: int, scan: int) -> bool:
        """False while a slow position sensor may not yet have told of a move."""
        place = int(self._places["STATE"][switch])
        if self.state[switch] == UNKNOWN:
            return True
        read_in = self._scan if self._present[place] or not self._is_polled[place] else self._read_in[place]
        return bool(read_in >= scan and self._scan - self.late[switch] >= scan)

    def _unpack(self) -> None:
        self.state, self.command, self.trip = (self._held[self._places[quantity]] for quantity in _QUANTITIES)
        self.enabling: Ints = self._held[self._enabled]
        self.told_to_run: Ints = self._held[self._told]
        self.enabled: Flags = np.where(self.enabling == UNKNOWN, self.told_to_run, self.enabling) != 0
