"""The topology's limits on channels."""

from collections import deque
from itertools import pairwise
from math import isnan

from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, Finding, figure, observed
from buswarden.diagnosis.verdicts.ledger import Ledger
from buswarden.diagnosis.verdicts.persistence import Persistence
from buswarden.messages.events import Severity
from buswarden.network.arrays import Floats
from buswarden.network.laws import Law
from buswarden.topology.sensors import Band

_OWNER = "limit"
_SAMPLES_IN_A_TREND, _UNCHECKED_SENSOR = 6, -2.0


class Limits:
    """A limit is a fault of its own only when the reading is trusted and no other fault is its cause."""

    def __init__(self, model: Model, ledger: Ledger) -> None:
        self._model, self._ledger, self._topology = model, ledger, model.circuit.topology
        self._recent: dict[str, deque[tuple[float, float]]] = {
            name: deque(maxlen=_SAMPLES_IN_A_TREND) for name in self._topology.limits
        }
        self._beyond_for = dict.fromkeys(self._topology.limits, 0)
        self._persistence = Persistence(ledger, _OWNER, vet_after=10**9, suspect_after=2, clear_after=3)

    def judge(self, samples: Floats, doubted_rows: set[int], doubted_gauges: set[str]) -> None:
        model, present, unknown, ripe = self._model, dict[str, Finding](), set[str](), set[str]()
        for name, limit in self._topology.limits.items():
            index = self._topology.channel_index.get(name)
            if index is None:
                continue
            value, row = float(samples[index]), model.rows.index.get((Law.SENSOR, name))
            if isnan(value):
                unknown.add(name)
                continue
            self._recent[name].append((model.clock, value))
            bands: list[tuple[Severity, Band]] = [("critical", limit.critical), ("warning", limit.warning)]
            breach = next(
                (
                    (severity, *found)
                    for severity, band in bands
                    if (found := self._breach(name, value, band))
                ),
                None,
            )
            if breach is None or self._has_other_cause(name, row):
                self._beyond_for[name] = 0
                continue
            self._beyond_for[name] += 1
            if row in doubted_rows or name in doubted_gauges:
                unknown.add(name)
                continue
            severity, summary, threshold = breach
            explanation = Explanation("limit", name, self._topology.channels[index].unit, summary, value)
            evidence = observed(f"Fails: {name} stays within its {severity} limits", [name], value, threshold)
            present[name] = Finding(
                [explanation, *self._unless_misread(explanation, row)],
                model.time,
                [evidence],
                severity=severity,
            )
            if self._beyond_for[name] >= max(limit.persistence, 2):
                ripe.add(name)
        if present or self._persistence.busy:
            self._persistence.update(present, unknown=unknown, at_once=ripe)

    def _unless_misread(self, breach: Explanation, row: int | None) -> list[Explanation]:
        """Nothing vouches for a sensor that no other reading checks."""
        if row is None or self._model.relations.checked[row]:
            return []
        return [breach._replace(kind="sensor_bias", size=None, weight=_UNCHECKED_SENSOR)]

    def _breach(self, name: str, value: float, band: Band) -> tuple[str, float] | None:
        if band.low is not None and value < band.low:
            return f"{name} is at {figure(value)}, below its limit of {figure(band.low)}", band.low
        if band.high is not None and value > band.high:
            return f"{name} is at {figure(value)}, above its limit of {figure(band.high)}", band.high
        if band.rate is not None and len(recent := list(self._recent[name])) == _SAMPLES_IN_A_TREND:
            # The median slope, so that one step is no trend.
            slopes = sorted((b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(recent))
            if abs(slope := slopes[len(slopes) // 2]) > band.rate:
                return (
                    f"{name} moves by {figure(slope)} a second, faster than its limit of {figure(band.rate)}",
                    band.rate,
                )
        return None

    def _has_other_cause(self, name: str, row: int | None) -> bool:
        model = self._model
        if any(
            record.vetted and key[0] != _OWNER and record.fault["location"] == name
            for key, record in self._ledger.records.items()
        ):
            return True
        return row is not None and not model.believed_islands.supplied[model.rows[row].node]
