"""The position of a switch whose own signals are missing or wrong, where the readings around it show it."""

import numpy as np

from buswarden.network.arrays import Flags, Floats, Ints
from buswarden.network.circuit import Circuit, Position

# Shares of the nominal voltage, and sigmas of a current. The gaps between them keep a guess from flickering.
_DEAD, _NO_LONGER_DEAD, _LIVE = 0.1, 0.3, 0.7
_FLOWING, _STILL_FLOWING = 8.0, 5.0


class Inference:
    """A switch that carries current is closed. One with a dead side feeds nothing, so is as good as open.

    Without this, one silent bus bar would leave every sensor around it unchecked.
    """

    def __init__(self, circuit: Circuit) -> None:
        self._nodes, self._nominal = circuit.switch_nodes, circuit.nominal
        self._currents = np.array([switch.current for switch in circuit.switches], dtype=np.intp)
        self.positions: Ints = np.full(len(self._currents), Position.UNKNOWN, dtype=np.intp)
        self._dead_sides: Flags = np.zeros((len(self._currents), 2), dtype=bool)

    def update(self, switches: Ints, may_close: Flags, state: Floats, sigmas: Floats) -> bool:
        """Guess for these switches, and return whether any guess has changed."""
        nodes, currents, before = self._nodes[switches], self._currents[switches], self.positions[switches]
        shares = (np.abs(state[nodes]) + 3 * sigmas[nodes]) / self._nominal[nodes]
        flow = np.abs(state[currents]) / sigmas[currents]
        was_open = before == Position.OPEN
        # A sample that is merely absent from this frame changes nothing.
        unread = np.isnan(shares) & np.isfinite(sigmas[nodes])
        stays_dead = self._dead_sides[switches] & was_open[:, None] & ((shares < _NO_LONGER_DEAD) | unread)
        dead = stays_dead | ((shares < _DEAD) & ~(flow > _STILL_FLOWING)[:, None])
        live = (state[nodes] > _LIVE * self._nominal[nodes]).any(axis=1)
        kept = (before == Position.CLOSED) & ~(flow <= _STILL_FLOWING) & np.isfinite(sigmas[currents])
        closed = may_close & (kept | (live & (flow > _FLOWING)))
        guesses = np.where(
            dead.any(axis=1), Position.OPEN, np.where(closed, Position.CLOSED, Position.UNKNOWN)
        )
        self.positions[switches], self._dead_sides[switches] = guesses, dead
        return bool((guesses != before).any())

    def keep_only(self, switches: Flags) -> None:
        self.positions[~switches] = Position.UNKNOWN
