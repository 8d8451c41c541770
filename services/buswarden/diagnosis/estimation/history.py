"""Recent scans, row by row."""

import numpy as np

from buswarden.network.arrays import Floats, Ints

BEFORE_ANY_SCAN = -(10**9)


class History:
    """A ring of scans. Each has, for every row, a value, a slack and a level.

    The slack is how far a healthy row may be off at this operating point. The level is what its
    relative tolerance multiplies: a sensor's reading, or the current through a resistance.
    """

    def __init__(self, depth: int, width: int) -> None:
        self.count = 0
        self._allocate(depth, width)

    def push(
        self, scan: int, time: float, values: Floats, slack: Floats, level: Floats, age: Ints | None = None
    ) -> None:
        slot = self.count % self.depth
        self.values[slot], self.slack[slot], self.level[slot] = values, slack, level
        self.scans[slot], self.times[slot] = scan, time
        if age is not None or self._aged[slot]:
            self.age[slot], self._aged[slot] = 0, age is not None
        if age is not None:
            self.age[slot, : len(age)] = np.minimum(age, 2**14)
        self.count += 1

    def deepen(self, depth: int) -> None:
        slots = self.slots()
        kept = self._tables[:, slots], self.age[slots], self.scans[slots], self.times[slots]
        self._allocate(depth, self.values.shape[1])
        self.count, new = len(slots), slice(len(slots))
        self._tables[:, new], self.age[new], self.scans[new], self.times[new], self._aged[new] = *kept, True

    def _allocate(self, depth: int, width: int) -> None:
        self.depth, self._tables = depth, np.zeros((3, depth, width))
        self.values, self.slack, self.level = self._tables
        self.values.fill(np.nan)
        self._twice_round = np.tile(np.arange(depth), 2)
        self.age = np.zeros((depth, width), dtype=np.int16)
        """For how many scans a sensor's value had been carried."""
        self._aged, self.times = np.zeros(depth, dtype=bool), np.zeros(depth)
        self.scans = np.zeros(depth, dtype=np.intp)
        """The number of the earliest scan that each entry stands for."""

    def slots(self, latest: int | None = None, since: int = BEFORE_ANY_SCAN, before: float = np.inf) -> Ints:
        """Where the latest scans with numbers in this range are stored, oldest first."""
        first = max(self.count - self.depth, 0) % self.depth
        slots = self._twice_round[first : first + min(self.count, self.depth)]
        if since > BEFORE_ANY_SCAN or before < np.inf:
            slots = slots[slice(*self.scans[slots].searchsorted((since, before)))]
        return slots if latest is None else slots[max(len(slots) - latest, 0) :]

    def readings(self, slots: Ints, rows: Ints) -> Floats:
        """A line a scan."""
        return self.values[slots[:, None], rows]

    def samples(self, slots: Ints, rows: Ints) -> Floats:
        """As `readings`, with NaN for one that was only carried."""
        return np.where(self.age[slots[:, None], rows] == 0, self.readings(slots, rows), np.nan)

    def tables(self, slots: Ints, rows: Ints) -> Floats:
        """Values, slack and levels, each as `readings`."""
        return np.moveaxis(self._tables.reshape(3, -1).take(self._places(slots, rows), axis=1).T, -1, 0)

    def ages(self, slots: Ints, rows: Ints) -> np.ndarray:
        return self.age.take(self._places(slots, rows)).T

    def _places(self, slots: Ints, rows: Ints) -> Ints:
        """Transposed, so that each row's past lies together: NumPy is slow along short axes."""
        return np.asarray(np.add.outer(rows.T, slots * self.values.shape[1], order="C"))
