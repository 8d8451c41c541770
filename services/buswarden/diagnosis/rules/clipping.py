"""A reading at an end of its range says only "at least" or "at most"."""

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.meters.sampling import Sampled
from buswarden.diagnosis.rules.witness import errors_of
from buswarden.network.arrays import Flags, Floats
from buswarden.network.rows import Rows


class Clipping:
    """A one-way meter is one whose range ends at zero."""

    def __init__(self, rows: Rows) -> None:
        ends = [channel.range or (-np.inf, np.inf) for channel in rows.channels]
        self.low, self.high = np.array(ends, dtype=float).reshape(-1, 2).T.copy()
        self._declared = np.isfinite(self.low)
        widths = np.where(self._declared, self.high - self.low, 0.0)
        self._rounding = np.array([channel.resolution / 2 for channel in rows.channels]) + 1e-6 * widths
        self._one_way = np.array([bool(channel.one_way) for channel in rows.channels], dtype=bool)
        self._fine = np.array([not (channel.range or channel.is_coarse) for channel in rows.channels], bool)
        self._least = np.array([it.offset + priors.MOVEMENT_SIGMAS * it.noise for it in rows.channels])
        self._last, self._largest = np.full(len(ends), np.nan), np.zeros(len(ends))
        self.at_an_end: Flags = np.zeros(len(ends), dtype=bool)
        self.shown = np.zeros(len(ends), dtype=bool)
        """Whether the others have put the truth beyond the end. Until then a reading may only be resting."""
        self._any: bool | None = None

    def memory(self) -> dict[str, np.ndarray]:
        return {"low": self.low, "high": self.high, "shown": self.shown, "largest": self._largest}

    def learn(self, sensor: int, end: float, is_upper: bool) -> None:
        (self.high if is_upper else self.low)[sensor], self._any = end, True

    def clipped(self, earlier: Scan | None, sampled: Sampled, signs: Floats) -> Flags | None:
        """The sensors to do without. One stays in where the others put the truth inside its range."""
        readings, sizes = sampled.readings, np.abs(sampled.readings)
        if earlier and np.count_nonzero(again := (sizes == self._largest) & self._fine):
            self._find_ends(earlier, sampled, again & (sizes > self._least))
        self._last, self._largest = readings, np.fmax(self._largest, sizes)
        if self._any is None:
            self._any = bool(np.isfinite([self.low, self.high]).any() or self._one_way.any())
        if not self._any:
            return None
        # The last step to the end may be too small to be reported.
        near = self._rounding if sampled.slack is None else self._rounding + sampled.slack
        self.at_an_end = (readings >= self.high - near) | (readings <= self.low + near) | self._one_way
        if not np.count_nonzero(self.at_an_end):
            return None
        # The first clear reading of a one-way sensor shows which way that is.
        self.low[self._one_way & (readings > self._least)] = self.high[
            self._one_way & (readings < -self._least)
        ] = 0.0
        self._one_way &= ~(sizes > self._least)
        self.low[~self._declared & (readings < self.low - self._least * (self.low == 0))] = -np.inf
        self.high[~self._declared & (readings > self.high + self._least * (self.high == 0))] = np.inf
        side = 1 * ((readings >= self.high - near) | self._one_way) - 1 * (readings <= self.low + near)
        self.at_an_end = side != 0
        if earlier and len(at_end := np.flatnonzero(side)):
            errors, allowed = errors_of(earlier, readings * signs, at_end, at_end)
            inside = (side * signs)[at_end] * errors
            (
                side[at_end[(inside > allowed) & ~self._one_way[at_end]]],
                self.shown[at_end[inside < -allowed]],
            ) = 0, True
        return side != 0 if side.any() else None

    def _find_ends(self, earlier: Scan, sampled: Sampled, again: Flags) -> None:
        """Noise never gives one value twice, and a sensor seldom freezes at its largest, or in mid-step."""
        readings, history = sampled.readings, earlier.history
        came_back = readings != self._last
        is_new = ~np.isnan(sampled.new_readings()) & (sampled.slack is None or sampled.slack == 0)
        for sensor in np.flatnonzero(again & (came_back | is_new) & ~self.at_an_end).tolist():
            past, value = np.abs(history.values[history.slots(), sensor]), readings[sensor]
            others = past[past < abs(value)]
            changes = others[1:][np.diff(others) != 0]
            if came_back[sensor]:
                shown = len(np.unique(changes)) >= (1 - priors.NEWS_SIZE_SHARE) * len(changes) > 0
            else:
                lively = len(changes) > max(len(others) / 2, priors.BASELINE_SAMPLES)
                shown = lively and abs(value) > others.max() + self._least[sensor]
            if shown:
                self.learn(sensor, value, value > 0)
