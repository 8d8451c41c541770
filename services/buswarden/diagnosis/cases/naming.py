"""Keep a sensor fault's name, size and wording up to date, without flitting between names."""

from math import sqrt

import numpy as np

from buswarden.diagnosis.cases.course import Course, course_of
from buswarden.diagnosis.cases.readout import Readout, Sample
from buswarden.diagnosis.cases.recovery import looks_healthy
from buswarden.diagnosis.cases.repeats import Repeats
from buswarden.diagnosis.hypotheses.sensor import biased, noisy
from buswarden.diagnosis.hypotheses.unexplained import SYMBOLS
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, figure

_FEWEST, _FEWEST_TO_OUTGROW_NOISE, _SAMPLES_IN_A_SIGMA, _KEPT_AFTER_A_CHANGE = 3, 9, 64, 5
_EPISODES_WHEN_INTERMITTENT = 3


class Naming:
    def __init__(self, model: Model, readout: Readout, repeats: Repeats, episode: int) -> None:
        """`episode` counts how often this sensor has failed lately."""
        self._model, self._readout, self._repeats = model, readout, repeats
        self._keeps_returning = episode >= _EPISODES_WHEN_INTERMITTENT

    def renamed(self, old: Explanation) -> Explanation:
        readout = self._readout
        course = self._stuck(old) or self._course(old)
        if course is None:
            return old
        if course.outdated:
            readout.keep_only(_KEPT_AFTER_A_CHANGE)
            return old
        summary = _describe(old.location, course, SYMBOLS[self._model.rows.dimension[readout.row]])
        return old._replace(kind=course.kind, size=course.size, error=course.error_now, summary=summary)

    def _stuck(self, old: Explanation) -> Course | None:
        """A repeated value is stuck only if noise, or the truth, should have moved it."""
        repeats, errors = (
            self._repeats,
            [sample.error for sample in self._readout.recent(self._repeats.count)],
        )
        if repeats.reading is None or not errors:
            return None
        still = old.kind == "sensor_stuck" and repeats.reading == old.size
        truth_moved = max(errors) - min(errors) > 8 * self._readout.noise
        if still or (len(errors) >= _FEWEST and (truth_moved or repeats.reading == 0 or repeats.defy_noise)):
            return Course("sensor_stuck", repeats.reading, errors[-1])
        return None

    def _course(self, old: Explanation) -> Course | None:
        readout, samples = self._readout, self._samples_before_any_repair(old)
        if len(samples) < _FEWEST:
            return None
        course = course_of(
            samples, readout.creep, readout.noise, self._own_noise, from_the_start=self._repeats.no_past
        )
        if course.kind == "sensor_intermittent":
            return course
        if old.kind == "sensor_noise":
            outgrown = len(samples) >= _FEWEST_TO_OUTGROW_NOISE and abs(course.error_now) > (old.size or 0.0)
            return course if outgrown else self._as_noise(samples)
        if self._keeps_returning or old.kind == "sensor_intermittent":
            errors = [sample.error for sample in samples if not looks_healthy(readout, sample)]
            if errors and np.std(errors) < 3 * readout.noise:
                return Course("sensor_intermittent", offset := float(np.median(errors)), offset)
        least = samples[-1].tolerance + 3 * readout.noise_of_mean(len(samples))
        return None if course.kind == "sensor_bias" and abs(course.size) < least else course

    def _samples_before_any_repair(self, old: Explanation) -> list[Sample]:
        """Samples that may be the start of a repair would only blur the fault."""
        readout, samples = self._readout, list(self._readout.samples)
        if old.kind == "sensor_stuck" or abs(old.error) > 6 * readout.noise + samples[-1].tolerance:
            while samples and looks_healthy(readout, samples[-1]):
                samples.pop()
            return samples
        fading = abs(np.mean([sample.error for sample in samples[-_FEWEST:]])) < abs(old.error) / 2
        return [] if fading else samples

    def _as_noise(self, samples: list[Sample]) -> Course:
        variance = float(np.var([sample.error for sample in samples[-_SAMPLES_IN_A_SIGMA:]], ddof=1))
        return Course(
            "sensor_noise", sqrt(max(variance - self._readout.noise**2, 0) + self._own_noise**2), 0.0
        )

    @property
    def _own_noise(self) -> float:
        return self._model.noise.sigma.item(self._readout.row)


def _describe(name: str, course: Course, symbol: str) -> str:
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
