"""The whole study, as tables."""

from collections.abc import Iterator

import numpy as np

from buswarden.campaigns.dc_link.corners import best_process_noise, corner_recordings, corners, worst
from buswarden.campaigns.dc_link.monte_carlo import draw, monte_carlo
from buswarden.campaigns.dc_link.runs import METHODS, PROFILES, ZONES, record, spec_with
from buswarden.filters.covariance import Array

Row = dict[str, str | float]
POINTS, MOST_POINTS = 45, 150
_VOLTAGE_WALKS, _CURRENT_WALKS = (0.0, 1000.0), tuple(10.0**power for power in range(-1, 6))
_PERIODS = (5e-5, 1e-4, 2e-4, 5e-4, 1e-3, 2e-3, 5e-3)


def _by_zone(label: str, figures: Array) -> Row:
    return {f"{label}, {zone}": float(figure) for zone, figure in zip(ZONES, figures, strict=True)}


def exact_sensors() -> Iterator[Row]:
    for profile in PROFILES:
        recording = record(spec_with(), profile, 1.0, seed=0)
        for method in METHODS:
            errors, snr = recording.criteria(recording.estimate(spec_with(method=method))).T
            yield {
                "profile": profile,
                "method": method,
                **_by_zone("error %", errors),
                **_by_zone("SNR", snr),
            }


def worst_corners() -> Iterator[Row]:
    for profile in PROFILES:
        recordings = corner_recordings(spec_with(), [profile])
        for method in METHODS:
            results = corners(spec_with(method=method), recordings)
            errors = _by_zone("error %", np.abs(results[..., 0]).max(axis=0))
            snr = _by_zone("SNR", results[..., 1].min(axis=0))
            yield {"profile": profile, "method": method, "corners": len(results), **errors, **snr}


def distribution(points: int = POINTS) -> Iterator[Row]:
    for profile in PROFILES:
        results = monte_carlo(profile, draw(points)).reshape(-1, len(ZONES), 2)
        for zone, (errors, snr) in zip(ZONES, results.transpose(1, 2, 0), strict=True):
            yield {
                "profile": profile,
                "zone": zone,
                "runs": len(errors),
                "mean error %": errors.mean(),
                "sigma %": errors.std(),
                "mean and 6 sigmas %": abs(errors.mean()) + 6 * errors.std(),
                "least SNR": snr.min(),
            }


def process_noise() -> Iterator[Row]:
    recordings = corner_recordings(spec_with())
    for method in ("kalman", "delta"):  # fusion has no filter but the first's
        default_error, default_snr = worst(corners(spec_with(method=method), recordings))
        walk, error, snr = best_process_noise(method, recordings, _VOLTAGE_WALKS, _CURRENT_WALKS)
        yield {
            "method": method,
            "voltage V²/s": walk.voltage,
            "current A²/s": walk.current,
            "worst error %": error,
            "least SNR": snr,
            "worst error %, default Q": default_error,
            "least SNR, default Q": default_snr,
        }


def sample_period() -> Iterator[Row]:
    for period in _PERIODS:
        spec = spec_with(period=period)
        recording = record(spec, "active", 1.0, seed=0)
        errors, snr = recording.criteria(recording.estimate(spec)).T
        yield {"period ms": 1e3 * period, **_by_zone("error %", errors), **_by_zone("SNR", snr)}
