"""The boost monitor."""

import math
from collections.abc import Mapping

import numpy as np

from buswarden.filters.covariance import Array
from buswarden.monitors.base import Finding, Monitor
from buswarden.monitors.boost.filter import FILTER, NEW, RISE, SWITCH_TOLERANCE, Circuit, run
from buswarden.monitors.boost.life import LIMIT, History, TimeLeft, share_current
from buswarden.monitors.spec import BoostSpec

_ALARM = 0.025
_TILT_PRIOR = 0.02
_BASELINE_SIGMA = 0.001
_BASELINE_SAMPLES = (500, 3000)
_SIZING_SAMPLES = (500, 4000)
"""The fewest and the most, between which the noise decides."""


class BoostMonitor(Monitor[BoostSpec]):
    estimates = ("resistance", "rise")
    review_every = 100

    def __init__(self, spec: BoostSpec) -> None:
        super().__init__(spec)
        self._own = np.zeros(1, FILTER)[0]
        self._history = History()
        self._first_measured = math.nan
        self._tilt_sums = np.array([0.0, _TILT_PRIOR])
        self._suspected_at = self._reviewed = 0.0

    def _start(self, noise: Mapping[str, float]) -> None:
        self._noise = np.maximum([noise[name] for name in self.spec.columns], [0, 0, 0, 1e-3, 1e-3])
        self._circuit = Circuit(self.spec.period / self.spec.inductance, self.spec.switch_resistance)
        self._own["state"][NEW] = self.spec.resistance
        self._own["covariance"][NEW, NEW] = (0.2 * self.spec.resistance) ** 2

    def _filter(self, steps: Array, rows: Array, values: Array, sigmas: Array) -> int:
        run(steps, rows, values, sigmas, self._own, self._noise, self._circuit)
        return len(rows)

    def _review(self, time: float) -> None:
        own = self._own
        if own["loaded"] == self._reviewed:
            return
        self._reviewed = loaded = float(own["loaded"])
        if not own["tracking"]:
            self._settle_baseline()
            return
        rise, variance = float(own["state"][RISE]), float(own["covariance"][RISE, RISE])
        sigma = math.sqrt(variance + own["new_variance"] / (self.spec.switch_resistance / 2) ** 2)
        self._history.add(loaded * self.spec.period, rise)
        moved = float(1 - self._circuit.first_duty / own["duty"])
        threshold = max(_ALARM, 5 * sigma) + SWITCH_TOLERANCE * abs(moved)
        standing = self.findings.get("ageing")
        if standing is None:
            if abs(rise) < 0.6 * _ALARM:
                self._learn_tilt(moved, rise)
            if rise > threshold:
                # The estimate is still on its way up: size the rise from what follows alone.
                self._suspected_at = loaded
                own["covariance"][RISE, RISE] += LIMIT**2
                self.findings["ageing"] = self._finding(time, rise, sigma, threshold, certain=False)
            return
        waited = loaded - self._suspected_at
        sized = waited >= _SIZING_SAMPLES[0] and (
            variance < (0.06 * rise) ** 2 or waited >= _SIZING_SAMPLES[1]
        )
        if (standing.certain or sized) and rise < 0.6 * _ALARM:
            self.findings.clear()
        elif standing.certain or sized:
            slack = max(0.05 * rise, 2 * math.sqrt(variance))
            due = abs(rise - (standing.size or 0.0)) > slack or rise >= LIMIT > (standing.size or 0.0)
            if due or not standing.certain:
                self._report("ageing", self._finding(time, rise, sigma, threshold, certain=True), slack=0.0)

    def _learn_tilt(self, moved: float, rise: float) -> None:
        """Regress a healthy switch's apparent rise on the duty."""
        switch = self.spec.switch_resistance
        self._tilt_sums += (moved * (rise + moved * self._circuit.tilt / switch), moved * moved)
        share = np.clip(self._tilt_sums[0] / self._tilt_sums[1], -SWITCH_TOLERANCE, SWITCH_TOLERANCE)
        self._circuit = self._circuit._replace(tilt=float(share * switch))

    def _settle_baseline(self) -> None:
        """Fix the resistance when new: a spec a few percent off would look like a worn-out switch."""
        own, spec = self._own, self.spec
        state, covariance = own["state"], own["covariance"]
        precise = covariance[NEW, NEW] < (_BASELINE_SIGMA * spec.switch_resistance / 2) ** 2
        if own["loaded"] < _BASELINE_SAMPLES[0 if precise else 1]:
            return
        self._first_measured = float(state[NEW])
        self._circuit = self._circuit._replace(first_duty=float(own["duty"]))
        own["tracking"], own["new_variance"] = True, covariance[NEW, NEW]
        covariance[NEW, :] = covariance[:, NEW] = 0.0
        if state[NEW] > spec.resistance * (1 + spec.tolerance) or spec.tolerance == 0:
            state[RISE] = (state[NEW] - spec.resistance) / spec.switch_resistance / own["duty"]
            covariance[RISE, RISE] = own["new_variance"] / (spec.switch_resistance * own["duty"]) ** 2
            state[NEW], own["new_variance"] = spec.resistance, 0.0

    def _finding(self, time: float, rise: float, sigma: float, threshold: float, *, certain: bool) -> Finding:
        worn, new = share_current([rise, 0.0])
        return Finding(
            "component_ageing",
            "resistance",
            rise,
            f"The switch's on-resistance has risen by {rise:.1%} ± {sigma:.1%}; {_outlook(self.time_left())}",
            since=time,
            check="rise of on-resistance",
            statistic=rise,
            threshold=threshold,
            certain=certain,
            severity="critical" if rise >= LIMIT else "warning",
            advice=f"In parallel with new modules, give this one {worn / new:.0%} of the current of each.",
        )

    @property
    def rise(self) -> float:
        return float(self._own["state"][RISE])

    def time_left(self) -> TimeLeft | None:
        """In seconds of running under load."""
        return self._history.time_left(self.rise) if self.findings else None

    def status(self) -> dict[str, float]:
        left = self.time_left() or TimeLeft(math.nan, math.nan, math.nan)
        return dict(zip(("time_left", "time_left_earliest", "time_left_latest"), left, strict=True))

    def notes(self) -> list[str]:
        if not self._own["tracking"]:
            return ["Too few samples under load to tell anything of ageing."]
        first = f"The resistance measured {self._first_measured:.4g} Ω at first, "
        if self._own["state"][NEW] == self._first_measured:
            return [first + "which is taken as its value when new; earlier ageing is not seen."]
        return [first + f"and the rise is counted from the spec's {self.spec.resistance:.4g} Ω."]


def _outlook(left: TimeLeft | None) -> str:
    if left is None:
        return f"there is no trend yet by which to project the {LIMIT:.0%} limit"
    if left.latest == 0:
        return f"it is past the {LIMIT:.0%} limit"
    latest = f"{left.latest:.3g} s" if math.isfinite(left.latest) else "never"
    return f"it reaches {LIMIT:.0%} in about {left.likely:.3g} s (from {left.earliest:.3g} s to {latest})"


MONITOR = BoostMonitor
