"""The electrical state of the whole system, and how it moves in time."""

import copy
from collections.abc import Mapping

import numpy as np

from buswarden.plant.damage import HardwareDamage
from buswarden.plant.loads import SimulatedLoads
from buswarden.plant.netlist import MINIMUM_VOLTAGE, Flags, Floats, Indices, Netlist
from buswarden.plant.solver import NodalProblem, NodalSolver
from buswarden.plant.supplies import Device, SimulatedSupplies
from buswarden.plant.switches import SimulatedSwitches
from buswarden.plant.tracking import PowerTracking
from buswarden.plant.valves import SimulatedValves, solve_with_valves
from buswarden.topology import Topology

SHORT_RESISTANCE = 0.005
_TIME_CONSTANTS = 7.0  # In a section's `settle` time, which leaves a thousandth of its voltage.
_DISCHARGED = 1e-4
_RETRY = 2.0  # Seconds before a converter that stopped on low input tries again.


class SimulatedGrid:
    def __init__(
        self, topology: Topology, random: np.random.Generator, devices: Mapping[str, type[Device]]
    ) -> None:
        circuit = self.circuit = Netlist(topology, random)
        self.loads = SimulatedLoads(topology, circuit, random)
        supplies = self.supplies = SimulatedSupplies(
            topology, circuit, self.loads.rated_power.sum(), random, devices
        )
        self.switches, self._valves = SimulatedSwitches(circuit), SimulatedValves(circuit, random)
        self._tracking = PowerTracking(circuit, supplies)
        stores = dict(
            zip(supplies.node[supplies.stores].tolist(), np.flatnonzero(supplies.stores), strict=True)
        )
        guarded = [
            (port, stores[bus]) for port in self._valves.ports if (bus := circuit.port_bus[port]) in stores
        ]
        self._guards = np.array(guarded, dtype=np.intp).reshape(-1, 2).T
        """The directional ports of batteries, and those batteries."""
        self.damage = self.no_damage()
        self.locked_out = np.zeros(len(supplies.names), dtype=bool)
        """Supplies that have shut down because no breaker stands between them and a short."""
        self.voltage: Floats = np.zeros(circuit.size)
        self.closed = np.zeros(0, dtype=bool)
        self._solver = NodalSolver(circuit, supplies.node)
        self._starts_at = np.full(len(supplies.names), -np.inf)
        self.solve(0.0)
        for device in supplies.devices:
            device.commission(self.output)

    def no_damage(self) -> HardwareDamage:
        return HardwareDamage(self.circuit, len(self.supplies.names), len(self.loads.names))

    def twin(self) -> "SimulatedGrid":
        """A copy on which switches and damage can be tried out. It shares the supplies and loads."""
        twin = copy.copy(self)
        twin.switches = copy.copy(self.switches)
        twin.switches.commanded = self.switches.commanded.copy()
        twin._solver = NodalSolver(self.circuit, self.supplies.node)
        return twin

    def trace(self, time: float) -> None:
        """Work out what is joined, which supplies run and which nodes they reach."""
        supplies, damage, (ports, batteries) = self.supplies, self.damage, self._guards
        self.lets: Flags = np.tile(self.switches.intended & ~damage.offline, (2, 1))
        """By port: whether it is meant to let current out, and in. A battery blocks when empty or full."""
        self.lets[:, ports] &= np.array([supplies.most_given[batteries], supplies.most_taken[batteries]]) > 0
        lets = (self.lets & ~damage.stuck_open) | damage.stuck_closed
        closed, self.paths = (
            lets[0] & lets[1],
            self._valves.paths(lets, damage.valve_open, damage.valve_short),
        )
        if not np.array_equal(closed, self.closed):
            self.closed, self.island = closed, self.circuit.islands(closed)
        self._able = supplies.enabled & ~self.locked_out & (self.damage.health > 0)
        self.running, self.live, self._fed, self._turned = self._reach(time)
        self.held, self.inlet = supplies.sides(self._turned)
        starts_at = np.where(np.isnan(self._starts_at), time + supplies.start_delay, self._starts_at)
        self._starts_at = np.where(self._fed, starts_at, np.nan)
        self.next_start = float(self._starts_at[self._fed & ~self.running].min(initial=np.inf))

    def _reach(self, time: float) -> tuple[Flags, Flags, Flags, Flags]:
        """Running supplies, live nodes, fed converters, and those of them that are fed only at their output.

        Converters in a ring cannot feed each other.
        """
        supplies = self.supplies
        running = self._able & ~supplies.needs_feed & (supplies.most_given > 0)
        converters = self._able & supplies.needs_feed
        ready = np.where(np.isnan(self._starts_at), supplies.start_delay == 0, self._starts_at <= time + 1e-9)
        turned = np.zeros(len(running), dtype=bool)
        while True:
            held, inlet = supplies.sides(turned)
            supplied = self.paths.downstream(self.island, held[running])
            fed = converters & supplied[inlet]
            if (starting := fed & ready & ~running).any():
                running = running | starting
            elif (turning := converters & supplies.two_way & ~fed & supplied[held]).any():
                turned = turned | turning
            else:
                return running, supplied, fed, turned

    def solve(self, time: float) -> None:
        circuit, supplies, solver = self.circuit, self.supplies, self._solver
        while True:
            self.trace(time)
            ohms = circuit.resistance(self.damage.added_resistance)
            self.problem = solve_with_valves(solver, circuit, self.pose(), self.paths, ohms)
            low = solver.voltage[self.inlet] < MINIMUM_VOLTAGE * circuit.nominal[self.inlet]
            starved = self.running & supplies.needs_feed & low
            if not starved.any():
                break
            self._starts_at[starved] = time + _RETRY + supplies.start_delay[starved]
        self.current: Floats = self.problem.conductance * (
            solver.voltage[circuit.start] - solver.voltage[circuit.end] - self.problem.drop
        )
        """By branch. A cut-off section's capacitors discharge where they are, past no sensor."""
        self.given, self.drawn = solver.given, solver.drawn
        self.output: Floats = solver.given * solver.voltage[self.held]
        self.voltage = np.where(self.live, solver.voltage, self._share_charge())
        self._drain_through_valves()
        self._discharging = bool(self.voltage[~self.live].any())

    def pose(self) -> NodalProblem:
        """The circuit as last traced."""
        circuit, supplies, loads, damage = self.circuit, self.supplies, self.loads, self.damage
        demand = loads.demand * damage.draw
        # A battery that is too flat to give may still be charged.
        charging = self._able & supplies.takes_back & self.live[supplies.node]
        fed = self._fed
        most_taken, guarded = np.where(damage.health < 1, 0.0, supplies.most_taken), self._guards[1]
        # Where a switch ends the charge, nothing else does.
        most_taken[guarded[supplies.most_taken[guarded] == 0]] = np.inf
        if supplies.two_way.any():
            # It passes back no more than the supplies at its input can take.
            room = circuit.total(self.island[supplies.node], np.where(charging, most_taken, 0.0))
            back = supplies.two_way & ~self._turned & (damage.health == 1)
            most_taken[back] = np.minimum(supplies.most_given, room[self.island[supplies.inlet]])[back]
        to_ground = circuit.total(loads.node, loads.conductance * demand) + damage.leak
        power, ohms = (
            circuit.total(loads.node, loads.power * demand),
            circuit.resistance(damage.added_resistance),
        )

        def intake(output: Floats) -> Floats:
            return supplies.intake(output, damage) * fed

        most_given = supplies.most_given * damage.capability
        if self._tracking.converters.any():
            watts = power + to_ground * circuit.nominal**2
            most_given = self._tracking.limits(self.island, self.running, most_given, watts, ohms, intake)
        return NodalProblem(
            conductance=circuit.conducting(self.closed) / ohms,
            live=self.live,
            to_ground=to_ground + damage.shorted / SHORT_RESISTANCE,
            power=power,
            node=self.held,
            inlet=self.inlet,
            voltage=np.where(self._turned, circuit.nominal[self.held], supplies.voltage)
            * damage.health
            * damage.set_point,
            droop=supplies.droop * (1 + damage.wear),
            most_taken=most_taken,
            most_given=most_given,
            running=self.running | charging,
            intake=intake,
        )

    def _share_charge(self) -> Floats:
        """The voltage that each island would have if it were cut off now."""
        if self.live.all():
            return self.voltage
        circuit, island = self.circuit, self.island
        settle = np.zeros(circuit.size)
        np.maximum.at(settle, island, circuit.settle)
        settle[island[self.damage.shorted]] = 0
        self._time_constant = np.maximum(settle[island] / _TIME_CONSTANTS, 1e-9)
        mean = circuit.total(island, self.voltage)[island] / np.bincount(island)[island]
        return np.where(settle[island] > 0, mean, 0.0)

    def _drain_through_valves(self) -> None:
        """A cut-off section keeps no more than a drop above what it can feed."""
        paths = self.paths
        for _ in range(len(paths.branch)):
            most = np.full(self.circuit.size, np.inf)
            np.minimum.at(most, self.island[paths.anode], self.voltage[paths.cathode] + paths.drop)
            if not (high := ~self.live & (self.voltage > most[self.island])).any():
                break
            self.voltage = np.where(high, most[self.island], self.voltage)

    def discharge(self, seconds: float) -> bool:
        """Let the cut-off sections decay. Returns whether any did."""
        if not self._discharging:
            return False
        decayed = self.voltage * np.exp(-seconds / self._time_constant)
        decayed[(decayed < _DISCHARGED) | self.live] = 0
        self.voltage = np.where(self.live, self.voltage, decayed)
        self._drain_through_valves()
        self._discharging = bool(decayed.any())
        return True

    def energised(self, nodes: Indices) -> Flags:
        """Whether each node has a supply behind it and enough voltage to work on."""
        return self.live[nodes] & (self.voltage[nodes] >= MINIMUM_VOLTAGE * self.circuit.nominal[nodes])
