"""The speeds, lights, flows and temperatures that gauges watch."""

import numpy as np

from buswarden.plant.devices.cells import cell_voltages
from buswarden.plant.grid import SimulatedGrid
from buswarden.plant.netlist import Floats, indices
from buswarden.topology import Topology
from buswarden.topology.channels import CELL
from buswarden.topology.sensors import Gauge

# Readings, off and on, for a gauge whose topology gives no range.
_USUAL = {"temperature": (20.0, 40.0), "speed": (0.0, 1000.0), "frequency": (0.0, 60.0)}
_USED_LAG, _FULL_SUN = 0.8, 1000.0


class SimulatedGauges:
    """Each moves between the middles of its `off` and `on` ranges, with the share of its loads that work."""

    def __init__(self, topology: Topology, grid: SimulatedGrid) -> None:
        found = [(index, c, c.gauge) for index, c in enumerate(topology.channels) if c.gauge is not None]
        self._grid = grid
        self._position = {index: position for position, (index, _, _) in enumerate(found)}
        self._off, self._on = np.array([_levels(gauge) for _, _, gauge in found]).reshape(-1, 2).T
        self._rate = np.array([_rate(gauge, max(c.period or 0, topology.period)) for _, c, gauge in found])
        pairs = [
            (position, load)
            for position, (_, channel, _) in enumerate(found)
            for name in channel.loads
            for load in grid.loads.by_name.get(name, ())
        ]
        self._gauge, self._load = indices([g for g, _ in pairs]), indices([load for _, load in pairs])
        self._watched = np.bincount(self._gauge, minlength=len(found))
        self._carrier = indices([grid.circuit.bus[channel.unit] for _, channel, _ in found])
        self._follows_carrier = np.array(
            [gauge.off is not None or c.unit in grid.circuit.inlet for _, c, gauge in found], dtype=bool
        )
        self._of_supplies: dict[tuple[int, str], list[int]] = {}
        """Channels, by supply and quantity."""
        for index, channel, _ in found:
            if channel.quantity in (CELL, "charge", "irradiance") and channel.unit in grid.supplies.index:
                key = grid.supplies.index[channel.unit], channel.quantity
                self._of_supplies.setdefault(key, []).append(index)
        self.aim()
        self._level = self._target

    def aim(self) -> None:
        grid = self._grid
        if not self._position:
            self._target = np.zeros(0)
            return
        working = grid.energised(grid.loads.node) * np.minimum(grid.damage.draw, 1) * (grid.loads.demand > 0)
        share = np.bincount(self._gauge, working[self._load], len(self._on)) / np.maximum(self._watched, 1)
        unwatched = grid.energised(self._carrier) | ~self._follows_carrier
        self._target = np.where(self._watched > 0, share, unwatched)

    def advance(self, seconds: float) -> bool:
        """Returns whether any moved."""
        if not self._position or np.array_equal(self._level, self._target):
            return False
        reach = self._rate * seconds
        self._level = self._target.clip(self._level - reach, self._level + reach)
        return True

    @property
    def values(self) -> Floats:
        values: Floats = self._off + self._level * (self._on - self._off)
        for (supply, quantity), channels in self._of_supplies.items():
            values[[self._position[index] for index in channels]] = self._of_supply(
                supply, quantity, channels
            )
        for channel, (value, strength) in self._grid.damage.gauges.items():
            values[self._position[channel]] += strength * (value - values[self._position[channel]])
        return values

    def _of_supply(self, supply: int, quantity: str, channels: list[int]) -> Floats | float:
        supplies = self._grid.supplies
        if quantity == CELL:
            return cell_voltages(self._grid, supply, channels)
        return (
            float(np.nan_to_num(supplies.charge[supply]))
            if quantity == "charge"
            else _FULL_SUN * supplies.light
        )


def _rate(gauge: Gauge, period: float) -> float:
    """Share of its swing that it covers in a second. With no lag and no range, it keeps to its `step`."""
    off, on = _levels(gauge)
    if gauge.step and gauge.lag < 2 * period and not (gauge.on or gauge.off) and on != off:
        return gauge.step / 4 / period / abs(on - off)
    return 1 / max(gauge.lag * _USED_LAG, 1e-9)


def _levels(gauge: Gauge) -> tuple[float, float]:
    off, on = _USUAL.get(gauge.quantity, (0.0, 100.0))
    if gauge.range:
        low, high = gauge.range
        off, on = min(max(off, low + (high - low) / 10), high), (low + high) / 2
    on = sum(gauge.on) / 2 if gauge.on else on
    return (sum(gauge.off) / 2 if gauge.off else off), on
