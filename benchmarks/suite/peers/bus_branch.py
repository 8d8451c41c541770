"""A system as AC estimators see it: a bus a unit, a branch a closed line, and no switches.

The peers are favoured throughout. They get each line's true resistance, and their measurements are
worked out before the clock starts: one voltage a bus, the power at each end of a line, and a bus's load.
"""

from typing import NamedTuple

import numpy as np

from buswarden.plant.plant import Plant
from suite.figures import require
from suite.frames import rms

# Twice a single sensor's error: an estimator that is further off has gone wrong.
_MOST_VOLTS, _MOST_AMPERES = 0.5, 0.4


class Measurements(NamedTuple):
    voltage: np.ndarray
    """By bus."""
    current: np.ndarray
    """Into each line, at its two ends."""
    flow: np.ndarray
    """The same in watts."""
    load: np.ndarray
    """Watts, by loaded bus."""


class BusBranch:
    def __init__(self, plant: Plant) -> None:
        self._plant, topology, truth = plant, plant.topology, plant.truth
        self.nominal, index, buses, self.bus_of = topology.voltage, topology.channel_index, {}, {}
        self.supplies, self.sinks, hung = [], [], []
        for unit in topology.units:
            for name, port in unit.ports.items():
                side = name if unit.kind in ("converter", "diode") else None
                bus = self.bus_of[f"{unit.id}.{name}"] = buses.setdefault((unit.id, side), len(buses))
                if unit.is_supply or side == "OUT":
                    self.supplies.append(bus)
                elif unit.kind == "load" or side == "IN":
                    self.sinks.append(bus)
                if port.loads:
                    hung.append((index[f"{unit.id}.{name}.I"], bus))
        self.count = len(buses)
        lines = [line for line in topology.connections if all(truth.port(end).closed for end in line.ends)]
        self.ends = np.array([[self.bus_of[end] for end in line.ends] for line in lines])
        self.resistance = np.array([truth.line_resistance(line.name) for line in lines])
        self.current_channels = np.array([[index[f"{end}.I"] for end in line.ends] for line in lines])
        self.load_channels, self.load_buses = np.array(hung).T
        self.loaded = np.unique(self.load_buses)
        self.voltage_channels, self.voltage_buses = np.array(
            [
                (at, self.bus_of[f"{channel.unit}.{channel.port}"])
                for at, channel in enumerate(topology.channels)
                if channel.quantity in ("VIN", "V")
            ]
        ).T
        figures = np.array([(each.noise, each.offset, each.gain) for each in topology.channels]).T
        self.channel_sigma = np.sqrt(
            figures[0] ** 2 + figures[1] ** 2 + (figures[2] * plant.true_values) ** 2
        )
        self.sigma = self._sigmas()

    def measure(self, values: np.ndarray) -> Measurements:
        voltage = np.bincount(self.voltage_buses, values[self.voltage_channels]) / self._voltmeters()
        current, drawn = values[self.current_channels], self._by_loaded_bus(values)
        return Measurements(voltage, current, current * voltage[self.ends], drawn * voltage[self.loaded])

    def truth(self) -> Measurements:
        return self.measure(self._plant.true_values)

    def check(self, who: str, voltage: np.ndarray, current: np.ndarray) -> str:
        """Hold bus voltages, and the currents into lines' first ends, against the plant as it is now."""
        truth = self.truth()
        volts, amperes = rms(voltage - truth.voltage), rms(current - truth.current[:, 0])
        errors = f"off by {volts:.2f} V, {amperes:.2f} A rms"
        require(volts < _MOST_VOLTS and amperes < _MOST_AMPERES, f"{who} is {errors}")
        return errors

    def _sigmas(self) -> Measurements:
        variance = self.channel_sigma**2
        voltage = np.sqrt(np.bincount(self.voltage_buses, variance[self.voltage_channels]))
        current, drawn = self.channel_sigma[self.current_channels], np.sqrt(self._by_loaded_bus(variance))
        return Measurements(
            voltage / self._voltmeters(), current, current * self.nominal, drawn * self.nominal
        )

    def _voltmeters(self) -> np.ndarray:
        return np.bincount(self.voltage_buses)

    def _by_loaded_bus(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.load_buses, values[self.load_channels])[self.loaded]
