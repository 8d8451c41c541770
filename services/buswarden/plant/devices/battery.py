"""Batteries: a voltage that follows the charge, a resistance, relaxation, and a stop at full and at empty."""

import numpy as np

from buswarden.plant.damage import HardwareDamage
from buswarden.plant.effect import Effect, FaultOnset
from buswarden.plant.injection import Injection
from buswarden.plant.netlist import Floats, Indices
from buswarden.plant.supplies import Delivery, Device, SimulatedSupplies
from buswarden.topology.parts import Unit

FIRST_CHARGE = 0.6
RELAXATION_SHARE, RELAXATION_SECONDS = 0.5, 60.0
"""Of the one resistor and capacitor in bare cells: ohms over their own resistance, and time constant."""
_CHARGE_SLOPE = 0.05  # Rise of a regulator's voltage from empty to full.
_USUAL_CURVE = ((0.0, 0.72), (0.04, 0.88), (0.12, 0.94), (FIRST_CHARGE, 1.0), (1.0, 1.09))
_USUAL_SAG = 0.03  # Of its voltage, at the current that empties it in an hour.
_CHARGE_STEP, _VOLTAGE_STEP = 1e-4, 1e-5  # A smaller change is not worth a new solution.
_CHARGE_MARGIN = 0.02  # One that stopped at full or empty resumes this far from it.
_UNRATED_ENERGY = 20 * 3600.0  # Seconds of the whole site's load.


def _is_bare(unit: Unit) -> bool:
    described = unit.capacity or unit.resistance or unit.ocv or unit.cells or unit.cell_extremes
    return bool(described) if unit.regulated is None else not unit.regulated


class SimulatedBatteries(Device):
    def __init__(self, supplies: SimulatedSupplies, members: Indices, draws: Floats) -> None:
        super().__init__(supplies, members, draws)
        self._volts, self._rating = supplies.voltage[members], supplies.most_given[members]
        self._curves = [_curve(unit, volts) for unit, volts in zip(self.units, self._volts, strict=True)]
        joules = np.array([unit.energy or _UNRATED_ENERGY * supplies.site_load for unit in self.units])
        rated = np.array([unit.capacity or 0.0 for unit in self.units])
        supplies.capacity[members] = capacity = np.where(rated > 0, rated, joules / self._volts / 3600)
        for at, (member, unit) in enumerate(zip(members, self.units, strict=True)):
            if _is_bare(unit):
                usual = _USUAL_SAG * self._volts[at] / capacity[at]
                supplies.droop[member] = unit.resistance or unit.droop or usual
        bare = np.array([_is_bare(unit) for unit in self.units], dtype=bool)
        self._by_energy = ~bare & (rated == 0)
        self._relaxing_ohms = RELAXATION_SHARE * supplies.droop[members] * bare
        self._relaxing = np.zeros(len(members))
        self._full, self._empty = np.zeros((2, len(members)), dtype=bool)
        self._follow(np.full(len(members), FIRST_CHARGE))

    def advance(self, seconds: float, now: Delivery) -> bool:
        members, amperes = self.members, now.amperes[self.members]
        capacity = self.supplies.capacity.copy()
        for member, worn in now.damage.figures["capacity"].items():
            capacity[member] = worn
        drawn = np.where(self._by_energy, now.watts[members] / self._volts, amperes)
        charge = self.supplies.charge[members] - drawn * seconds / 3600 / capacity[members]
        self.supplies.charge[members] = charge
        self._relaxing += (self._relaxing_ohms * amperes - self._relaxing) * -np.expm1(
            -seconds / RELAXATION_SECONDS
        )
        relaxed = np.abs(self._relaxing - self._solved_relaxing) >= _VOLTAGE_STEP * self._volts
        moved = bool((relaxed | (np.abs(charge - self._solved_charge) >= _CHARGE_STEP)).any())
        if moved:
            self._follow(charge.clip(0, 1))
        return moved

    def _follow(self, charge: Floats) -> None:
        supplies, members = self.supplies, self.members
        supplies.charge[members] = self._solved_charge = charge
        self._solved_relaxing = self._relaxing.copy()
        self._full = charge >= np.where(self._full, 1 - _CHARGE_MARGIN, 1)
        self._empty = charge <= np.where(self._empty, _CHARGE_MARGIN, 0)
        resting = [np.interp(share, *curve) for share, curve in zip(charge, self._curves, strict=True)]
        supplies.voltage[members] = resting - self._relaxing
        supplies.most_given[members] = np.where(self._empty, 0.0, self._rating)
        supplies.most_taken[members] = np.where(self._full, 0.0, self._rating)


def _curve(unit: Unit, volts: float) -> Floats:
    """A row of charges and a row of open-circuit volts."""
    if unit.ocv:
        return np.array([(charge, abs(point)) for charge, point in sorted(unit.ocv)]).T
    if _is_bare(unit) and unit.tolerance is None:
        return np.array([(charge, volts * share) for charge, share in _USUAL_CURVE]).T
    slope = min(_CHARGE_SLOPE, np.inf if unit.tolerance is None else unit.tolerance / 2)
    return np.array([(charge, volts * (1 + slope * (charge - FIRST_CHARGE))) for charge in (0.0, 1.0)]).T


def _note_resistance(fault: Injection, onset: FaultOnset) -> None:
    fault.healthy = float(onset.grid.supplies.droop[fault.target[0]])
    fault.size = fault.size or 2 * fault.healthy


def _resist(damage: HardwareDamage, fault: Injection) -> None:
    damage.wear[fault.target] += fault.amount / fault.healthy - 1


def _note_capacity(fault: Injection, onset: FaultOnset) -> None:
    fault.healthy = float(onset.grid.supplies.capacity[fault.target[0]])
    fault.size = fault.size or 0.6 * fault.healthy


def _fade(damage: HardwareDamage, fault: Injection) -> None:
    damage.figures["capacity"][fault.target[0]] = fault.amount


def _disconnect(damage: HardwareDamage, fault: Injection) -> None:
    damage.offline[damage.circuit.port_bus == damage.circuit.bus[fault.location]] = True


_POSITIVE = (0.0, np.inf)
EFFECTS = {
    "battery_resistance": Effect("battery", _resist, begins=_note_resistance, sizes=_POSITIVE),
    "battery_capacity": Effect("battery", _fade, begins=_note_capacity, sizes=_POSITIVE),
    "battery_offline": Effect("battery", _disconnect, sizes=None, gradual=False),
}
