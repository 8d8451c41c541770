"""A channel that is copied or computed from others is no witness to them."""

import numpy as np

from buswarden.diagnosis import priors
from buswarden.network.arrays import Flags, Floats, Ints, filled
from buswarden.network.rows import Rows


class Copies:
    """One that has equalled another through many turns of its noise is a copy, until the two part."""

    def __init__(self, rows: Rows) -> None:
        self._declared = np.array([bool(channel.derived) for channel in rows.channels], dtype=bool)
        self._undeclared = np.array([channel.derived is None for channel in rows.channels], dtype=bool)
        self._pairs: tuple[np.ndarray, np.ndarray] | None = None
        """The sensors that have always equalled an earlier one, and those."""
        self._last, self._step, self.turns = np.zeros((3, rows.sensor_count))
        self.derived: Flags | None = self._declared if self._declared.any() else None

    def observe(self, readings: Floats) -> Ints:
        """Returns the sensors that are now found to have agreed only with themselves."""
        if self._pairs is None:
            _, first, group = np.unique(readings, return_index=True, return_inverse=True, equal_nan=False)
            later = np.flatnonzero((first[group] != np.arange(len(readings))) & self._undeclared)
            self._pairs = later, first[group][later]
        copies, originals = self._pairs
        if len(copies):
            step = filled(readings - self._last)
            self.turns += step * self._step < 0
            self._last, self._step = readings, np.where(step != 0, step, self._step)
            equal = ~(np.abs(readings[copies] - readings[originals]) > 0)
            self._pairs, derived = (copies[equal], originals[equal]), self._declared.copy()
            derived[copies[equal]] = self.turns[copies[equal]] >= priors.RECENT_SAMPLES
            is_new = derived if self.derived is None else derived & ~self.derived
            self.derived, originals = derived if derived.any() else None, originals[is_new[copies]]
        return originals
