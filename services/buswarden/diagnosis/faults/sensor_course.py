"""Name a sensor fault from the time course of its error."""

from math import copysign
from typing import NamedTuple

import numpy as np

from buswarden.diagnosis.findings import Explanation, figure, physical_size
from buswarden.diagnosis.health.row_error import Series
from buswarden.messages.events import FaultKind
from buswarden.network.arrays import Flags, Floats, median, median_of_three
from buswarden.network.rows import Rows
from buswarden.topology.channels import SYMBOLS

_CLEAR_SIGMAS = 5.0
_NOISY_RATIO, NOISE_SAMPLES = 2.0, 64
_TREND_SAMPLES = 5
_DRIFTED_SHARE = 0.25
_WRONG_FACTORS = (-1.0, 1e3, -1e3, 1e-3, 1e6)


class SensorCourse(NamedTuple):
    kind: FaultKind
    size: float
    error_now: float
    outdated: bool = False
    """The latest samples have left this course."""

    def worded(self, rows: Rows, old: Explanation) -> Explanation:
        channel = rows.channels[old.row or 0]
        size, symbol = physical_size(self.kind, self.size, channel.factor), SYMBOLS[channel.measure]
        # In words, an error goes the way that the owner sees the reading go.
        shown = size if self.kind == "sensor_noise" else copysign(1.0, channel.scale) * size
        amount, allowed = f"{figure(shown)} {symbol}", "the other sensors imply"
        if self.kind == "sensor_noise":
            does = f"has {amount} of noise, while the sensors around it agree"
        elif self.kind == "sensor_drift":
            does = f"drifts by {amount} a second from what {allowed}"
        elif self.kind == "sensor_intermittent":
            does = f"keeps jumping by {amount} and back"
        elif self.kind == "sensor_bias":
            does = f"reads {figure(abs(size))} {symbol} {'more' if shown > 0 else 'less'} than {allowed}"
        elif abs(size + 2) < 0.2:
            does = "reads backwards: if it is wired that way, give it a `scale` of -1"
        else:
            hint = "" if 0.01 < abs(size + 1) < 100 else ": if it is in another unit, give it a `scale`"
            does = f"reads {figure(size + 1)} times the true value{hint}"
        return old._replace(
            kind=self.kind, size=self.size, error=self.error_now, summary=f"{old.location} {does}"
        )


def is_wrong_factor(factor: float) -> bool:
    """Whether a reading so many times the truth is wired backwards, or in another unit."""
    return any(abs(factor / wrong - 1) < 0.1 for wrong in _WRONG_FACTORS)


def course_of(
    series: Series, unmoved_at: float | None, noise: float, own_noise: float, *, from_the_start: bool
) -> SensorCourse:
    """`noise` is that of the error, of which `own_noise` is the healthy sensor's part."""
    clock, errors, tolerance, readings = series.time, series.error, series.tolerance, series.reading
    truth = readings - errors
    if from_the_start and abs(median(truth)) > 2 * _CLEAR_SIGMAS * noise:
        factor = median(readings / np.where(truth == 0, np.inf, truth))
        if is_wrong_factor(factor):
            return SensorCourse("sensor_scale", factor - 1, float(errors[-1]))
    faulty = np.abs(errors) > tolerance + 3 * noise
    if offset := _two_levels(errors, faulty, noise):
        return SensorCourse("sensor_intermittent", offset, offset)
    # The error of a wrong scale scatters as the truth does.
    unscaled = errors - truth * (truth @ errors) / (truth @ truth + 1e-300)
    if _roughness(unscaled[-NOISE_SAMPLES:]) > _roughness(errors[-NOISE_SAMPLES:]) / 2 and (
        sigma := _scatter(errors[-NOISE_SAMPLES:], readings[-NOISE_SAMPLES:], noise)
    ):
        return SensorCourse("sensor_noise", float(np.sqrt(sigma**2 - noise**2 + own_noise**2)), 0.0)
    errors, truth = median_of_three(errors), median_of_three(truth)
    if unmoved_at is not None and unmoved_at < clock[0] - np.ptp(clock):
        # A fault that crept up started from nothing, at a time that is known about as well as all the rest.
        clock, errors, truth = (
            np.append(np.full(len(clock), first), rest)
            for first, rest in (
                (unmoved_at, clock),
                (np.sign(errors[0]) * noise / 2, errors),
                (truth[0], truth),
            )
        )
    return _steady_course(clock - clock[-1], errors, truth, noise, median(tolerance))


def _two_levels(errors: Floats, faulty: Flags, noise: float) -> float | None:
    """The offset, if the error keeps going back and forth between it and nothing."""
    if np.count_nonzero(faulty) < 4:
        return None
    offset = median(errors[faulty])
    on, off = np.abs(errors - offset) < 3 * noise + 0.03 * abs(offset), np.abs(errors) < abs(offset) / 3
    returns = int((np.diff(on[on | off].astype(int)) > 0).sum())
    apart = abs(offset) > 6 * noise and np.mean(on | off) > 0.93
    return offset if apart and returns >= 2 and off.mean() > 0.15 else None


def _scatter(errors: Floats, readings: Floats, noise: float) -> float | None:
    if len(errors) < _TREND_SAMPLES:
        return None
    # The error also scatters when the sensor is smooth and the truth is not.
    rough = min(_roughness(errors), 1.5 * _roughness(readings))
    return (
        max(float(np.std(errors, ddof=1)), rough)
        if rough > _NOISY_RATIO * noise * (1 + 2 / np.sqrt(len(errors)))
        else None
    )


def _roughness(series: Floats) -> float:
    steps = np.diff(series)
    return median(np.abs(steps - median(steps))) / 0.954


def _steady_course(
    ages: Floats, errors: Floats, truth: Floats, noise: float, tolerance: float
) -> SensorCourse:
    offset = float(errors.sum()) / len(errors)
    if len(errors) < _TREND_SAMPLES:
        return SensorCourse("sensor_bias", offset, offset)
    kind: FaultKind = "sensor_bias"
    size, fitted = offset, np.full(len(errors), offset)
    to_beat = float(((errors - offset) ** 2).sum()) - (_CLEAR_SIGMAS * noise) ** 2
    inner = slice(1, -1)
    centred = ages - ages[inner].mean()
    slope = float(centred[inner] @ errors[inner] / max(float(centred[inner] @ centred[inner]), 1e-300))
    ratio = float(truth @ errors / max(float(truth @ truth), 1e-300))
    shapes: list[tuple[FaultKind, float, Floats]] = [
        ("sensor_drift", slope, errors[inner].mean() + slope * centred),
    ]
    # The truth is known through the same noise as the error, which alone would make them move together.
    if np.ptp(truth) > 2 * _CLEAR_SIGMAS * noise:
        shapes.insert(0, ("sensor_scale", ratio, ratio * truth))
    for name, parameter, shape in shapes:
        misfit = float(((errors - shape) ** 2).sum())
        # A bias moves a little with the operating point, which over time can pass for a slope.
        least = max(tolerance / 4, _DRIFTED_SHARE * abs(offset) if name == "sensor_drift" else 0.0)
        if misfit < to_beat and np.ptp(shape) > least:
            kind, size, fitted, to_beat = name, parameter, shape, misfit - 4 * noise**2
    if kind == "sensor_drift":
        # A slope also fits a bias that has stepped, which may be a second sensor's doing.
        at, misfit = _best_step(errors)
        if misfit < to_beat - (_CLEAR_SIGMAS * noise) ** 2:
            offset = float(errors[:at].mean())
            return SensorCourse("sensor_bias", offset, offset, outdated=len(errors) - at >= _TREND_SAMPLES)
    strayed = (errors - fitted)[-_TREND_SAMPLES:]
    limit = _CLEAR_SIGMAS * noise + tolerance + 0.05 * abs(float(fitted[-1]))
    outdated = len(errors) > 2 * _TREND_SAMPLES and max(strayed.min(), -strayed.max()) > limit
    return SensorCourse(kind, size, float(fitted[-1]), bool(outdated))


def _best_step(errors: Floats) -> tuple[int, float]:
    """The sample at which a second level would best begin, and the squares that two levels leave."""
    centred, before = errors - errors.mean(), np.arange(1, len(errors))
    explained = centred.cumsum()[:-1] ** 2 * len(errors) / (before * before[::-1])
    return int(explained.argmax()) + 1, float(centred @ centred - explained.max())
