"""The boost monitor."""

import math
from collections.abc import Mapping

import numpy as np

from buswarden.filters.covariance import Array
from buswarden.monitors.base import Monitor, MonitorFinding
from buswarden.monitors.boost.filter import FILTER, IREF, NEW, RISE, SWITCH_TOLERANCE, BoostCircuit, run
from buswarden.monitors.boost.life import LIMIT, TimeLeft, WearRecord, share_current
from buswarden.monitors.estimates import MAIN_ESTIMATES
from buswarden.topology.monitors import BoostSpec

_ALARM = 0.025
_BEYOND_WEAR = 1.0
"""A switch fails long before its resistance doubles, and never gains: that is a sensor."""
_LONGEST_MEAN = 100.0
_TILT_PRIOR = 0.02
_BASELINE_SIGMA = 0.0014
_BASELINE_SAMPLES = (500, 3000)
_SIZING_SAMPLES = (500, 4000)
"""The fewest and the most, between which the noise decides."""


class BoostMonitor(Monitor[BoostSpec]):
    estimates = tuple(MAIN_ESTIMATES["boost"])
    review_every = 100

    def __init__(self, spec: BoostSpec) -> None:
        super().__init__(spec)
        self._own = np.zeros(1, FILTER)[0]
        self._history = WearRecord()
        self._first_measured, self._unloaded = math.nan, False
        self._tilt_sums = np.array([0.0, _TILT_PRIOR])
        self._suspected_at = self._reviewed = self._size = self._averaged = 0.0

    def _start(self, noise: Mapping[str, float]) -> None:
        self._noise = np.maximum([noise[name] for name in self.spec.columns], [0, 0, 0, 1e-3, 1e-3])
        self._circuit = BoostCircuit(self.spec.period / self.spec.inductance, self.spec.switch_resistance)
        self._own["state"][NEW] = self.spec.resistance
        self._own["covariance"][NEW, NEW] = (0.2 * self.spec.resistance) ** 2

    def _filter(self, steps: Array, rows: Array, values: Array, sigmas: Array) -> int:
        run(steps, rows, values, sigmas, self._own, self._noise, self._circuit)
        return len(rows)

    def _review(self, time: float) -> None:
        own = self._own
        self._unloaded = bool(own["loaded"] == self._reviewed)
        if self._unloaded:
            return
        self._reviewed = loaded = float(own["loaded"])
        if not own["tracking"]:
            self._settle_baseline()
            return
        rise, variance = float(own["state"][RISE]), float(own["covariance"][RISE, RISE])
        sigma = math.sqrt(variance + own["new_variance"] / (self.spec.switch_resistance / 2) ** 2)
        if -_BEYOND_WEAR / 2 < rise < _BEYOND_WEAR:
            self._history.add(loaded * self.spec.period, rise)
        moved = float(1 - self._circuit.first_duty / own["duty"])
        threshold = max(_ALARM, 4 * sigma) + SWITCH_TOLERANCE * abs(moved)
        standing = self.findings.get("ageing")
        if standing is not None:
            self._follow(time, standing, sigma, threshold)
        elif rise > threshold or rise < -_BEYOND_WEAR / 2:
            # The estimate is still on its way: size the rise from what follows alone.
            self._suspected_at, self._size, self._averaged = loaded, rise, 0.0
            own["covariance"][RISE, RISE] += LIMIT**2
            self.findings["ageing"] = self._finding(time, sigma, threshold, certain=False)
        elif abs(rise) < 0.6 * _ALARM:
            self._learn_tilt(moved, rise)

    def _follow(self, time: float, standing: MonitorFinding, sigma: float, threshold: float) -> None:
        rise, noise = self.rise, math.sqrt(self._own["covariance"][RISE, RISE])
        waited = self._own["loaded"] - self._suspected_at
        if not standing.certain and waited < _SIZING_SAMPLES[0 if noise < 0.06 * abs(rise) else 1]:
            return
        # The size is a mean, over longer the longer that the rise holds still.
        still = abs(rise - self._size) < 3 * noise
        self._averaged = min(self._averaged + 1, _LONGEST_MEAN) if still else max(self._averaged / 2, 1.0)
        self._size += (rise - self._size) / self._averaged
        if -_BEYOND_WEAR / 4 < self._size < 0.6 * _ALARM:
            self.findings.clear()
            return
        moved = abs(abs(self._size) - standing.statistic) > 0.05 * abs(self._size)
        moved = moved and abs(self._size) > _ALARM
        if moved or not standing.certain or self._size >= LIMIT > standing.statistic:
            self._report("ageing", self._finding(time, sigma, threshold, certain=True), slack=0.0)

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

    def _finding(self, time: float, sigma: float, threshold: float, *, certain: bool) -> MonitorFinding:
        rise = self._size
        if not 0 < rise < _BEYOND_WEAR:
            volts = rise * self.spec.switch_resistance * self._own["duty"] * self._own["previous"][IREF]
            return MonitorFinding(
                "sensor_bias",
                "VIN",
                float(volts),
                f"The inductor's voltages are {volts:+.3g} V out of balance, which wear cannot explain",
                since=time,
                check="volt-second balance",
                statistic=abs(rise),
                threshold=threshold,
                certain=certain,
                alternatives=(("sensor_bias", "VOUT", 0.33), ("sensor_bias", "IREF", 0.33)),
                advice="One balance cannot tell the three sensors apart: check them with a meter.",
            )
        worn, new = share_current([rise, 0.0])
        return MonitorFinding(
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
        return (
            self._history.time_left(self._size) if self.findings and 0 < self._size < _BEYOND_WEAR else None
        )

    def status(self) -> dict[str, float]:
        left = self.time_left() or TimeLeft(math.nan, math.nan, math.nan)
        return dict(zip(("time_left", "time_left_earliest", "time_left_latest"), left, strict=True))

    def units(self) -> dict[str, str]:
        return MAIN_ESTIMATES["boost"] | dict.fromkeys(self.status(), "s")

    def _cannot_judge(self) -> str | None:
        if not self._own["tracking"]:
            return "too few samples have come under load to tell anything of ageing"
        if self._unloaded:
            return "too little current is flowing"
        if any(not finding.certain for finding in self.findings.values()):
            return "the resistance seems to have moved, and is still being measured"
        return None

    def notes(self) -> list[str]:
        if not self._own["tracking"]:
            return []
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
