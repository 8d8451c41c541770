"""The sequential filter on an excluded sensor: it names the fault, sizes it and lets the sensor back in."""

from dataclasses import replace
from math import isnan, sqrt

import numpy as np

from buswarden.diagnosis.cases.course import Course, course_of
from buswarden.diagnosis.cases.readout import Readout
from buswarden.diagnosis.cases.recovery import has_recovered, is_quiet, looks_healthy
from buswarden.diagnosis.cases.row_watch import excess_of
from buswarden.diagnosis.hypotheses.sensor import biased, noisy
from buswarden.diagnosis.hypotheses.unexplained import SYMBOLS
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, figure

_EPISODES_WHEN_INTERMITTENT, _INTERMITTENT_HOLD = 3, 30.0
_REPEATS_WHEN_STUCK, _MOVES_WHEN_FREE = 3, 3
_QUIET_AFTER_NOISE, _QUIET_AFTER_LOUD_NOISE = (20, 1.4), (10, 2.0)


class SensorWatch:
    def __init__(self, model: Model, explanation: Explanation, readout: Readout, episode: int) -> None:
        """`episode` counts how often this sensor has failed lately."""
        row, onset = readout.row, readout.onset
        self._model, self.explanation, self._row, self._episode = model, explanation, row, episode
        self.readout = readout
        slots = model.history.slots()
        frames, past = model.history.frames[slots], model.history.values[slots, row]
        before = past[(frames < (onset or 0)) & ~np.isnan(past)]
        self._from_the_start = onset is not None and len(before) < 2
        self._was_lively = len(before) > 3 and bool(np.mean(np.diff(before) != 0) > 0.5)
        since = past[(frames >= (model.frame if onset is None else onset)) & ~np.isnan(past)]
        stuck_at = explanation.size if explanation.kind == "sensor_stuck" else None
        self._reading = float(since[-1]) if len(since) else stuck_at
        self._repeats = int(np.cumprod(since[::-1] == self._reading).sum())
        self._frame, self._moves, self._seen = model.frame if onset is not None else -1, 0, 0
        self._faulty_at = model.clock

    def is_repaired(self, *, doubted: bool) -> bool:
        readout = self.readout
        self._count_repeats()
        if not readout.observe():
            return (self._moves >= _MOVES_WHEN_FREE and not readout.available) or (
                doubted and self.explanation.kind != "sensor_stuck"
            )
        self._seen += 1
        if looks_healthy(readout, readout.samples[-1]):
            if self._behaves(doubted):
                return True
        else:
            self._faulty_at = self._model.clock
        if self._seen <= 8 or self._seen % (4 if self._seen < 64 else 16) == 0:
            self._rename()
        return False

    def statistic(self) -> float | None:
        return excess_of(self.readout)

    def _count_repeats(self) -> None:
        reading = float(self._model.values[self._row])
        if isnan(reading) or self._frame == self._model.frame:
            return
        self._repeats = self._repeats + 1 if reading == self._reading else 1
        self._reading = reading
        left = self.explanation.kind == "sensor_stuck" and reading != self.explanation.size
        self._moves = self._moves + 1 if left else 0

    def _behaves(self, doubted: bool) -> bool:
        readout, fault = self.readout, self.explanation
        size, latest = fault.size or 0.0, readout.samples[-1]
        if fault.kind == "sensor_stuck":
            return self._moves >= _MOVES_WHEN_FREE and is_quiet(readout)
        if fault.kind == "sensor_noise":
            count, limit = _QUIET_AFTER_LOUD_NOISE if size > 8 * readout.noise else _QUIET_AFTER_NOISE
            excess = [max(abs(sample.error) - sample.tolerance, 0) for sample in readout.recent(count)]
            return len(excess) == count and sqrt(np.mean(np.square(excess))) < min(
                limit * readout.noise, size / 3
            )
        if doubted and is_quiet(readout):
            return True
        if fault.kind == "sensor_intermittent" and self._model.clock - self._faulty_at < _INTERMITTENT_HOLD:
            return False
        return has_recovered(
            readout, size * (latest.value - latest.error) if fault.kind == "sensor_scale" else fault.error
        )

    def _rename(self) -> None:
        readout, old = self.readout, self.explanation
        if course := self._stuck() or self._course():
            if course.outdated:
                recent = readout.recent(5)
                readout.samples.clear()
                readout.creep.clear()
                readout.samples.extend(recent)
                return
            symbol = SYMBOLS[self._model.rows.dimension[self._row]]
            summary = describe(old.location, course, symbol)
            self.explanation = replace(
                old, kind=course.kind, size=course.size, error=course.error_now, summary=summary
            )

    def _stuck(self) -> Course | None:
        """A repeated value is stuck only if noise, or the truth, should have moved it."""
        if self._reading is None:
            return None
        recent, kind = self.readout.recent(self._repeats), self.explanation.kind
        if kind == "sensor_stuck" and self._reading == self.explanation.size:
            return Course(kind, self._reading, recent[-1].error if recent else 0.0)
        if self._repeats < _REPEATS_WHEN_STUCK or len(recent) < _REPEATS_WHEN_STUCK:
            return None
        truth_moved = np.ptp([sample.error for sample in recent]) > 8 * self.readout.noise
        channel = self._model.rows[self._row].channel
        fine = channel is not None and channel.resolution <= channel.noise / 10
        if (
            truth_moved
            or self._reading == 0
            or (self._was_lively and (fine or self._repeats >= 2 * _REPEATS_WHEN_STUCK))
        ):
            return Course("sensor_stuck", self._reading, recent[-1].error)
        return None

    def _course(self) -> Course | None:
        readout, model, old = self.readout, self._model, self.explanation
        samples = list(readout.samples)
        # Samples that may be the start of a repair would only blur the fault.
        if abs(old.error) > 6 * readout.noise + samples[-1].tolerance or old.kind == "sensor_stuck":
            while samples and looks_healthy(readout, samples[-1]):
                samples.pop()
        elif abs(np.mean([sample.error for sample in samples[-3:]])) < abs(old.error) / 2:
            return None
        if len(samples) < 3:
            return None
        own_noise = float(model.rows.noise[self._row] * model.noise_scale[model.rows.dimension[self._row]])
        course = course_of(
            samples, readout.creep, readout.noise, own_noise, from_the_start=self._from_the_start
        )
        if old.kind == "sensor_noise" and course.kind != "sensor_intermittent":
            settled = (
                course.kind != "sensor_noise"
                and abs(course.error_now) > (old.size or 0.0)
                and len(samples) > 8
            )
            scatter = float(np.std([sample.error for sample in samples[-64:]], ddof=1))
            return (
                course
                if settled
                else Course(
                    "sensor_noise",
                    max(scatter**2 - readout.noise**2 + own_noise**2, own_noise**2) ** 0.5,
                    0.0,
                )
            )
        if course.kind != "sensor_intermittent" and (
            self._episode >= _EPISODES_WHEN_INTERMITTENT or old.kind == "sensor_intermittent"
        ):
            errors = [sample.error for sample in samples if not looks_healthy(readout, sample)]
            if errors and np.std(errors) < 3 * readout.noise:
                return Course("sensor_intermittent", float(np.median(errors)), float(np.median(errors)))
        vanishing = course.kind == "sensor_bias" and abs(course.size) < samples[
            -1
        ].tolerance + 3 * readout.noise_of_mean(len(samples))
        return None if vanishing else course


def describe(name: str, course: Course, symbol: str) -> str:
    size = course.size
    if course.kind == "sensor_stuck":
        return f"{name} is stuck at {figure(size)} {symbol}"
    if course.kind == "sensor_noise":
        return noisy(name, size, symbol)
    if course.kind == "sensor_drift":
        return f"{name} drifts by {figure(size)} {symbol} a second from what the rest of the network allows"
    if course.kind == "sensor_intermittent":
        return f"{name} keeps jumping by {figure(size)} {symbol} and back"
    if course.kind == "sensor_scale":
        if abs(size + 2) < 0.2:
            return f"{name} reads backwards: if it is wired that way, give it a `scale` of -1"
        hint = ": if it is in another unit, give it a `scale`" if not 0.01 < abs(size + 1) < 100 else ""
        return f"{name} reads {figure(size + 1)} times the true value{hint}"
    return biased(name, size, symbol)
