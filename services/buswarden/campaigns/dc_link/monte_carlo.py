"""The first observer under normally distributed errors of both its sensors and of the capacitor."""

import numpy as np

from buswarden.campaigns.dc_link.runs import (
    CAPACITOR_SPREAD,
    CURRENT_SPREAD,
    VOLTAGE_SPREAD,
    ZONES,
    judge,
    record,
    spec_with,
)
from buswarden.filters.covariance import Array


def draw(points: int) -> Array:
    """Factors of the capacitor, the voltage sensor and the current sensor."""
    sigmas = np.array([[CAPACITOR_SPREAD], [VOLTAGE_SPREAD], [CURRENT_SPREAD]]) / 6
    return np.random.default_rng(7).normal(1.0, sigmas, (3, points))


def monte_carlo(profile: str, factors: Array) -> Array:
    """Every combination, indexed by capacitor, voltage gain, current gain, zone and criterion.

    Each capacitor gets a switched simulation with noise of its own. The observer is linear, so its answer to
    any pair of gains is the weighted sum of its answers to each sensor alone.
    """
    spec, (capacitors, volts, amperes) = spec_with(method="kalman"), factors
    results = np.empty((len(capacitors), len(volts), len(amperes), len(ZONES), 2))
    for index, capacitor in enumerate(capacitors):
        recording = record(spec, profile, capacitor, seed=index)
        from_volts, from_amperes = recording.estimate(spec, (1, 0, 0)), recording.estimate(spec, (0, 1, 0))
        for place, zone in enumerate(map(recording.zone, ZONES)):
            estimates = volts[:, None, None] * from_volts[zone] + amperes[:, None] * from_amperes[zone]
            results[index, :, :, place] = np.moveaxis(judge(estimates, recording.current[zone]), 0, -1)
    return results
