"""The buck monitor."""

import math
from collections.abc import Mapping

import numpy as np

from buswarden.filters.covariance import Array
from buswarden.messages.events import FaultKind
from buswarden.monitors.base import Monitor, MonitorFinding, too
from buswarden.monitors.buck.balance import BALANCE, balance_prior
from buswarden.monitors.buck.filter import FILTER
from buswarden.monitors.buck.model import CURRENT, VOLTAGE, BuckCircuit
from buswarden.monitors.buck.signals import DRIVE, INPUT, NO_SENSOR, OFF_TIME, SIGNAL, frozen
from buswarden.monitors.buck.stand_in import LEAST_SHARE, SUSPECT
from buswarden.monitors.buck.verdict import MEMORY, run
from buswarden.monitors.estimates import MAIN_ESTIMATES
from buswarden.topology.monitors import BuckSpec

_VERDICT_TIME = 1e-3
_SENSORS = {VOLTAGE: ("VOUT", "V"), CURRENT: ("IOUT", "A"), INPUT: ("VIN", "V")}
_LEAST_SIGMA = 1e-3
"""Volts or amperes: an averaged model is never better than this."""


class BuckMonitor(Monitor[BuckSpec]):
    estimates = tuple(MAIN_ESTIMATES["buck"])
    review_every = 500

    def units(self) -> dict[str, str]:
        return MAIN_ESTIMATES["buck"]

    def _start(self, noise: Mapping[str, float]) -> None:
        spec = self.spec
        self._circuit = BuckCircuit(
            spec.inductance,
            spec.capacitance,
            spec.resistance,
            spec.esr,
            spec.diode,
            spec.period,
            impedance=max(math.sqrt(spec.inductance / spec.capacitance), spec.esr, spec.resistance),
            window=float(np.clip(round(_VERDICT_TIME / spec.period), 5, 2000)),
        )
        self._prior, self._given = balance_prior(spec, self._circuit.impedance), noise
        self._noise = np.maximum([noise["VOUT"], noise["IOUT"], noise["VIN"], 0.0, 0.0], _LEAST_SIGMA)
        self._signals, self._balance = np.zeros(OFF_TIME + 1, SIGNAL), np.zeros(1, BALANCE)
        self._own, self._suspect, self._memory = (np.zeros(1, kind) for kind in (FILTER, SUSPECT, MEMORY))
        self._suspect["sensor"] = NO_SENSOR

    def _filter(self, steps: Array, rows: Array, values: Array, sigmas: Array) -> int:
        if self._unreviewed == 0:
            drive = math.hypot(self._given["VIN"] * max(rows[0, 1], 0.5), self._given["DUTY"] * rows[0, 0])
            self._noise[DRIVE] = max(drive, _LEAST_SIGMA)
        records = self._signals, self._balance, self._own, self._suspect, self._memory
        return run(steps, rows, values, sigmas, *records, self._noise, self._prior, self._circuit)

    def _review(self, time: float) -> None:
        memory, suspect = self._memory[0], self._suspect[0]
        if not memory["failed"]:
            self.findings.clear()
            return
        signal, (column, symbol) = self._signals[suspect["sensor"]], _SENSORS[int(suspect["sensor"])]
        offset, limit = float(suspect["offset"]), float(suspect["limit"])
        reading, expected = float(signal["last"]), float(suspect["expected"])
        if self.findings and abs(offset) < limit:
            return  # it agrees again, and will be cleared if that lasts
        if not self.findings:
            offset = reading - expected if abs(reading - expected - offset) > limit / 2 else offset
        kind: FaultKind = "sensor_bias"
        size, summary = offset, f"{column} reads {too(offset, symbol)}, judging by the other sensors"
        if abs(reading) < min(4 * signal["noise"], abs(offset) / 2):
            kind, size = "sensor_stuck", 0.0
            summary = f"{column} reads zero, but the other sensors show {expected:.3g} {symbol}"
        elif frozen(signal):
            kind, size = "sensor_stuck", reading
            summary = f"{column} stays at {reading:.4g} {symbol}, but the others show {expected:.3g} {symbol}"
        if column != "VIN":
            summary += "; an estimate is used in its place"
        rivals = [] if memory["onset_seen"] else [name for name, _ in _SENSORS.values() if name != column]
        finding = MonitorFinding(
            kind,
            column,
            size,
            summary,
            since=time - float(memory["trial"] - 1) * self.spec.period,
            check="departure from the estimate made without it"
            if memory["onset_seen"]
            else "volt-second balance",
            statistic=abs(offset),
            threshold=limit,
            severity="critical",
            alternatives=tuple(("sensor_bias", name, 0.2) for name in rivals),
            advice="No sudden onset was seen, and only that tells the sensors apart: check it with a meter."
            if rivals
            else None,
        )
        self._report("sensor", finding, slack=max(0.25 * abs(offset), limit))

    def _cannot_judge(self) -> str | None:
        memory, balance = self._memory[0], self._balance[0]
        (volts, amperes), noise = self._signals["terms"][:INPUT, 0], self._signals["noise"]
        if memory["failed"]:
            return None
        reasons = {
            "too few samples have come": memory["starting"] > 0 or memory["samples"] < self._circuit.window,
            "the converter is off": self._signals["terms"][DRIVE, 0] < 10 * noise[VOLTAGE],
            "a sensor disagrees with the others, but not yet for long enough": (
                self._suspect[0]["sensor"] != NO_SENSOR or memory["broken"] > 0 or memory["gross"] > 0
            ),
            "IOUT reads no current, and an idle output looks the same as a dead sensor": (
                abs(amperes) < 3 * noise[CURRENT]
            ),
            "VOUT is above VIN × DUTY, as in discontinuous conduction, and has not settled": (
                memory["coasting"] > 0 and memory["gain"] == 0
            ),
            "VOUT is above VIN × DUTY; if conduction is discontinuous, give the spec's `diode`": (
                memory["coasting"] > 0 and self.spec.diode == 0
            ),
            "the output has not settled": balance["motion"] > LEAST_SHARE * abs(volts),
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    def notes(self) -> list[str]:
        if self.findings:
            return ["One sensor has failed, so a failure of another would not be noticed."]
        return []


MONITOR = BuckMonitor
