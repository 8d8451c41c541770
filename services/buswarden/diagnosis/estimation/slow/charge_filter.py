"""Charge and capacity of a battery whose curve is declared, or which reports its charge: a Kalman filter.

volts = curve(charge) - ohms * amperes - the sum of ohms * lagged amperes + the curve's error
"""

from dataclasses import dataclass, field
from math import exp, expm1, hypot, isnan, sqrt

import numpy as np

from buswarden.diagnosis.estimation.slow.charge import (
    ANY_CHARGE_SIGMA,
    UNPROVEN_CAPACITY_SHARE,
    Belief,
    Interval,
)
from buswarden.diagnosis.estimation.slow.terminals import Terminals
from buswarden.network.arrays import Floats
from buswarden.topology.parts import Unit

_CHARGE, _PER_AH, _OFFSET, _CURVE_ERROR, _GAUGE_ERROR, _OHMS, _SIZE = 0, 1, 2, 3, 4, 5, 9
_IDENTITY = np.eye(_SIZE)
_GAUGE_ROW = _IDENTITY[_CHARGE] + _IDENTITY[_GAUGE_ERROR]
# Relaxation has no one time constant, so three a decade apart stand for it.
_RELAXATION_SECONDS = 30.0, 300.0, 3000.0
_OHMS_SHARES, _OHMS_SIGMAS = np.array([1.0, 0.2, 0.2, 0.0]), np.array([0.7, 0.6, 0.6, 0.3])
_CURVE_SHARE, _GAUGE_SHARE = 0.003, 0.015
"""One sigma of the curve's volts, and of a gauge's charge. Neither lasts beyond a whole charge."""
_AGEING_SHARE = 0.06
"""One sigma of the capacity's change over a whole charge. Far above ageing, to follow a lost cell."""
_SURPRISE_SIGMAS = 4.0


@dataclass
class FilterMemory:
    state: list[float] = field(default_factory=list)
    covariance: list[list[float]] = field(default_factory=list)
    lagged: list[float] = field(default_factory=list)


class ChargeFilter:
    def __init__(self, unit: Unit, terminals: Terminals, *, regulated: bool) -> None:
        self._rated, self._terminals = unit.capacity, terminals
        self._charges, self._volts = np.abs(np.array(sorted(unit.ocv or ()))).reshape(-1, 2).T
        self._relaxes = [1.0, *[float(not regulated)] * 3]
        self._x, self._p, self._lagged = np.zeros(0), np.zeros((0, 0)), [0.0] * 3

    def update(self, now: Interval) -> None:
        if not self._x.size:
            self._start(now)
        self._predict(now)
        if not isnan(now.gauge):
            self._correct(_GAUGE_ROW, now.gauge - _GAUGE_ROW.dot(self._x), (_GAUGE_SHARE / 2) ** 2)
        if self._charges.size:
            self._read_voltage(now)
        self._x[_CHARGE] = min(max(self._x.item(_CHARGE), 0.0), 1.0)

    def charge(self) -> Belief | None:
        if not self._x.size or (sigma := sqrt(self._p[_CHARGE, _CHARGE])) >= ANY_CHARGE_SIGMA:
            return None
        return float(self._x[_CHARGE]), sigma

    def capacity(self) -> Belief | None:
        if not self._x.size or (sigma := sqrt(self._p[_PER_AH, _PER_AH])) > self._x[_PER_AH] / 3:
            return None
        capacity = 1 / float(self._x[_PER_AH])
        return capacity, capacity * hypot(sigma * capacity, self._terminals.ammeter.gain)

    @property
    def memory(self) -> FilterMemory:
        return FilterMemory(self._x.tolist(), self._p.tolist(), list(self._lagged))

    def recall(self, saved: dict[str, list[float]]) -> None:
        if saved.get("state"):
            self._x, self._p = np.array(saved["state"]), np.array(saved["covariance"])
            self._lagged = list(saved["lagged"])

    def _start(self, now: Interval) -> None:
        # An undeclared capacity is anything that the ammeter would suit.
        per_ah = 1 / (self._rated or max(abs(now.amperes), 100 * self._terminals.ammeter.noise))
        ohms = now.ohms * np.array(self._relaxes)
        self._x = np.array([0.5, per_ah if self._rated else 0.0, 0.0, 0.0, 0.0, *ohms * _OHMS_SHARES])
        spread = per_ah * (UNPROVEN_CAPACITY_SHARE if self._rated else 2.0)
        errors = self._terminals.ammeter.offset / sqrt(3), self._curve_sigma(now), _GAUGE_SHARE
        self._p = np.diag(np.array([ANY_CHARGE_SIGMA, spread, *errors, *ohms * _OHMS_SIGMAS]) ** 2)

    def _curve_sigma(self, now: Interval) -> float:
        return hypot(_CURVE_SHARE * now.volts, self._terminals.voltmeter.bound(now.volts) / sqrt(3))

    def _predict(self, now: Interval) -> None:
        x, hours = self._x, 0.0 if now.after_gap else now.seconds / 3600
        per_ah, drawn = x.item(_PER_AH), now.drawn - x.item(_OFFSET) * hours
        moved = abs(drawn * per_ah)
        kept, step = exp(-moved), _IDENTITY.copy()
        step[_CHARGE, _PER_AH], step[_CHARGE, _OFFSET] = -drawn, hours * per_ah
        step[_CURVE_ERROR, _CURVE_ERROR] = step[_GAUGE_ERROR, _GAUGE_ERROR] = kept
        x[_CHARGE] -= drawn * per_ah
        x[_CURVE_ERROR:_OHMS] *= kept
        noise = [0.0] * _OHMS + [(0.1 * now.ohms * it) ** 2 * moved for it in self._relaxes]
        most_per_ah = hypot(per_ah, sqrt(self._p.item(_PER_AH, _PER_AH)))
        noise[_CHARGE] = min(now.doubt * most_per_ah, ANY_CHARGE_SIGMA) ** 2
        noise[_PER_AH] = (_AGEING_SHARE * per_ah) ** 2 * moved
        noise[_CURVE_ERROR] = self._curve_sigma(now) ** 2 * (1 - kept**2)
        noise[_GAUGE_ERROR] = _GAUGE_SHARE**2 * (1 - kept**2)
        if now.after_gap:
            # Nobody saw what it is still relaxing from.
            self._lagged = [now.amperes / 2] * len(_RELAXATION_SECONDS)
            noise[_CURVE_ERROR] += (now.ohms * now.amperes * self._relaxes[1] / 2) ** 2
        elif hours:
            self._lagged = [
                it - (now.drawn / hours - it) * expm1(-now.seconds / seconds)
                for it, seconds in zip(self._lagged, _RELAXATION_SECONDS, strict=True)
            ]
        spread = step.dot(self._p).dot(step.T)
        self._p = (spread + spread.T) / 2 + _IDENTITY * noise

    def _read_voltage(self, now: Interval) -> None:
        x, row, meters = self._x, np.zeros(_SIZE), self._terminals
        row[_CURVE_ERROR], row[_OHMS:] = 1.0, [-it for it in (now.amperes, *self._lagged)]
        resting, sigma = now.volts - float(row.dot(x)), sqrt(self._p[_CHARGE, _CHARGE])
        # Far from the truth the slope misleads, so a vague charge takes it where the voltage points.
        centre = float(np.interp(resting, self._volts, self._charges)) if sigma > 0.1 else float(x[_CHARGE])
        reach = min(max(2 * sigma, 0.02), 0.1)
        low, high = max(centre - reach, 0.0), min(centre + reach, 1.0)
        if high <= low:
            return
        below, here, above = np.interp([low, centre, high], self._charges, self._volts).tolist()
        row[_CHARGE] = slope = (above - below) / (high - low)
        bend = here - below - slope * (centre - low)
        unmodelled = 0.1 * now.ohms * (abs(now.amperes - self._lagged[0]) + 0.2 * abs(now.amperes))
        variance = meters.voltmeter.noise**2 + (now.ohms * meters.ammeter.noise) ** 2 + unmodelled**2
        variance += bend**2 + (_CURVE_SHARE * now.volts / 3) ** 2
        surprise = resting - here - slope * (x[_CHARGE] - centre)
        if surprise**2 > _SURPRISE_SIGMAS**2 * (row.dot(self._p).dot(row) + variance):
            # Charge and capacity do not jump. A resistance or a voltmeter can.
            self._p[_OHMS, _OHMS] += now.ohms**2
            self._p[_CURVE_ERROR, _CURVE_ERROR] += surprise**2 / 4
        self._correct(row, surprise, variance)

    def _correct(self, row: Floats, surprise: float, variance: float) -> None:
        shared = self._p.dot(row)
        gain = shared / (row.dot(shared) + variance)
        self._x += gain * surprise
        self._p -= gain[:, None] * shared
