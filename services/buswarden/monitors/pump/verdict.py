"""Naming what is wrong with one sensor, from its states."""

import math
from dataclasses import replace

import numpy as np

from buswarden.filters.covariance import Array
from buswarden.messages.events import FaultKind
from buswarden.monitors.base import MonitorFinding, too
from buswarden.monitors.estimates import MAIN_ESTIMATES
from buswarden.monitors.pump.model import BIAS, DRIFT, RATE, SCALE

LEAST = 0.02
"""The smallest error that counts: of the range for an offset, of the reading for a scale."""
_LEAST_SLOPE = 0.001
"""Of the range, a second."""
_SIGMAS, _NOISY = 5.0, 3.0
_SEPARATE = 0.005
"""The sigma of the scale below which it is known apart from the offset."""
UNITS = {"IALPHA": "A", "IBETA": "A"} | MAIN_ESTIMATES["pump"]
INSEPARABLE = "the signal has not varied enough to separate scale from offset"


class SensorErrors:
    """Each figure is a value and its sigma."""

    def __init__(self, state: Array, covariance: Array, signal: float, drift_time: float) -> None:
        def combine(weights: dict[int, float]) -> tuple[float, float]:
            vector = np.array([weights.get(k, 0.0) for k in range(len(state))])
            return float(vector @ state), math.sqrt(abs(vector @ covariance @ vector))

        self.offset = combine({BIAS: 1, DRIFT: 1})
        self.slope = combine({RATE: 1, DRIFT: -1 / drift_time})
        self.scale = combine({SCALE: 1})
        self.total = combine({BIAS: 1, DRIFT: 1, SCALE: signal})
        self.separable = self.scale[1] < _SEPARATE


def erratic(
    column: str, noise: float, usual: float, jumps: float, time: float
) -> tuple[MonitorFinding, float] | None:
    """A sensor that no soft fault describes, from its measured noise and its jumps since the last review."""
    if noise > _NOISY * usual:
        summary = f"{column} has {noise:.3g} {UNITS[column]} of noise, where {usual:.3g} is usual"
        return MonitorFinding(
            "sensor_noise", column, noise, summary, time, "noise", noise / usual, _NOISY
        ), noise / 2
    if jumps >= 2:
        return MonitorFinding(
            "sensor_intermittent", column, None, f"{column} keeps jumping", time, "jumps", jumps, 2
        ), 0.0
    return None


def diagnose(
    column: str, errors: SensorErrors, whole: float, time: float, standing: set[str]
) -> dict[str, tuple[MonitorFinding, float]]:
    """By part (offset, scale), each finding and the change of size that is worth a revision.

    A part that is `standing` needs only half the evidence to stay.
    """

    def finding(
        part: str, kind: FaultKind, figure: tuple[float, float], least: float
    ) -> MonitorFinding | None:
        threshold = max(least, _SIGMAS * figure[1]) / (2 if part in standing else 1)
        if abs(figure[0]) <= threshold:
            return None
        return MonitorFinding(
            kind, column, figure[0], "", time, f"sensor's {part}", abs(figure[0]), threshold
        )

    def sized(found: MonitorFinding, sigma: float, summary: str) -> tuple[MonitorFinding, float]:
        return replace(found, summary=f"{column} {summary}"), max(0.04 * found.statistic, 2 * sigma)

    parts, symbol = {}, UNITS[column]
    if not errors.separable:
        if found := finding("offset", "sensor_bias", errors.total, LEAST * whole):
            found = replace(
                found,
                alternatives=(("sensor_scale", column, 0.4),),
                advice="Run at another speed to tell them apart.",
            )
            wording = f"reads {too(errors.total[0], symbol)}; {INSEPARABLE}"
            parts["offset"] = sized(found, 0.1 * found.statistic, wording)
        return parts
    if found := finding("scale", "sensor_scale", errors.scale, LEAST):
        parts["scale"] = sized(
            found, errors.scale[1], f"reads {1 + errors.scale[0]:.3f} times the true value"
        )
    if found := finding("offset", "sensor_bias", errors.offset, LEAST * whole):
        wording = f"is offset by {errors.offset[0]:+.3g} {symbol}"
        if drifting := finding("drift", "sensor_drift", errors.slope, _LEAST_SLOPE * whole):
            wording += f", and drifts by {errors.slope[0]:+.3g} {symbol} a second"
            parts["offset"] = sized(drifting, errors.slope[1], wording)
        else:
            parts["offset"] = sized(found, errors.offset[1], wording)
    return parts
