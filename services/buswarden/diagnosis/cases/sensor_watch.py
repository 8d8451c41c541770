"""The sequential filter on an excluded sensor, which lets it back in when it behaves."""

from math import sqrt

import numpy as np

from buswarden.diagnosis.cases.naming import Naming
from buswarden.diagnosis.cases.readout import Readout
from buswarden.diagnosis.cases.recovery import has_recovered, is_quiet, looks_healthy
from buswarden.diagnosis.cases.repeats import Repeats
from buswarden.diagnosis.cases.row_watch import excess_of
from buswarden.diagnosis.model.history import median
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation

_INTERMITTENT_HOLD, _MOVES_WHEN_FREE = 20.0, 3
_READINGS_BEFORE, _CLEAR_JUMP, _SAME_JUMP = 5, 12.0, 3.0
# Samples, and the most that their root mean square may be in sigmas.
_QUIET_AFTER_NOISE, _QUIET_AFTER_LOUD_NOISE = (20, 1.4), (10, 2.0)


class SensorWatch:
    def __init__(self, model: Model, explanation: Explanation, readout: Readout, episode: int) -> None:
        self._model, self.explanation, self.readout = model, explanation, readout
        self._repeats = Repeats(model, readout.row, readout.onset, self._stuck_at)
        self._naming = Naming(model, readout, self._repeats, episode)
        self._moves, self._seen, self._faulty_at = 0, 0, model.clock

    def is_repaired(self, *, doubted: bool) -> bool:
        readout = self.readout
        if self._repeats.update():
            self._moves = 0 if self._stuck_at in (None, self._repeats.reading) else self._moves + 1
        # A reading that stays frozen still shows its fault, unless it rests at zero as healthy ones may.
        doubted &= not self._stuck_at
        if not readout.observe():
            return not readout.available and (
                doubted or self._moves >= _MOVES_WHEN_FREE or self._has_jumped_back()
            )
        if not looks_healthy(readout, readout.samples[-1]):
            self._faulty_at = self._model.clock
        elif self._behaves(doubted):
            return True
        self._seen += 1
        if self._seen <= 8 or self._seen % (4 if self._seen < 64 else 16) == 0:
            self.explanation = self._naming.renamed(self.explanation)
        return False

    def statistic(self) -> float | None:
        return excess_of(self.readout)

    @property
    def _stuck_at(self) -> float | None:
        return self.explanation.size if self.explanation.kind == "sensor_stuck" else None

    def _behaves(self, doubted: bool) -> bool:
        readout, fault = self.readout, self.explanation
        size, latest = fault.size or 0.0, readout.samples[-1]
        if fault.kind == "sensor_noise":
            return self._has_calmed(size)
        if doubted or fault.kind == "sensor_stuck":
            return (doubted or self._moves >= _MOVES_WHEN_FREE) and is_quiet(readout)
        if fault.kind == "sensor_intermittent" and self._model.clock - self._faulty_at < _INTERMITTENT_HOLD:
            return False
        truth = latest.value - latest.error
        return has_recovered(readout, size * truth if fault.kind == "sensor_scale" else fault.error)

    def _has_jumped_back(self) -> bool:
        """With nothing left to compare it with, a jump by just its bias is all there is to go on."""
        model, row, bias = self._model, self.readout.row, self.explanation.error
        noise = model.noise.sigma.item(row)
        slots = model.history.slots(_READINGS_BEFORE + _MOVES_WHEN_FREE)
        if (
            self.explanation.kind != "sensor_bias"
            or abs(bias) < _CLEAR_JUMP * noise
            or model.history.frames[slots[0]] <= model.switched_at
        ):
            return False
        readings = model.history.values[slots, row]
        jumps = readings[_READINGS_BEFORE:] - median(readings[:_READINGS_BEFORE])
        return len(jumps) == _MOVES_WHEN_FREE and bool(
            (np.abs(jumps + bias) < _SAME_JUMP * noise + 0.05 * abs(bias)).all()
        )

    def _has_calmed(self, sigma: float) -> bool:
        noise = self.readout.noise
        count, limit = _QUIET_AFTER_LOUD_NOISE if sigma > 8 * noise else _QUIET_AFTER_NOISE
        excess = [max(abs(sample.error) - sample.tolerance, 0) for sample in self.readout.recent(count)]
        return len(excess) == count and sqrt(np.mean(np.square(excess))) < min(limit * noise, sigma / 3)
