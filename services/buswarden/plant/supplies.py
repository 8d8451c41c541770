"""Sources, batteries and converters: each a voltage behind a droop, between two power limits."""

from collections import defaultdict

import numpy as np

from buswarden.plant.circuit import Circuit, Flags, Floats, indices
from buswarden.plant.solar import Solar
from buswarden.topology import Topology
from buswarden.topology.parts import Unit

_LEAST_DROOP = 1e-5
_USUAL_EFFICIENCY = 0.95
_FIRST_CHARGE = 0.6
_CHARGE_SLOPE = 0.05  # Rise of a battery's voltage from empty to full.
_CHARGE_STEP = 1e-4  # A smaller change of charge is not worth a new solution.
_CHARGE_MARGIN = 0.02  # A battery that stopped at full or empty resumes this far from it.
_UNRATED_ENERGY = 20 * 3600.0  # Seconds of the whole site's load.
_UNRATED_ARRAY = 2.0  # Times the site's load, or what the array gives at the start.


class Supplies:
    def __init__(
        self, topology: Topology, circuit: Circuit, site_load: float, random: np.random.Generator
    ) -> None:
        units = [unit for unit in topology.units if unit.can_be_disabled]
        self.names = [unit.id for unit in units]
        self.index = {name: index for index, name in enumerate(self.names)}
        self.node = indices([circuit.bus[name] for name in self.names])
        self.inlet = indices([circuit.inlet.get(name, circuit.bus[name]) for name in self.names])
        self.is_converter = np.array([unit.kind == "converter" for unit in units], dtype=bool)
        self.is_battery = np.array([unit.kind == "battery" for unit in units], dtype=bool)
        # A source whose voltage is stated as a fact cannot be one that goes dark.
        self.is_array = np.array([u.kind == "source" and u.tolerance is None for u in units], dtype=bool)
        self.droop = np.array([max(unit.droop, _LEAST_DROOP) for unit in units])
        self.rating = np.array([np.inf if unit.power is None else unit.power for unit in units])
        self.start_delay = np.array([unit.start_delay for unit in units])
        self.enabled = np.ones(len(units), dtype=bool)
        self.solar = Solar()
        self._site_load = max(site_load, 1.0)

        # Half of a voltage's tolerance goes to its set point and half to the state of charge.
        bounds = [u.voltage_tolerance if u.kind == "converter" else u.tolerance for u in units]
        error = np.array([bound or 0.0 for bound in bounds]) / 2 * random.uniform(-1, 1, len(units))
        rated = [unit.voltage or circuit.nominal[circuit.bus[unit.id]] for unit in units]
        self._set_point = np.array(rated) * (1 + error)
        slopes = [_CHARGE_SLOPE if bound is None else min(_CHARGE_SLOPE, bound / 2) for bound in bounds]
        self._charge_slope = np.array(slopes) * self.is_battery
        energy = np.array([unit.energy or _UNRATED_ENERGY * self._site_load for unit in units])
        self._per_joule = self.is_battery / energy
        self.charge = np.full(len(units), _FIRST_CHARGE)
        self._solved_charge = self.charge.copy()
        self._full, self._empty = np.zeros((2, len(units)), dtype=bool)

        self._loss_share = np.array([_loss_share(unit, random.uniform(-1, 1)) for unit in units])
        self._loss_error = random.uniform(-1, 1, len(units))
        curves = defaultdict(list)
        for index, unit in enumerate(units):
            if unit.losses or unit.loss_tolerance:
                curves[unit.losses or ((0.0, 0.0),), unit.loss_tolerance or 0.0].append(index)
        self._curves = [(indices(members), _extended(*curve)) for curve, members in curves.items()]

    def rate_arrays(self, output: Floats) -> None:
        """Give the arrays that have no rating an ample one, so that an eclipse has something to dim."""
        unrated = self.is_array & np.isinf(self.rating)
        self.rating[unrated] = _UNRATED_ARRAY * np.maximum(output[unrated], self._site_load)

    @property
    def voltage(self) -> Floats:
        """With no current."""
        voltage: Floats = self._set_point * (1 + self._charge_slope * (self._solved_charge - _FIRST_CHARGE))
        return voltage

    @property
    def most_given(self) -> Floats:
        most = np.where(self._empty, 0.0, self.rating)
        most[self.is_array] *= self.solar.share
        return most

    @property
    def most_taken(self) -> Floats:
        takes: Flags = self.is_battery & ~self._full
        return np.where(takes, self.rating, 0.0)

    def intake(self, output: Floats, efficiency: Floats) -> Floats:
        """Watts that each takes in as a converter. `efficiency` overrides the model where it is not 0."""
        loss = output * self._loss_share
        for members, (watts, lost, bound) in self._curves:
            loss[members] += np.interp(output[members], watts, lost)
            loss[members] += np.interp(output[members], watts, bound) * self._loss_error[members]
        intake: Floats = output + np.maximum(loss, 0.0)
        return np.divide(output, efficiency, out=intake, where=(efficiency > 0) & (output > 0))

    def advance(self, seconds: float, output: Floats) -> bool:
        """Returns whether enough has moved to need a new solution."""
        self.charge -= output * self._per_joule * seconds
        moved = bool((np.abs(self.charge - self._solved_charge) >= _CHARGE_STEP).any())
        if moved:
            self.charge = self.charge.clip(0, 1)
            self._solved_charge = self.charge.copy()
            self._full = self.charge >= np.where(self._full, 1 - _CHARGE_MARGIN, 1)
            self._empty = self.charge <= np.where(self._empty, _CHARGE_MARGIN, 0)
        return self.solar.advance(seconds) or moved


def _loss_share(unit: Unit, draw: float) -> float:
    """Watts lost for each watt given, beside the loss curve. `draw` places it within the tolerance."""
    if unit.kind != "converter":
        return 0.0
    error = (unit.tolerance or 0.0) * draw
    if unit.losses:
        return error
    rated = unit.efficiency or _USUAL_EFFICIENCY
    return 1 / min(max(rated + error, rated / 2), 1.0) - 1


def _extended(curve: tuple[tuple[float, float], ...], bounds: float | tuple[float, ...]) -> Floats:
    """Watts given, lost and in doubt, with the last slope carried far beyond the last point."""
    points = np.column_stack([curve, np.broadcast_to(bounds, len(curve))])
    points = points[points[:, 0].argsort()]
    if len(points) > 1 and points[-1, 0] > points[-2, 0]:
        (before, lost_before, _), (last, lost, bound) = points[-2:]
        far = 1000 * last, lost + max(lost - lost_before, 0) / (last - before) * 999 * last, bound
        points = np.vstack([points, far])
    return points.T
