"""The simulated power system."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from buswarden.errors import InputError
from buswarden.messages.plant import CYCLE, PENUMBRA, RAMP, Profile
from buswarden.plant.breakers import Overloads, exposed_supplies, selective_trips
from buswarden.plant.devices import DEVICES
from buswarden.plant.effect import FaultOnset
from buswarden.plant.effects import EFFECTS
from buswarden.plant.faults import StandingFaults
from buswarden.plant.gauges import SimulatedGauges
from buswarden.plant.grid import SimulatedGrid
from buswarden.plant.injection import Injection
from buswarden.plant.instruments import Taps
from buswarden.plant.meters import Habit
from buswarden.plant.netlist import Floats
from buswarden.plant.places import suggest
from buswarden.plant.sampler import Sampler, SimulatedFrame
from buswarden.plant.supplies import Delivery
from buswarden.plant.transient import PrefaultState, short_transient
from buswarden.plant.truth import Truth
from buswarden.suggestions import quote
from buswarden.topology import Topology

_SKEW_SHARE, _MOST_SKEW = 0.05, 0.05
_LONGEST_STEP = 1.0


class Plant:
    """Seeded and pure: the same calls give the same samples. It starts settled, in full sun.

    skew: each unit samples up to this many seconds early (default: 5% of a frame, at most 50 ms).
    ideal: sensors are exact and sample together.
    habits: how meters report, by channel name, over what the topology declares.
    protect: breakers open on shorts by themselves. Otherwise somebody reads `transient` and calls `latch`.
    overloads: with `protect`, they also open on a lasting current above `trip_current`.
    """

    def __init__(
        self,
        topology: Topology,
        *,
        seed: int = 0,
        start: float = 0.0,
        skew: float | None = None,
        ideal: bool = False,
        habits: Mapping[str, Habit] | None = None,
        protect: bool = True,
        overloads: bool = True,
    ) -> None:
        if skew is None:
            skew = 0.0 if ideal else min(_SKEW_SHARE * topology.period, _MOST_SKEW)
        hardware, sensors, courses = np.random.default_rng(seed).spawn(3)
        self.topology, self.time = topology, start
        self._grid = SimulatedGrid(topology, hardware, DEVICES)
        self._gauges = SimulatedGauges(topology, self._grid)
        self._taps = Taps(topology, self._grid)
        self._sampler = Sampler(topology, sensors, skew, habits or {}, ideal=ideal)
        self._faults = StandingFaults(topology, self._grid, courses)
        self._protect = protect
        self._overloads = Overloads(self._grid) if protect and overloads else None
        self._history = self._sampler.history(start, self._read())
        self._before = PrefaultState.of(self._grid)
        self._changed = False

    def advance(self, seconds: float) -> None:
        if not 0 <= seconds < math.inf:
            raise ValueError(f"cannot advance by {seconds} seconds")
        steps = math.ceil(seconds / max(_LONGEST_STEP, self.topology.period) - 1e-9)
        for _ in range(steps):
            self._step(seconds / steps)

    def sample(self) -> SimulatedFrame:
        """Units sample a little early, so a change shows only after the plant has advanced."""
        self._settle()
        return self._sampler.take(self.time, self._history, self._faults)

    @property
    def grid(self) -> SimulatedGrid:
        self._settle()
        return self._grid

    @property
    def truth(self) -> Truth:
        return Truth(self.grid)

    @property
    def true_values(self) -> Floats:
        """What perfect sensors would read, in physical units and the order of the channels."""
        self._settle()
        return self._history.latest.copy()

    @property
    def faults(self) -> list[Injection]:
        """What stands now, with trips on overload as faults of their own."""
        self._settle()
        return list(self._faults)

    def locations(self, kind: str) -> list[str]:
        return self._faults.locations(kind)

    def inject(
        self,
        kind: str,
        location: str,
        size: float | None = None,
        profile: Profile = "abrupt",
        *,
        ramp: float = RAMP,
        cycle: float = CYCLE,
        duty: float | None = None,
    ) -> Injection:
        fault = Injection(kind, location, size, profile, self.time, ramp, cycle, duty)
        self._faults.check(fault)
        if begins := EFFECTS[kind].begins:
            gauges = self._gauges.values
            onset = FaultOnset(
                self.topology, self.grid, self._sampler.readings, lambda g: self._taps.read(g, gauges)
            )
            begins(fault, onset)
        self._faults.add(fault)
        self._changed |= EFFECTS[kind].damages is not None
        if self._protect:
            self._settle()
        return fault

    def remove(self, kind: str | None = None, location: str | None = None) -> list[Injection]:
        """Repair what matches (with no argument, everything) and reclose what it tripped."""
        gone = self._faults.remove(kind, location)
        self._changed |= any(EFFECTS[fault.kind].damages for fault in gone)
        return gone

    def trip(self, port: str) -> Injection:
        """Trip this switch alone, with no short behind it. `remove("short_circuit", port)` recloses it."""
        grid, index = self.grid, self._port(port)
        if not grid.circuit.ports[index].switch or grid.switches.tripped[index]:
            raise InputError(f"{port} cannot trip: it has no switch, or has tripped already")
        self._changed = True
        return self._faults.latch(np.arange(len(grid.closed)) == index, self.time, None)[0]

    def command(self, target: str, action: str) -> None:
        """`open`, `close` or `reset` a port; `enable` or `disable` a supply or converter."""
        supplies = self._grid.supplies
        if action in ("open", "close", "reset"):
            self._grid.switches.work(self._port(target), action)
            if action == "reset":
                self._faults.forget_reset(target)
        elif action not in ("enable", "disable"):
            raise InputError(f"unknown action {quote(action)}; use open, close, reset, enable or disable")
        elif target in supplies.index:
            supplies.enabled[supplies.index[target]] = action == "enable"
        else:
            raise InputError(f"{quote(target)} is not a supply or converter{suggest(target, supplies.index)}")
        self._changed = True

    def set_load(self, load: str, demand: float) -> None:
        """A healthy change of what a load asks for, as a share of its rating."""
        loads = self._grid.loads
        if load not in loads.by_name:
            raise InputError(f"{quote(load)} is not a load{suggest(load, loads.by_name)}")
        if not 0 <= demand < math.inf:
            raise InputError(f"the demand of {load} must be 0 or more, not {demand:g}")
        loads.demand[loads.by_name[load]] = demand
        self._changed = True

    def set_sun(self, light: float, ramp: float = PENUMBRA) -> None:
        """Move to `light` (0 is eclipse, 1 full sun) over `ramp` seconds."""
        if not (0 <= light <= 1 and 0 <= ramp < math.inf):
            raise InputError("the light must be from 0 to 1, and its ramp 0 seconds or more")
        for device in self._grid.supplies.devices:
            device.shine(light, ramp)
        self._changed = True

    def transient(self) -> dict[str, list[float]] | None:
        """The breakers' currents as a short begins, for as long as a supply feeds one.

        Neither this nor `latch` solves the circuit, so a short that is cleared at once starves nothing.
        """
        if self._changed:
            self._trace()
        return short_transient(self._grid, self._before) if self._faults.fed_shorts() else None

    def latch(self, ports: Iterable[str]) -> None:
        """Trip breakers on the word of outside protection."""
        self._trace()
        grid = self._grid
        chosen = np.zeros(len(grid.closed), dtype=bool)
        chosen[[self._port(port) for port in ports]] = True
        causes = (f for f in self._faults.fed_shorts() if (selective_trips(grid, f.target[0]) & chosen).any())
        self._faults.latch(chosen, self.time, next(causes, None))
        self._changed = True

    def _port(self, name: str) -> int:
        ports = self._grid.circuit.port_index
        if name not in ports:
            raise InputError(f"{quote(name)} is not a UNIT.PORT{suggest(name, ports)}")
        return ports[name]

    def _read(self) -> Floats:
        return self._taps.read(self._grid, self._gauges.values)

    def _step(self, seconds: float) -> None:
        self._settle()
        grid = self._grid
        self.time = round(self.time + seconds, 9)
        drifted = grid.discharge(seconds) | self._gauges.advance(seconds)
        moved = grid.supplies.advance(
            seconds, Delivery(grid.given, grid.output, grid.voltage[grid.held], grid.running, grid.damage)
        )
        grew, jumped = self._faults.follow(self.time)
        if self._overloads and (port := self._overloads.due(seconds)) is not None:
            self._faults.latch(np.arange(len(grid.closed)) == port, self.time, None)
            jumped = True
        if jumped or grid.next_start <= self.time + 1e-9:
            self._history.add(self.time, self._history.latest)
            self._changed = True
            return
        if moved or grew:
            lets = grid.lets
            self._solve()
            if not np.array_equal(lets, grid.lets):  # A battery's switch has moved, which is no ramp.
                self._history.add(self.time, self._history.latest)
        self._history.add(self.time, self._read() if moved or grew or drifted else self._history.latest)

    def _settle(self) -> None:
        if self._changed:
            self._changed = False
            self._solve()
            self._history.add(self.time, self._read())

    def _trace(self) -> None:
        """Apply the damage, and let supplies and breakers answer any short."""
        grid = self._grid
        self._faults.apply()
        while grid.damage.shorted.any() or grid.locked_out.any():
            grid.trace(self.time)
            grid.locked_out = exposed_supplies(grid)
            grid.trace(self.time)
            self._faults.note_shutdowns()
            if not self._protect or not (shorts := self._faults.fed_shorts()):
                break
            self._faults.latch(selective_trips(grid, shorts[0].target[0]), self.time, shorts[0])

    def _solve(self) -> None:
        grid = self._grid
        self._trace()
        grid.solve(self.time)
        self._gauges.aim()
        if not self._faults.fed_shorts():
            self._before = PrefaultState.of(grid)
