"""Whether each valve conducts or blocks, going by the readings around it."""

from typing import NamedTuple

import numpy as np

from buswarden.network.accuracy import RowAccuracy
from buswarden.network.arrays import Floats, Ints, indices
from buswarden.network.circuit import Circuit, Mode
from buswarden.network.relations import Relations

# The gap between them keeps a mode from flickering. They include calibration error.
CLEAR_SIGMAS, _STILL_CLEAR_SIGMAS = 4.0, 3.0


class ValveReadings(NamedTuple):
    """By valve, counted the way that it conducts. A figure that only a rating gives has no sigma."""

    amperes: Floats
    ampere_sigma: Floats
    volts: Floats
    """Across it, less what its resistance explains."""
    volt_sigma: Floats


class ModeInference:
    """A valve takes the mode that it ought to be in, so that a failed one breaks that mode's law.

    It ought to conduct when current flows forwards or more than its drop stands across it, and to block
    when current flows backwards or far less than its drop does. Near the hand-over neither law is claimed.
    Where current and voltage contradict each other one may be misread, so the mode stays as it was.
    """

    def __init__(self, circuit: Circuit) -> None:
        valves = circuit.valves
        self._variables = indices(v for it in valves for v in (it.start, it.end, it.current)).reshape(-1, 3).T
        self._least, self._most = np.array([valve.drops for valve in valves]).reshape(-1, 2).T
        self._ohms = np.array([valve.ohms for valve in valves])
        self._known_for: tuple[Relations, RowAccuracy] | None = None

    def read(self, relations: Relations, accuracy: RowAccuracy, state: Floats, ways: Ints) -> ValveReadings:
        if self._known_for != (relations, accuracy):
            start, end, current = relations.sigmas(accuracy)[self._variables]
            self._known_for, self._sigmas = (relations, accuracy), (current, np.hypot(start, end))
        start, end, current = state[self._variables]
        across = start - end - self._ohms * np.where(current == current, current, 0.0)
        return ValveReadings(ways * current, self._sigmas[0], ways * across, self._sigmas[1])

    def modes(self, seen: ValveReadings, ways: Ints, before: Ints) -> Ints:
        flow = seen.amperes / seen.ampere_sigma
        pushed = np.fmax(flow, (seen.volts - self._most) / seen.volt_sigma)
        held_back = np.fmax(-flow, (self._least / 2 - seen.volts) / seen.volt_sigma)
        # As in most frames, what each valve was doing is still clear.
        unclear = np.where(np.fmax(pushed, held_back) > CLEAR_SIGMAS, 0.0, np.inf)
        if (before.choose((held_back, pushed, unclear)) > _STILL_CLEAR_SIGMAS).all():
            return before
        conducts = pushed > np.where(before == Mode.CONDUCTING, _STILL_CLEAR_SIGMAS, CLEAR_SIGMAS)
        blocks = held_back > np.where(before == Mode.BLOCKING, _STILL_CLEAR_SIGMAS, CLEAR_SIGMAS)
        modes = np.where(conducts, Mode.CONDUCTING, np.where(blocks, Mode.BLOCKING, Mode.UNSURE))
        if (torn := conducts & blocks).any():
            backwards = (flow < 0) | (seen.volts < -CLEAR_SIGMAS * seen.volt_sigma)
            first = np.where(backwards, Mode.BLOCKING, Mode.CONDUCTING)
            modes = np.where(torn, np.where(before == Mode.UNSURE, first, before), modes)
        # A sample that is merely absent from this frame changes nothing.
        unread = np.isnan(seen.amperes) & np.isfinite(seen.ampere_sigma)
        unread |= np.isnan(seen.volts) & np.isfinite(seen.volt_sigma)
        return np.where(ways == 0, Mode.UNSURE, np.where(unread & (modes == Mode.UNSURE), before, modes))
