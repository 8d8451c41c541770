"""The motor and the hydraulic circuit. Currents i and rotor flux ψ are complex: α + jβ.

    dψ/dt = Rr i − (Rr / Lm) ψ + j p ω ψ           inertance dq/dt = head ω² − pipe_loss q|q| − P
    Lσ di/dt = v − Rs i − dψ/dt                    compliance dP/dt = q − P / outlet_resistance
    inertia dω/dt = 1.5 p Im(ψ* i) − drag ω|ω| − head ω q

The parameters are states too, as logarithms of their ratio to the spec's, which keeps them positive.
"""

import math

import numpy as np

from buswarden.filters.compiled import kernel
from buswarden.filters.covariance import Array
from buswarden.filters.kalman import multiply

I_ALPHA, I_BETA, SPEED, FLOW, PRESSURE, FLUX_ALPHA, FLUX_BETA = range(7)
"""The first five have a sensor each."""
SENSORS, MOVING = 5, 7
PARAMETERS = (
    "stator_resistance",
    "rotor_resistance",
    "leakage_inductance",
    "magnetising_inductance",
    "inertia",
    "drag",
    "head",
    "pipe_loss",
    "inertance",
    "compliance",
    "outlet_resistance",
)
RS, RR, LEAKAGE, LM, INERTIA, DRAG, HEAD, PIPE, INERTANCE, COMPLIANCE, OUTLET = range(MOVING, MOVING + 11)
PHYSICAL = OUTLET + 1
BIAS, DRIFT, RATE, SCALE = range(4)
"""A sensor's own states, from `PHYSICAL + 4 * sensor`."""
STATES = PHYSICAL + 4 * SENSORS


@kernel
def derivative(x: Array, pairs: float, v_alpha: float, v_beta: float, rates: Array, slopes: Array) -> None:
    """Fill in the rates and their Jacobian. Here `x` holds the parameters' values, not their logarithms."""
    speed, flow, decay = x[SPEED], x[FLOW], x[RR] / x[LM]
    for axis in range(2):
        current, flux, other = I_ALPHA + axis, FLUX_ALPHA + axis, FLUX_BETA - axis
        turn = pairs * (2 * axis - 1)
        slip = x[RR] * x[current] - decay * x[flux]
        rates[flux] = slip + turn * speed * x[other]
        slopes[flux, current], slopes[flux, flux], slopes[flux, other] = x[RR], -decay, turn * speed
        slopes[flux, SPEED], slopes[flux, RR], slopes[flux, LM] = turn * x[other], slip, decay * x[flux]
        rates[current] = ((v_beta if axis else v_alpha) - x[RS] * x[current] - rates[flux]) / x[LEAKAGE]
        for k in range(PHYSICAL):
            slopes[current, k] = -slopes[flux, k] / x[LEAKAGE]
        slopes[current, current] -= x[RS] / x[LEAKAGE]
        slopes[current, RS], slopes[current, LEAKAGE] = -x[RS] * x[current] / x[LEAKAGE], -rates[current]

    pull = 1.5 * pairs / x[INERTIA]
    drag, work = x[DRAG] * abs(speed) / x[INERTIA], x[HEAD] / x[INERTIA]
    rates[SPEED] = (
        pull * (x[FLUX_ALPHA] * x[I_BETA] - x[FLUX_BETA] * x[I_ALPHA]) - (drag + work * flow) * speed
    )
    slopes[SPEED, I_ALPHA], slopes[SPEED, I_BETA] = -pull * x[FLUX_BETA], pull * x[FLUX_ALPHA]
    slopes[SPEED, FLUX_ALPHA], slopes[SPEED, FLUX_BETA] = pull * x[I_BETA], -pull * x[I_ALPHA]
    slopes[SPEED, SPEED], slopes[SPEED, FLOW] = -2 * drag - work * flow, -work * speed
    slopes[SPEED, INERTIA], slopes[SPEED, DRAG] = -rates[SPEED], -drag * speed
    slopes[SPEED, HEAD] = -work * flow * speed

    lift, friction = x[HEAD] * speed / x[INERTANCE], x[PIPE] * abs(flow) / x[INERTANCE]
    rates[FLOW] = lift * speed - friction * flow - x[PRESSURE] / x[INERTANCE]
    slopes[FLOW, SPEED], slopes[FLOW, FLOW], slopes[FLOW, PRESSURE] = (
        2 * lift,
        -2 * friction,
        -1 / x[INERTANCE],
    )
    slopes[FLOW, HEAD], slopes[FLOW, PIPE] = lift * speed, -friction * flow
    slopes[FLOW, INERTANCE] = -rates[FLOW]

    drain = 1 / (x[OUTLET] * x[COMPLIANCE])
    rates[PRESSURE] = flow / x[COMPLIANCE] - drain * x[PRESSURE]
    slopes[PRESSURE, FLOW], slopes[PRESSURE, PRESSURE] = 1 / x[COMPLIANCE], -drain
    slopes[PRESSURE, COMPLIANCE], slopes[PRESSURE, OUTLET] = -rates[PRESSURE], drain * x[PRESSURE]


@kernel
def transition(
    state: Array, nominal: Array, pairs: float, v_alpha: float, v_beta: float, span: float
) -> Array:
    """One Runge-Kutta step with the voltage held. Returns the moving states' rows of its Jacobian."""
    point, rates, total = np.zeros(PHYSICAL), np.zeros(MOVING), np.zeros(MOVING)
    slopes, chained = np.zeros((MOVING, PHYSICAL)), np.zeros((MOVING, PHYSICAL))
    stage, rows = np.zeros((PHYSICAL, PHYSICAL)), np.zeros((MOVING, STATES))
    for k in range(MOVING, PHYSICAL):
        point[k], stage[k, k] = nominal[k - MOVING] * math.exp(state[k]), 1.0
    for reach, weight in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
        for i in range(MOVING):
            point[i] = state[i] + reach * span * rates[i]
            for k in range(PHYSICAL):
                stage[i, k] = reach * span * chained[i, k]
            stage[i, i] += 1.0
        derivative(point, pairs, v_alpha, v_beta, rates, slopes)
        multiply(slopes, stage, chained)
        for i in range(MOVING):
            total[i] += weight * span * rates[i]
            for k in range(PHYSICAL):
                rows[i, k] += weight * span * chained[i, k]
    for i in range(MOVING):
        state[i] += total[i]
        rows[i, i] += 1.0
    return rows


@kernel
def observe(state: Array, sensor: int, gradient: Array) -> float:
    """What a sensor reads: (1 + scale) × truth + bias + drift. Fills in the gradient."""
    own = PHYSICAL + 4 * sensor
    for k in range(STATES):
        gradient[k] = 0.0
    gradient[sensor], gradient[own + SCALE] = 1 + state[own + SCALE], state[sensor]
    gradient[own + BIAS] = gradient[own + DRIFT] = 1.0
    reading: float = gradient[sensor] * state[sensor] + state[own + BIAS] + state[own + DRIFT]
    return reading


@kernel
def drift_on(state: Array, covariance: Array, sensor: int, span: float, drift_time: float) -> None:
    """Gauss-Markov drift, driven by a rate so that a ramp is followed without lag."""
    drift, rate = PHYSICAL + 4 * sensor + DRIFT, PHYSICAL + 4 * sensor + RATE
    kept = math.exp(-span / drift_time)
    state[drift] = kept * state[drift] + span * state[rate]
    for k in range(STATES):
        covariance[drift, k] = kept * covariance[drift, k] + span * covariance[rate, k]
    corner = kept * covariance[drift, drift] + span * covariance[drift, rate]
    for k in range(STATES):
        covariance[k, drift] = covariance[drift, k]
    covariance[drift, drift] = corner
