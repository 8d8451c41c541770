"""The series cells of one unit, each against the others: volts apart = offset - resistance * amperes."""

from collections import deque

import numpy as np

from buswarden.diagnosis import priors
from buswarden.network.arrays import Floats, column_medians, median
from buswarden.topology.channels import Channel


class CellStates:
    """Arrays are by cell. What all have in common is the pack's, and is not looked at here."""

    def __init__(self, channels: list[Channel]) -> None:
        self.offset = np.array([cell.offset + cell.resolution / 2 for cell in channels])
        self.gain, self.noise = np.array([(cell.gain, cell.noise) for cell in channels]).T
        self._recent: deque[tuple[float, Floats]] = deque(maxlen=priors.BASELINE_SAMPLES + 1)
        self._steps: deque[tuple[float, Floats]] = deque(maxlen=priors.WINDOW_SAMPLES[1])
        self.usual, self.ohms = np.zeros((2, len(channels)))
        """How far it has lately stood from the middle one, and its resistance beyond theirs."""
        self.resistive = np.zeros(len(channels), dtype=bool)
        """Whether that resistance is clearly there. Of two cells, neither is the odd one out."""

    def observe(self, apart: Floats, amperes: float, least_step: float) -> None:
        """Resistance is read from changes of current, which a cell's charge is too slow to follow."""
        before, earlier = self._recent[-2] if len(self._recent) > 1 else (np.nan, apart)
        self._recent.append((amperes, apart))
        if len(self._recent) <= priors.BASELINE_SAMPLES:
            self.usual = column_medians(np.array([it for _, it in self._recent]))
        self.usual = self.usual + np.minimum(np.maximum(apart - self.usual, -self.noise), self.noise)
        if abs(amperes - before) > least_step:
            self._steps.append((amperes - before, earlier - apart))
            if len(self._steps) >= priors.WINDOW_SAMPLES[1]:
                changes, moves = (np.array(it) for it in zip(*self._steps, strict=True))
                slopes, weights = moves / changes[:, None], changes**2
                self.ohms = column_medians(slopes[weights >= (weight := median(weights)) / 2])
                scatter = column_medians(np.abs(moves - changes[:, None] * self.ohms))
                sigma = 2 * np.maximum(self.noise, scatter) / (weight * len(weights) / 2) ** 0.5
                self.resistive = (self.ohms > priors.SHIFT_SIGMAS * sigma) & (len(apart) > 2)
