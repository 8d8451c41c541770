"""What the injected faults do to the hardware, all together."""

import numpy as np

from buswarden.plant.circuit import Circuit


class Damage:
    def __init__(self, circuit: Circuit, supplies: int, loads: int) -> None:
        self.stuck_open, self.stuck_closed = np.zeros((2, len(circuit.ports)), dtype=bool)
        self.shorted = np.zeros(circuit.size, dtype=bool)
        self.leak = np.zeros(circuit.size)
        """Siemens to ground, by node."""
        self.added_resistance = np.zeros(len(circuit.middle))
        self.health = np.ones(supplies)
        """Share of its voltage that a supply still makes."""
        self.efficiency = np.zeros(supplies)
        """0 where it is as built."""
        self.wear = np.zeros(supplies)
        self.set_point = np.ones(supplies)
        self.draw = np.ones(loads)
        self.gauges: dict[int, tuple[float, float]] = {}
        """By channel: the value that the quantity is driven to, and how far it has gone (0 to 1)."""
