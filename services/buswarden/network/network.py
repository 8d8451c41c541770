"""The network model: a circuit, its rows, and the relations that any set of them gives."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from buswarden.network.accuracy import RowAccuracy
from buswarden.network.arrays import Flags, Ints, product, sparse_from_dicts
from buswarden.network.circuit import VOLTS
from buswarden.network.islands import Connectivity
from buswarden.network.relations import Relations
from buswarden.network.rows import Rows

# Patterns of samples and switch positions recur. The cache holds about this many rows in all.
_CACHED_ROWS, _FEWEST_CACHED, _MOST_CACHED = 50_000, 2, 32


@dataclass(frozen=True, slots=True)
class Stamp:
    """How a unit that holds a voltage enters the load flow."""

    node: int
    volts: float
    droop: float
    takes_back: bool = False
    intake: Callable[[float], float] | None = None
    """The watts that it takes at its input to give so many. Both are negative when power flows back."""


class Network:
    def __init__(self, rows: Rows, stamps: list[Stamp]) -> None:
        """`stamps` follow `Circuit.switchable`."""
        self.rows, self.stamps, self.circuit = rows, stamps, rows.circuit
        self.topology, self.connectivity = self.circuit.topology, Connectivity(self.circuit)
        self.declared = RowAccuracy(rows)
        periods = np.array([channel.period or 0.0 for channel in rows.channels])
        self._preference = np.lexsort((self.declared.sigma[: rows.sensor_count], periods))
        behind = [dict.fromkeys(rows.voltages_behind.get(row, ()), 1.0) for row in range(len(rows))]
        self._voltages_behind = sparse_from_dicts(behind, self.circuit.variable_count)
        self._need_voltage = ~rows.of(*(law for law in rows.laws if law.settles_its_voltage))
        self._cache: OrderedDict[bytes, Relations] = OrderedDict()
        self._capacity = int(np.clip(_CACHED_ROWS // max(len(rows), 1), _FEWEST_CACHED, _MOST_CACHED))

    def relations(self, active: Flags) -> Relations:
        key = np.packbits(active).tobytes()
        if key not in self._cache:
            self._cache[key] = self._build(active)
            if len(self._cache) > self._capacity:
                self._cache.popitem(last=False)
        self._cache.move_to_end(key)
        return self._cache[key]

    def curved_rows_resting_on(self, relations: Relations, rows: Ints) -> Ints:
        """Those whose values are worked out from a voltage sensor among these rows."""
        sensors = np.zeros(len(self.rows))
        sensors[rows] = (rows < self.rows.sensor_count) & (self.rows.dimension[rows] == VOLTS)
        return np.flatnonzero(product(self._voltages_behind, product(relations.solution_magnitude, sensors)))

    def bounds_resting_on(self, relations: Relations, rows: Ints) -> Ints:
        """The inequalities whose ends were chosen by any of these rows."""
        bounds = self.rows.bounds
        return bounds[np.diff(relations.errors[bounds][:, rows].indptr) > 0] if len(bounds) else bounds

    def _build(self, active: Flags) -> Relations:
        """A curved row is dropped where only curved rows could give the voltage that it needs."""
        while True:
            relations = Relations(self.declared, self._preference, active.copy())
            leaning = product(relations.solution_magnitude, self.rows.curved.astype(float)) > 0
            unknown = (leaning | ~relations.observable).astype(float)
            baseless = active & self._need_voltage & (product(self._voltages_behind, unknown) > 0)
            if not baseless.any():
                return relations
            active = active & ~baseless
