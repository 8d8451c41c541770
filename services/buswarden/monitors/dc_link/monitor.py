"""The DC-link monitor: three observers of one current, and the converter's loss."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from buswarden.filters.covariance import Array
from buswarden.messages.events import FaultKind
from buswarden.monitors.base import Monitor, MonitorFinding
from buswarden.monitors.dc_link.filter import FILTER, LinkCircuit, run, smooth
from buswarden.monitors.estimates import MAIN_ESTIMATES
from buswarden.topology.monitors import DcLinkSpec, ProcessNoise

_KALMAN_WEIGHT = 8.0**2 / (5.2**2 + 8.0**2)
"""In fusion. Haralamboff's spreads: 5.2% for the observer and 8% for the current that the power implies."""
_CAPACITOR_SIGMA = 0.07
_BEYOND_BELIEF = 3.0
_BANDWIDTH = (150.0, 1000.0)
_LOSS_TIME, _WINDOW_TIME, _WINDOWS = 0.02, 0.05, 3


def default_process_noise(spec: DcLinkSpec, voltage_noise: float, input_noise: float) -> ProcessNoise:
    """As quick as the observer can be while it is no noisier than the input current's sensor."""
    per_rate_cubed = math.sqrt(2) * (spec.capacitance * voltage_noise) ** 2 * spec.period
    rate = min(float(np.clip((input_noise**2 / per_rate_cubed) ** (1 / 3), *_BANDWIDTH)), 0.5 / spec.period)
    walk = ((rate * spec.capacitance * voltage_noise) ** 2 + input_noise**2) * rate**2 * spec.period
    return ProcessNoise(current=walk)


class DcLinkMonitor(Monitor[DcLinkSpec]):
    estimates = tuple(MAIN_ESTIMATES["dc_link"])

    def __init__(self, spec: DcLinkSpec) -> None:
        super().__init__(spec)
        self.review_every = max(20, round(_WINDOW_TIME / spec.period))
        self._table = np.array(spec.efficiency).T
        self._filters, self._loss = np.zeros(2, FILTER), np.zeros(2)
        self._healthy_voltage = math.nan
        self._totals = np.zeros(4)
        self._windows: deque[tuple[float, float]] = deque(maxlen=_WINDOWS)

    def _start(self, noise: Mapping[str, float]) -> None:
        spec, volts, amperes = self.spec, max(noise["V"], 1e-3), max(noise["IIN"], 1e-3)
        walk = spec.process_noise or default_process_noise(spec, volts, amperes)
        self._power_noise = noise["POUT"]
        self._circuit = LinkCircuit(
            spec.capacitance, spec.filter, spec.period, volts, amperes, walk.voltage, walk.current
        )

    def _filter(self, steps: Array, rows: Array, values: Array, sigmas: Array) -> int:
        sensed, given, power = np.ascontiguousarray(rows.T)
        circuit = self._circuit
        voltage, current, voltage_variance, variance = run(steps, sensed, given, self._filters[0], circuit)
        efficiency = np.interp(np.abs(power), self._table[0], self._table[1])
        cost = np.where(power >= 0, 1 / efficiency, efficiency)
        self._totals += (voltage @ current, power.sum(), power @ cost, np.abs(voltage).sum())

        weight = min(1.0, self.spec.period / _LOSS_TIME)
        values[:, 2], share = smooth(voltage * current - power, weight, self._loss)
        stored = (2 * share * voltage * circuit.capacitance / circuit.period) ** 2 * voltage_variance
        sigmas[:, 2] = np.sqrt(share * ((voltage * circuit.input_noise) ** 2 + self._power_noise**2) + stored)

        # On a link that is not charged the power says nothing of the current.
        charged = np.abs(voltage) > 20 * circuit.voltage_noise
        per_watt = np.divide(cost, voltage, out=np.zeros(len(rows)), where=charged)
        implied, implied_variance = power * per_watt, (self._power_noise * per_watt) ** 2
        if self.spec.method == "fusion":
            trust = np.where(charged, _KALMAN_WEIGHT, 1.0)
            current = trust * current + (1 - trust) * implied
            variance = trust**2 * variance + (1 - trust) ** 2 * implied_variance
        elif self.spec.method == "delta":
            _, difference, _, variance = run(steps, sensed, given - implied, self._filters[1], circuit)
            current, variance = implied + difference, variance + implied_variance
        variance = variance + (_CAPACITOR_SIGMA * (given - current)) ** 2
        values[:, 0], sigmas[:, 0] = current, np.sqrt(variance)
        values[:, 1], sigmas[:, 1] = voltage, np.sqrt(voltage_variance)
        return len(rows)

    def _review(self, time: float) -> None:
        taken, delivered, expected, voltage = (float(total) for total in self._totals / self.review_every)
        self._totals[:] = 0.0
        circuit = self._circuit
        # Sensors' offsets do not average out, so a light load tells nothing of the efficiency.
        stored = circuit.capacitance * circuit.voltage_noise / (self.review_every * circuit.period)
        usual = float(np.fmax(voltage, self._healthy_voltage))
        if max(taken, delivered) < 10 * (usual * (circuit.input_noise + 5 * stored) + self._power_noise):
            self._windows.clear()
            return
        rated = float(np.clip(delivered / max(expected, 1e-9), self._table[1].min(), self._table[1].max()))
        efficiency = delivered / max(taken, delivered / _BEYOND_BELIEF)
        self._windows.append((efficiency, efficiency - rated))
        if len(self._windows) < _WINDOWS:
            return
        efficiencies, departures = np.transpose(self._windows)
        if np.abs(departures).max() < 0.7 * self.spec.tolerance:
            self.findings.clear()
            self._healthy_voltage = voltage
        # A load that is moving gives windows that differ; a fault gives the same departure in each.
        elif np.abs(departures).min() > self.spec.tolerance and np.ptp(departures) < self.spec.tolerance / 2:
            finding = self._finding(time, float(efficiencies.mean()), float(departures.mean()), voltage)
            self._report("balance", finding, slack=0.02)

    def _finding(self, time: float, efficiency: float, departure: float, voltage: float) -> MonitorFinding:
        rated = efficiency - departure
        kind: FaultKind = "sensor_scale"
        gain = voltage / self._healthy_voltage
        if abs(efficiency * gain - rated) < abs(departure) / 2:
            # The link's voltage seems to have moved by just what would put the balance right.
            column, size, rivals = "V", gain - 1, ("IIN", "POUT")
        elif departure < 0 and efficiency > 0.05:
            kind, column, size, rivals = "converter_efficiency", "POUT", efficiency, ("IIN", "POUT")
        else:
            column, size, rivals = "POUT", efficiency / rated - 1, ("IIN", "V")
        return MonitorFinding(
            kind,
            column,
            size,
            f"POUT is {efficiency:.1%} of the power that the converter draws, against a rated {rated:.1%}",
            since=time - _WINDOWS * self.review_every * self.spec.period,
            check="power balance",
            statistic=abs(departure),
            threshold=self.spec.tolerance,
            alternatives=tuple(("sensor_scale", name, 0.25) for name in rivals),
            advice="A sensor's error would look the same: check the converter's temperature and sensors.",
        )

    def units(self) -> dict[str, str]:
        return MAIN_ESTIMATES["dc_link"]

    def _cannot_judge(self) -> str | None:
        if len(self._windows) < _WINDOWS:
            return "too little power has been flowing, or for too short a time, to tell the efficiency"
        if not self.findings and abs(self._windows[-1][1]) > self.spec.tolerance:
            return "the power balance is out, but has not been steady for long enough"
        return None


MONITOR = DcLinkMonitor
