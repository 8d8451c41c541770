"""Which of the units that conduct one way do so in a load flow."""

import numpy as np
from scipy.sparse import diags_array

from buswarden.network.arrays import Flags, Floats, Ints, Sparse, indices, sparse_from_dicts
from buswarden.network.circuit import Valve, combine

_OHMS, _BACKWARD_AMPERES = 1e-5, 1e-6


class Conduction:
    """A valve that conducts is its drop behind next to no resistance. Arrays are by valve."""

    def __init__(self, valves: list[Valve], able: Flags, supplied: Flags, bus_of: Ints, buses: int) -> None:
        self._starts, self._ends = indices(v.start for v in valves), indices(v.end for v in valves)
        self._drops = np.array([sum(valve.drops) / 2 for valve in valves])
        pairs = bus_of[np.c_[self._starts, self._ends]].tolist()
        self._incidence = sparse_from_dicts([combine((1, {a: 1.0}), (-1, {b: 1.0})) for a, b in pairs], buses)
        self._fed: Flags = supplied[self._starts] & able
        self.conducting, self.amperes = self._fed, np.zeros(len(valves))

    def with_conductances(self, matrix: Sparse) -> Sparse:
        if not self.conducting.any():
            return matrix
        return matrix + self._incidence.T @ diags_array(self.conducting / _OHMS) @ self._incidence

    def with_drops(self, injected: Floats) -> Floats:
        """Amperes into each bus."""
        if not self.conducting.any():
            return injected
        return np.asarray(injected + (self.conducting * self._drops / _OHMS) @ self._incidence)

    def follow(self, volts: Floats) -> None:
        pushed = (volts[self._starts] - volts[self._ends] - self._drops) / _OHMS
        self.amperes, self.conducting = pushed * self.conducting, self._fed & (pushed > -_BACKWARD_AMPERES)
