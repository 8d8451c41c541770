"""The slow states that tell of wear, each with its course so far and its time to its limit."""

from collections.abc import Mapping
from dataclasses import asdict
from math import inf
from typing import Any

from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.estimation.trend import Trend
from buswarden.diagnosis.faults import FAULT_TYPES
from buswarden.diagnosis.health.expectation import Deviation
from buswarden.messages.state import Estimate, Wear


class WearRecord:
    def __init__(self) -> None:
        self._trends: dict[str, Trend] = {}

    def observe(self, scan: Scan, deviations: Mapping[int, Deviation]) -> None:
        for fault in FAULT_TYPES:
            for name, (value, sigma), reference, limit, temperature in fault.wear(scan, deviations):
                trend = self._trends.setdefault(name, Trend(value, sigma, reference))
                trend.reference, trend.limit = reference, limit
                trend.add(scan.time, value, sigma, temperature)

    def estimates(self) -> dict[str, Estimate]:
        return {
            name: {"value": trend.value, "sigma": trend.sigma, "quality": "substituted"}
            for name, trend in self._trends.items()
        }

    def table(self) -> list[Wear]:
        """The soonest at its limit first, and then the furthest towards it."""
        return sorted((_entry(name, trend) for name, trend in self._trends.items()), key=_urgency)

    def save(self) -> dict[str, Any]:
        return {name: asdict(trend) for name, trend in self._trends.items()}

    def load(self, saved: dict[str, Any], parts: set[str]) -> None:
        self._trends = {
            name: Trend(**kept) for name, kept in saved.items() if name.rpartition(".")[0] in parts
        }


def _entry(name: str, trend: Trend) -> Wear:
    rate, limit, seconds = trend.rate(), trend.limit, None
    if limit is not None and (limit - trend.value) * (limit - trend.reference) <= 0:
        seconds = 0.0
    elif limit is not None and rate and (limit - trend.value) * rate > 0:
        seconds = (limit - trend.value) / rate
    return {
        "estimate": name,
        "value": trend.value,
        "sigma": trend.sigma,
        "reference": trend.reference,
        "rate": rate,
        "limit": limit,
        "time_to_limit": seconds,
    }


def _urgency(entry: Wear) -> tuple[float, float]:
    seconds, limit, reference = entry["time_to_limit"], entry["limit"], entry["reference"]
    worn = (entry["value"] - reference) / (limit - reference or inf) if limit is not None else 0.0
    return inf if seconds is None else seconds, -worn
