"""Every unit that regulates: a voltage behind a droop, between two power limits."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from buswarden.plant.damage import HardwareDamage
from buswarden.plant.netlist import Flags, Floats, Indices, Netlist, indices
from buswarden.topology import Topology

_LEAST_DROOP = 1e-5


class Delivery(NamedTuple):
    """By supply, at the latest solution."""

    amperes: Floats
    watts: Floats
    volts: Floats
    running: Flags
    damage: HardwareDamage


class Device:
    """The physics of all the `members` of one kind. It keeps their voltages and limits up to date.

    `draws` has two rows of numbers from -1 to 1, which place each member's figures within their tolerances.
    """

    def __init__(self, supplies: "SimulatedSupplies", members: Indices, draws: Floats) -> None:
        self.supplies, self.members = supplies, members
        self.units = [supplies.units[member] for member in members]

    def commission(self, output: Floats) -> None:
        """Called once, with every supply's watts at the first operating point."""

    def shine(self, light: float, ramp: float) -> None:
        """The sun starts to move."""

    def advance(self, seconds: float, now: Delivery) -> bool:
        """Returns whether enough has moved to need a new solution."""
        return False

    def draw(self, intake: Floats, output: Floats, damage: HardwareDamage) -> None:
        """Fill in the watts that the members take in while they give `output`."""


class SimulatedSupplies:
    def __init__(
        self,
        topology: Topology,
        circuit: Netlist,
        site_load: float,
        random: np.random.Generator,
        devices: Mapping[str, type[Device]],
    ) -> None:
        units = self.units = [unit for unit in topology.units if unit.traits.regulates]
        self.names = [unit.id for unit in units]
        self.index = {name: index for index, name in enumerate(self.names)}
        self.node = indices([circuit.bus[name] for name in self.names])
        self.inlet = indices([circuit.inlet.get(name, circuit.bus[name]) for name in self.names])
        self.section = circuit.islands(np.ones(len(circuit.ports), dtype=bool))
        """By node: equal where closed switches could join them."""
        self.needs_feed = np.array([not unit.traits.supplies for unit in units], dtype=bool)
        self.stores = np.array([unit.traits.stores for unit in units], dtype=bool)
        self.takes_back = np.array([unit.traits.takes_back for unit in units], dtype=bool)
        self.two_way = np.array([unit.bidirectional for unit in units], dtype=bool)
        self.droop = np.array([max(unit.droop, _LEAST_DROOP) for unit in units])
        self.start_delay = np.array([unit.start_delay for unit in units])
        self.enabled = np.ones(len(units), dtype=bool)
        self.site_load = max(site_load, 1.0)

        draws = random.uniform(-1, 1, (3, len(units)))
        # Half of a voltage's tolerance goes to its set point; the rest is left for the kind's own physics.
        bounds = [(u.tolerance if u.traits.supplies else u.voltage_tolerance) or 0.0 for u in units]
        rated = [unit.set_point or circuit.nominal[circuit.bus[unit.id]] for unit in units]
        self.voltage: Floats = np.array(rated) * (1 + np.array(bounds) / 2 * draws[0])
        """With no current."""
        self.most_given = np.array([np.inf if unit.power is None else unit.power for unit in units])
        self.most_taken = np.zeros(len(units))
        self.charge = np.full(len(units), np.nan)
        """From 0 to 1, of those that store."""
        self.capacity = np.full(len(units), np.nan)
        """Their ampere-hours when new."""
        self.light = 1.0
        self.devices = []
        for kind, device in devices.items():
            members = indices([index for index, unit in enumerate(units) if unit.kind == kind])
            self.devices.append(device(self, members, draws[1:, members]))

    def sides(self, turned: Flags) -> tuple[Indices, Indices]:
        """The node that each holds and the one that it draws from, with these running backwards."""
        return np.where(turned, self.inlet, self.node), np.where(turned, self.node, self.inlet)

    def intake(self, output: Floats, damage: HardwareDamage) -> Floats:
        """Watts that each takes in at its inlet."""
        intake = np.zeros(len(output))
        for device in self.devices:
            device.draw(intake, output, damage)
        return intake

    def advance(self, seconds: float, now: Delivery) -> bool:
        """Returns whether enough has moved to need a new solution."""
        moved = [device.advance(seconds, now) for device in self.devices]
        return any(moved)
