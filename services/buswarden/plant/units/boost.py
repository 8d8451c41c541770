"""A switched boost converter under digital current control, feeding a stiff bus."""

import math

import numpy as np

from buswarden.filters.compiled import kernel
from buswarden.filters.covariance import Array
from buswarden.topology.monitors import BoostSpec


class BoostModel:
    """One switching period a sample, starting from rest. IRIP is taken as the switch closes."""

    def __init__(self, spec: BoostSpec, random: np.random.Generator) -> None:
        nominal = [spec.inductance, spec.resistance - spec.switch_resistance / 2, spec.switch_resistance]
        self.parts = nominal * (1 + np.array([0.1, 0.04, 0.04]) * random.uniform(-1, 1, 3))
        self._period = spec.period
        self._state = np.zeros(3)

    def run(self, supply: Array, bus: Array, wanted: Array, rise: Array) -> Array:
        """True values of the spec's columns; `rise` is the relative rise of the on-resistance."""
        rows = np.empty((len(supply), 5))
        _switch(self._state, self.parts, np.column_stack([supply, bus, wanted, rise]), self._period, rows)
        return rows


@kernel
def _switch(state: Array, parts: Array, inputs: Array, period: float, rows: Array) -> None:
    henries, coil, mean, integral = parts[0], state[0], state[1], state[2]
    for n in range(len(inputs)):
        supply, bus, wanted = inputs[n, 0], inputs[n, 1], inputs[n, 2]
        push = 0.2 * henries / period * (wanted - mean)
        integral += 0.1 * push
        duty = min(max(1 - (supply - push - integral) / bus, 0.02), 0.95)
        rows[n, 0], rows[n, 1], rows[n, 2], rows[n, 4] = supply, bus, duty, coil
        charge = 0.0
        for closed in (True, False):
            ohms = max(parts[1] + (parts[2] * (1 + inputs[n, 3]) if closed else 0.0), 1e-6)
            span = period * (duty if closed else 1 - duty)
            final = (supply if closed else supply - bus) / ohms
            moved = (final - coil) * -math.expm1(-span * ohms / henries)
            charge += final * span - moved * henries / ohms
            coil += moved
        rows[n, 3] = mean = charge / period
    state[0], state[1], state[2] = coil, mean, integral
