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
        self._entries: dict[str, Wear] = {}
        """As of the latest look, and made when first asked for."""
        self._time = -inf

    def observe(self, scan: Scan, deviations: Mapping[int, Deviation]) -> None:
        self._time, self._entries = scan.time, {}
        for fault in FAULT_TYPES:
            for name, (value, sigma), reference, limit, temperature in fault.wear(scan, deviations):
                trend = self._trends.setdefault(name, Trend(value, sigma, reference))
                trend.reference, trend.limit = reference, limit
                trend.add(scan.time, value, sigma, temperature)

    def estimates(self) -> dict[str, Estimate]:
        return {
            it["estimate"]: {"value": it["value"], "sigma": it["sigma"], "quality": "substituted"}
            for it in self.table()
        }

    def table(self) -> list[Wear]:
        """The soonest at its limit first, and then the furthest towards it."""
        self._entries = self._entries or {
            name: _entry(name, it, self._time) for name, it in self._trends.items()
        }
        return sorted((it.copy() for it in self._entries.values()), key=_urgency)

    def save(self) -> dict[str, Any]:
        return {name: asdict(trend) for name, trend in self._trends.items()}

    def load(self, saved: dict[str, Any], parts: set[str]) -> None:
        self._trends = {
            name: Trend(**kept) for name, kept in saved.items() if name.rpartition(".")[0] in parts
        }


def _entry(name: str, trend: Trend, time: float) -> Wear:
    (value, sigma, rate), limit, seconds = trend.at(time), trend.limit, None
    if limit is not None and (limit - value) * (limit - trend.reference) <= 0:
        seconds = 0.0 if abs(value - trend.reference) > 2 * sigma else None
    elif limit is not None and rate and (limit - value) * rate > 0:
        seconds = (limit - value) / rate
    return {
        "estimate": name,
        "value": value,
        "sigma": sigma,
        "reference": trend.reference,
        "rate": rate,
        "limit": limit,
        "time_to_limit": seconds,
    }


def _urgency(entry: Wear) -> tuple[float, float]:
    seconds, limit, reference = entry["time_to_limit"], entry["limit"], entry["reference"]
    worn = (entry["value"] - reference) / (limit - reference or inf) if limit is not None else 0.0
    return inf if seconds is None else seconds, -worn
