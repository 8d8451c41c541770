"""The augmented extended Kalman filter of the motor, the pump and their sensors."""

import math
from typing import NamedTuple

import numpy as np

from buswarden.filters.compiled import kernel
from buswarden.filters.covariance import Array
from buswarden.filters.kalman import forget, propagate, update, variance
from buswarden.monitors.intake import LONGEST_BRIDGE
from buswarden.monitors.pump.model import (
    BIAS,
    DRIFT,
    FLUX_ALPHA,
    FLUX_BETA,
    I_ALPHA,
    I_BETA,
    MOVING,
    PHYSICAL,
    RATE,
    SCALE,
    SENSORS,
    SPEED,
    STATES,
    drift_on,
    observe,
    transition,
)

FILTER = np.dtype(
    [
        ("state", float, STATES),
        ("covariance", float, (STATES, STATES)),
        ("voltage", float, 2),
        ("settling", float),  # seconds left in which only the moving states are corrected
        ("running", float),  # seconds for which the motor has turned
        ("outliers", float, SENSORS),  # in a row
        ("lean", float, SENSORS),  # the recent mean of the innovations, in sigmas
        ("swing", float, SENSORS),  # the same, weighted by the signal
        ("jumps", float, SENSORS),  # since the last review
        ("error", float, SENSORS),  # the last innovation
        ("scatter", float, SENSORS),  # the variance of the noise, as measured
    ]
)
_SETTLING = 0.1
_OUTLIER, _RECENT = 6.0, 0.02
_JUMP, _RAMP, _SCALE_JUMP = 0.2, 0.02, 0.2
"""Sigmas of a new fault: shares of the sensor's range, the same a second, and of its reading."""


class Machine(NamedTuple):
    nominal: Array
    ranges: Array
    """Of the moving states."""
    noise: Array
    walks: Array
    """Variance a second, for every state."""
    pairs: float
    period: float
    substeps: int
    drift_time: float
    learning_time: float


@kernel
def run(steps: Array, rows: Array, values: Array, sigmas: Array, own: np.void, machine: Machine) -> None:
    """Gives, for each sensor in turn: the true value; then each one's total offset; then each one's scale."""
    state, covariance, gradient = own["state"], own["covariance"], np.zeros(STATES)
    for n in range(len(rows)):
        if steps[n] > LONGEST_BRIDGE or not abs(state[SPEED]) < 10 * machine.ranges[SPEED]:
            _restart(own, rows[n], machine)
        else:
            _predict(own, steps[n], machine)
            for sensor in range(SENSORS):
                _correct(own, sensor, rows[n, 2 + sensor], gradient, machine)
        own["voltage"][0], own["voltage"][1] = rows[n, 0], rows[n, 1]
        for sensor in range(SENSORS):
            bias, drift, scale = (
                PHYSICAL + 4 * sensor + BIAS,
                PHYSICAL + 4 * sensor + DRIFT,
                2 * SENSORS + sensor,
            )
            offset_variance = covariance[bias, bias] + 2 * covariance[bias, drift] + covariance[drift, drift]
            values[n, sensor], sigmas[n, sensor] = state[sensor], math.sqrt(abs(covariance[sensor, sensor]))
            values[n, SENSORS + sensor] = state[bias] + state[drift]
            sigmas[n, SENSORS + sensor] = math.sqrt(abs(offset_variance))
            values[n, scale] = state[bias + SCALE]
            sigmas[n, scale] = math.sqrt(abs(covariance[bias + SCALE, bias + SCALE]))


@kernel
def _restart(own: np.void, row: Array, machine: Machine) -> None:
    state, covariance = own["state"], own["covariance"]
    for sensor in range(SENSORS):
        at = PHYSICAL + 4 * sensor
        gain = max(1 + state[at + SCALE], 0.2)
        state[sensor] = (row[2 + sensor] - state[at + BIAS] - state[at + DRIFT]) / gain
        forget(covariance, sensor, 0.1 * machine.ranges[sensor])
    # Turning steadily, the flux is a quarter turn behind the voltage.
    turning = machine.pairs * state[SPEED]
    per_volt = turning / (turning * turning + (0.05 * machine.pairs * machine.ranges[SPEED]) ** 2)
    state[FLUX_ALPHA], state[FLUX_BETA] = row[1] * per_volt, -row[0] * per_volt
    forget(covariance, FLUX_ALPHA, 0.2 * machine.ranges[FLUX_ALPHA])
    forget(covariance, FLUX_BETA, 0.2 * machine.ranges[FLUX_BETA])
    own["settling"] = _SETTLING


@kernel
def _predict(own: np.void, periods: float, machine: Machine) -> None:
    state, covariance, span = own["state"], own["covariance"], periods * machine.period
    pieces = int(periods) * machine.substeps
    for _ in range(pieces):
        alpha, beta = own["voltage"][0], own["voltage"][1]
        propagate(covariance, transition(state, machine.nominal, machine.pairs, alpha, beta, span / pieces))
    own["settling"] -= span
    if abs(state[SPEED]) > 0.1 * machine.ranges[SPEED]:
        own["running"] += span
    watching = own["running"] > machine.learning_time
    for k in range(STATES if watching else PHYSICAL):
        covariance[k, k] += machine.walks[k] * span
    for sensor in range(SENSORS if watching else 0):
        drift_on(state, covariance, sensor, span, machine.drift_time)
    if periods > 1:
        # The voltage turned while it was not seen.
        covariance[I_ALPHA, I_ALPHA] += machine.ranges[I_ALPHA] ** 2
        covariance[I_BETA, I_BETA] += machine.ranges[I_BETA] ** 2


@kernel
def _correct(own: np.void, sensor: int, reading: float, gradient: Array, machine: Machine) -> None:
    state, covariance = own["state"], own["covariance"]
    error = reading - observe(state, sensor, gradient)
    # The noise is the spec's unless successive errors differ by more, which a soft fault does not cause.
    noise = max(machine.noise[sensor] ** 2, own["scatter"][sensor] / 1.3)
    jitter = min((error - own["error"][sensor]) ** 2 / 2, 16 * noise)
    own["scatter"][sensor] += _RECENT / 4 * (jitter - own["scatter"][sensor])
    own["error"][sensor] = error
    score = error / math.sqrt(variance(covariance, gradient) + noise)
    wild = abs(score) > _OUTLIER
    own["outliers"][sensor] = own["outliers"][sensor] + 1 if wild else 0.0
    if wild and own["outliers"][sensor] < 3:
        return
    if own["settling"] <= 0 and own["running"] > machine.learning_time:
        signal = min(max(2 * state[sensor] / machine.ranges[sensor], -1.0), 1.0)
        own["lean"][sensor] += _RECENT * (score - own["lean"][sensor])
        own["swing"][sensor] += _RECENT * (score * signal - own["swing"][sensor])
        leaning = max(abs(own["lean"][sensor]), abs(own["swing"][sensor]))
        if wild or leaning > _OUTLIER * math.sqrt(_RECENT / 2):
            # This sensor has changed: let its own states take that up, so that the machine's need not.
            at, whole = PHYSICAL + 4 * sensor, machine.ranges[sensor]
            covariance[at + BIAS, at + BIAS] += (_JUMP * whole) ** 2 + error * error
            covariance[at + RATE, at + RATE] += (_RAMP * whole) ** 2
            covariance[at + SCALE, at + SCALE] += _SCALE_JUMP**2
            own["jumps"][sensor] += wild
            own["lean"][sensor] = own["swing"][sensor] = own["outliers"][sensor] = 0.0
    elif wild:
        noise += error * error / _OUTLIER**2
    update(state, covariance, gradient, error, noise, MOVING if own["settling"] > 0 else STATES)
