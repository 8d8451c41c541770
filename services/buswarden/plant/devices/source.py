"""Sources, most of them solar arrays: sunlight, the P-V curve and its tracker."""

import math

import numpy as np

from buswarden.plant.damage import HardwareDamage
from buswarden.plant.effect import Effect
from buswarden.plant.injection import Injection
from buswarden.plant.netlist import Floats, Indices
from buswarden.plant.supplies import Delivery, Device, SimulatedSupplies

_KNEE = 0.05  # The diode's thermal voltage, as a share of the open-circuit voltage.
_TRACKER_STEP = 0.002
_TRACKER_RATE = 50.0
_UNRATED_ARRAY = 2.0  # Times the site's load, or what the array gives at the start.


def array_power(voltage: float, light: float) -> float:
    """The single-diode curve, in shares of the open-circuit voltage and short-circuit current in full sun."""
    return voltage * (light - math.exp((voltage - 1) / _KNEE))


_PEAK_VOLTAGE = max((step * _TRACKER_STEP for step in range(500)), key=lambda v: array_power(v, 1.0))


class SimulatedSources(Device):
    def __init__(self, supplies: SimulatedSupplies, members: Indices, draws: Floats) -> None:
        super().__init__(supplies, members, draws)
        # Neither a stack of cells nor a source whose voltage is stated as a fact goes dark.
        self._arrays = members[
            [unit.tolerance is None and not (unit.cells or unit.cell_extremes) for unit in self.units]
        ]
        self._solar = Solar()

    def commission(self, output: Floats) -> None:
        """Give the arrays that have no rating an ample one, so that an eclipse has something to dim."""
        rated = self.supplies.most_given[self._arrays]
        ample = _UNRATED_ARRAY * np.maximum(output[self._arrays], self.supplies.site_load)
        self._rating = np.where(np.isinf(rated), ample, rated)
        self._follow_sun()

    def shine(self, light: float, ramp: float) -> None:
        self._solar.aim(light, ramp)
        self._follow_sun()

    def advance(self, seconds: float, now: Delivery) -> bool:
        if moved := self._solar.advance(seconds):
            self._follow_sun()
        return moved

    def _follow_sun(self) -> None:
        self.supplies.light = self._solar.light
        self.supplies.most_given[self._arrays] = self._rating * self._solar.share


class Solar:
    """All arrays see the same sun, so one normalised curve and tracker stand for them all."""

    def __init__(self) -> None:
        self.light = self.target = 1.0
        self.voltage = _PEAK_VOLTAGE
        self.share = 1.0
        """Of its rating, what an array can give at the tracker's voltage."""
        self._rate = 0.0
        self._tracking = False

    def aim(self, light: float, ramp: float) -> None:
        self.target = light
        self._tracking = True
        if ramp > 0:
            self._rate = abs(light - self.light) / ramp
        else:
            self.light = light
            self._track(0)

    def advance(self, seconds: float) -> bool:
        """Returns whether anything moved."""
        if not self._tracking:
            return False
        gap, reach = self.target - self.light, self._rate * seconds
        self.light = self.target if abs(gap) <= reach + 1e-12 else self.light + math.copysign(reach, gap)
        at_peak = self._track(math.ceil(seconds * _TRACKER_RATE))
        self._tracking = self.light != self.target or not at_peak
        return True

    def _track(self, steps: int) -> bool:
        """Perturb and observe. It rests in the dark, as a real tracker does."""
        at_peak = self.light == 0
        while steps and not at_peak:
            tried = (self.voltage, self.voltage - _TRACKER_STEP, self.voltage + _TRACKER_STEP)
            best = max(tried, key=lambda voltage: array_power(voltage, self.light))
            at_peak, self.voltage, steps = best == self.voltage, best, steps - 1
        self.share = max(array_power(self.voltage, self.light), 0.0) / array_power(_PEAK_VOLTAGE, 1.0)
        return at_peak


def _weaken(damage: HardwareDamage, fault: Injection) -> None:
    damage.capability[fault.target] *= 1 - (1 - (fault.size or 0.0)) * fault.strength


EFFECTS = {"source_degraded": Effect("source", _weaken, usual_size=0.5, sizes=(0.0, 1.0))}
