"""A device that restarts, or has not started yet, sends zeros for everything."""

import numpy as np

from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.rules.witness import errors_of
from buswarden.network.arrays import Flags, Floats, Ints, filled, indices
from buswarden.network.circuit import AMPERES, VOLTS
from buswarden.network.rows import Rows
from buswarden.network.wiring import Contact, Gap

_FLOWING_SIGMAS = 10.0


class ZeroTest:
    """A unit that has really lost its power may read exactly zero too, so the others must contradict it."""

    def __init__(self, rows: Rows, unit_of: Ints) -> None:
        self._unit_of, self._units = unit_of, [unit.id for unit in rows.circuit.topology.units]
        self._unit_of_sensor, dimension = unit_of[rows.channel_of], rows.dimension[: rows.sensor_count]
        self._voltmeters = rows.channel_of[dimension == VOLTS]
        several = (
            np.bincount(unit_of, [not c.optional for c in rows.circuit.topology.channels], len(self._units))
            > 1
        )
        self._testable = several & (np.bincount(unit_of[self._voltmeters], minlength=len(several)) > 0)
        self._switch_rows: dict[str, list[int]] = {unit: [] for unit in self._units}
        for row in np.flatnonzero(rows.of(Contact, Gap)).tolist():
            self._switch_rows[rows[row].unit].append(row)
        self._zeroed = np.zeros(len(several), dtype=bool)

    def units(self, earlier: Scan | None, samples: Floats) -> Flags | None:
        """Those whose zeros are no measurement, if any."""
        if np.count_nonzero(samples[self._voltmeters]) == len(self._voltmeters):
            self._zeroed.fill(False)
            return None
        count = len(self._units)
        heard = np.bincount(self._unit_of, ~np.isnan(samples), count)
        zeros = self._testable & (heard > 1) & (np.bincount(self._unit_of, samples == 0, count) == heard)
        for unit in zeros.nonzero()[0].tolist():
            zeros[unit] = earlier is not None and self._is_contradicted(earlier, samples, unit, zeros)
        self._zeroed = np.where(heard > 0, zeros, self._zeroed)
        return zeros if np.count_nonzero(zeros) else None

    def _is_contradicted(self, earlier: Scan, samples: Floats, unit: int, zeros: Flags) -> bool:
        rows, sensors = earlier.rows, (self._unit_of_sensor == unit).nonzero()[0]
        readings = np.where(np.isnan(new := samples[rows.channel_of]), earlier.sampled.readings, new)
        readings[sensors] = 0.0
        unheard = [*self._switch_rows[self._units[unit]], *zeros[self._unit_of_sensor].nonzero()[0].tolist()]
        errors, allowed = errors_of(earlier, readings, sensors, indices(unheard))
        if not np.count_nonzero(wrong := np.abs(errors) > allowed) or self._zeroed[unit]:
            return bool(np.count_nonzero(wrong))
        ammeters = rows.dimension[sensors] == AMPERES
        # A line that breaks leaves its far end dead too, but then its current has stopped.
        flowed = np.abs(earlier.sampled.readings[sensors]) > _FLOWING_SIGMAS * earlier.accuracy.noise[sensors]
        stopped = (ammeters & flowed & ~np.isnan(errors)).any() and not wrong[ammeters].any()
        # One reading that falls to zero among others that rest there is that sensor's matter.
        fell = int((filled(earlier.sampled.samples[self._unit_of == unit]) != 0).sum())
        if fell < 2:
            return bool(wrong.sum() > 1 and wrong[ammeters].any())
        return bool(wrong[ammeters].any() or not stopped)
