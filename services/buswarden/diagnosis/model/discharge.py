"""What stored charge does to the laws."""

from collections import deque
from math import ceil

import numpy as np

from buswarden.diagnosis.model.equipment import LIVE
from buswarden.diagnosis.model.history import SUSPENDED
from buswarden.network.arrays import Floats
from buswarden.network.islands import Islands
from buswarden.network.laws import Law
from buswarden.network.network import Network
from buswarden.network.rows import VOLTS

# Shares of the nominal voltage.
_JUST_CUT_OFF, _SETTLED, _ALWAYS_ALLOWED, _MOVING = 1.3, 0.1, 0.015, 0.02
_DRAINED = 0.025
_SECONDS_COMPARED, _MOST_FRAMES_COMPARED = 0.5, 10
_FASTEST_SHRINK = 0.9


class Discharge:
    """A section with no supply stays under a ceiling that only falls, and is low after `settle`.

    While a node's voltage moves, capacitors give or take current that no sensor sees, so its balances
    are suspended, and what is claimed of its loads and of a converter's regulation.
    """

    def __init__(self, network: Network) -> None:
        self._rows, self._circuit = network.rows, network.circuit
        nominal = self._circuit.nominal
        rows = self._rows
        regulated = (rows.law == Law.SUPPLY) & [
            self._circuit.node_units[node].kind == "converter" for node in rows.node.tolist()
        ]
        self._balances = np.flatnonzero(
            rows.of(Law.LINE_BALANCE, Law.BAR_BALANCE, Law.TAP, Law.IDLE, Law.LOAD) | regulated
        )
        self._balance_nodes = self._rows.node[self._balances]
        self._moving = np.maximum(_MOVING * nominal, 8 * self._rows.typical_noise[VOLTS])
        span = min(ceil(_SECONDS_COMPARED / network.topology.period), _MOST_FRAMES_COMPARED)
        self._recent_volts: deque[Floats] = deque([np.full(len(nominal), np.nan)], maxlen=span)
        self._label = np.zeros(len(nominal), dtype=np.intp)
        self._ceiling = np.full(1, np.inf)
        self._deadline = np.full(1, np.inf)
        self.draining = np.zeros(0, dtype=np.intp)
        """Nodes that a fault seems to have cut off, although the equations do not count on it."""
        self._dead = self._anchors = np.zeros(0, dtype=np.intp)

    def reconfigure(self, time: float, islands: Islands) -> None:
        """Sections that merge take the higher ceiling and the later deadline."""
        nominal = self._circuit.nominal
        # A converter keeps its output up until its input has drained.
        settle = self._circuit.settle * (1 + islands.behind_converter)
        ceiling = np.minimum(self._ceiling[self._label], _JUST_CUT_OFF * nominal)
        deadline = np.minimum(self._deadline[self._label], time + settle)
        self._label = islands.label
        self._ceiling, self._deadline = np.zeros(islands.count), np.full(islands.count, -np.inf)
        np.maximum.at(self._ceiling, self._label, np.where(islands.supplied, np.inf, ceiling))
        np.maximum.at(self._deadline, self._label, np.where(islands.supplied, np.inf, deadline))
        self._dead = np.flatnonzero(np.isfinite(self._ceiling))
        self._anchors = islands.first_nodes[self._dead]

    def restart(self, time: float, islands: Islands) -> None:
        """After a gap in the data, any section may have been charged unseen."""
        self._ceiling[:], self._deadline[:] = np.inf, np.inf
        self.reconfigure(time, islands)

    def evaluate(self, time: float, state: Floats, slack: Floats) -> None:
        volts = state[: self._circuit.node_count]
        before = self._recent_volts[0]
        self._recent_volts.append(volts)
        unsteady = np.abs(volts - before) > self._moving
        if len(self._dead):
            nominal, ceiling = self._circuit.nominal[self._anchors], self._ceiling[self._dead]
            # Above its ceiling but falling: a switch closed unseen between two frames, and charged it.
            recharged = (volts[self._anchors] > ceiling) & (
                before[self._anchors] - volts[self._anchors] > self._moving[self._anchors]
            )
            if recharged.any():
                ceiling = np.where(recharged, before[self._anchors], ceiling)
                self._deadline[self._dead[recharged]] = time + self._circuit.settle[self._anchors[recharged]]
            settled = _SETTLED * nominal
            ceiling = np.where(time >= self._deadline[self._dead], np.minimum(ceiling, settled), ceiling)
            slack[self._rows.first_dead + self._anchors] = ceiling + _ALWAYS_ALLOWED * nominal
            reading = np.maximum(np.abs(volts[self._anchors]), _FASTEST_SHRINK * ceiling)
            self._ceiling[self._dead] = np.fmin(ceiling, reading)
            recent = time < self._deadline[self._dead] + self._circuit.settle[self._anchors]
            if (charged := recent & (ceiling > _DRAINED * nominal)).any():
                unsteady |= np.isin(self._label, self._dead[charged])
        if len(self.draining):
            shares = volts[self.draining] / self._circuit.nominal[self.draining]
            unsteady[self.draining] |= (shares > 3 * _DRAINED) & (shares < LIVE)
        if unsteady.any():
            slack[self._balances[unsteady[self._balance_nodes]]] = SUSPENDED
