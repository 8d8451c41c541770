"""A channel is beyond a limit that the topology sets."""

from collections import Counter, defaultdict, deque
from functools import partial
from itertools import pairwise
from math import isnan

from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults import sensor
from buswarden.diagnosis.faults.base import Check, FaultType
from buswarden.diagnosis.findings import (
    Assessment,
    Explanation,
    Finding,
    OpenFaults,
    Patience,
    figure,
    observed,
)
from buswarden.diagnosis.timebase import Timebase
from buswarden.messages.events import Evidence, Severity
from buswarden.network.network import Network
from buswarden.network.wiring import Measurement
from buswarden.topology.channels import SYMBOLS
from buswarden.topology.sensors import Band

_CHECK, _PATIENCE, _TREND_SAMPLES = "limit", Patience(suspect=2, clear=3), 6


class LimitBreach(FaultType):
    kinds = ("limit",)

    def extent(self, size: float, evidence: list[Evidence]) -> float:
        return abs(size - (evidence[0]["threshold"] or 0.0))

    def check(self, network: Network, timebase: Timebase) -> Check | None:
        return _LimitCheck() if network.topology.limits else None


class _LimitCheck:
    """A limit is a fault of its own only when the reading is trusted and no other fault is its cause."""

    def __init__(self) -> None:
        self._recent: dict[str, deque[tuple[float, float]]] = defaultdict(
            partial(deque, maxlen=_TREND_SAMPLES)
        )
        self._beyond_for = Counter[str]()

    def assess(self, scan: Scan, faults: OpenFaults) -> Assessment:
        topology, present, undecided, lasted = scan.network.topology, {}, set(), set()
        blamed = {it.fault["location"] for _, it in faults.vetted(other_than=_CHECK)}
        for name, limit in topology.limits.items():
            index, row = topology.channel_index[name], scan.rows.find(Measurement, name)
            if isnan(value := float(scan.sampled.samples[index]) * topology.channels[index].factor):
                undecided.add(name)
                continue
            self._recent[name].append((scan.clock, value))
            symbol = SYMBOLS.get(topology.channels[index].measure, "")
            critical = self._breach(name, value, limit.critical, symbol)
            cut_off = row is not None and not scan.config.believed.islands.supplied[scan.rows[row].node]
            if (
                not (breach := critical or self._breach(name, value, limit.warning, symbol))
                or name in blamed
                or cut_off
            ):
                self._beyond_for[name] = 0
                continue
            self._beyond_for[name] += 1
            if row in scan.suspect_rows or (name in scan.gauges and scan.gauges[name].odd):
                undecided.add(name)
                continue
            severity: Severity = "critical" if critical else "warning"
            explanations = [Explanation("limit", name, topology.channels[index].unit, breach[0], value)]
            explanations += [] if row is None else sensor.unless_checked(scan, row, breach[0])
            evidence = observed(
                f"Failed the check that {name} stays within its {severity} limits", [name], value, breach[1]
            )
            present[name] = Finding(explanations, scan.time, [evidence], severity=severity)
            if self._beyond_for[name] >= max(limit.persistence, 2):
                lasted.add(name)
        return Assessment(_CHECK, _PATIENCE, present, lasted, undecided)

    def _breach(self, name: str, value: float, band: Band, symbol: str) -> tuple[str, float] | None:
        def amount(number: float) -> str:
            return f"{figure(number)} {symbol}".rstrip()

        if band.low is not None and value < band.low:
            return f"{name} is at {amount(value)}, below its limit of {amount(band.low)}", band.low
        if band.high is not None and value > band.high:
            return f"{name} is at {amount(value)}, above its limit of {amount(band.high)}", band.high
        if band.rate is not None and len(recent := self._recent[name]) == _TREND_SAMPLES:
            # The median slope, so that one step is no trend.
            slopes = sorted((b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(recent))
            if abs(slope := slopes[len(slopes) // 2]) > band.rate:
                limit = f"faster than its limit of {amount(band.rate)}"
                return f"{name} moves by {amount(slope)} a second, {limit}", band.rate
        return None
