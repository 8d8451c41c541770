"""What the injected faults do to the hardware, all together."""

from collections import defaultdict

import numpy as np

from buswarden.plant.netlist import Netlist


class HardwareDamage:
    def __init__(self, circuit: Netlist, supplies: int, loads: int) -> None:
        self.circuit = circuit
        self.stuck_open, self.stuck_closed = np.zeros((2, len(circuit.ports)), dtype=bool)
        self.offline = np.zeros(len(circuit.ports), dtype=bool)
        """The ports of a pack that has disconnected itself."""
        self.shorted = np.zeros(circuit.size, dtype=bool)
        self.leak = np.zeros(circuit.size)
        """Siemens to ground, by node."""
        self.added_resistance = np.zeros(len(circuit.middle))
        self.valve_open, self.valve_short = np.zeros((2, len(circuit.unit_valves)), dtype=bool)
        self.health = np.ones(supplies)
        """Share of its voltage that a supply still makes."""
        self.capability = np.ones(supplies)
        """Share of its greatest power that it can still give."""
        self.figures: dict[str, dict[int, float]] = defaultdict(dict)
        """By name and supply: figures of a kind's own physics that are no longer as built."""
        self.wear = np.zeros(supplies)
        self.set_point = np.ones(supplies)
        self.draw = np.ones(loads)
        self.gauges: dict[int, tuple[float, float]] = {}
        """By channel: the value that the quantity is driven to, and how far it has gone (0 to 1)."""
