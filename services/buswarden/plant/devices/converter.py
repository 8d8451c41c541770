"""Converters: what they lose, a charger's stages, and how they fail."""

from collections import defaultdict

import numpy as np

from buswarden.plant.damage import HardwareDamage
from buswarden.plant.effect import Effect, FaultOnset, collapse
from buswarden.plant.injection import Injection
from buswarden.plant.netlist import Floats, Indices, indices
from buswarden.plant.supplies import Delivery, Device, SimulatedSupplies
from buswarden.topology.parts import Unit

ABSORPTION_SECONDS = 1800.0
_USUAL_EFFICIENCY, _LOSS_STEPS = 0.95, 16
_REACHED, _REBULK = 0.995, 0.97  # Shares of a charger's highest and lowest set point.


class SimulatedConverters(Device):
    def __init__(self, supplies: SimulatedSupplies, members: Indices, draws: Floats) -> None:
        super().__init__(supplies, members, draws)
        self._loss_share, self._loss_error = np.array(list(map(_loss_share, self.units, draws[0]))), draws[1]
        curves = defaultdict(list)
        for index, unit in enumerate(self.units):
            if unit.losses or unit.loss_tolerance:
                curves[unit.losses or ((0.0, 0.0),), unit.loss_tolerance or 0.0].append(index)
        self._curves = [(indices(alike), _extended(*curve)) for curve, alike in curves.items()]
        # Only a battery comes down to float. An inverter on the mains stays at the top of its range.
        batteries = supplies.section[supplies.node[supplies.stores]]
        ranged = members[[bool(unit.voltage_range) for unit in self.units]]
        ends = np.abs([supplies.units[member].voltage_range or (0, 0) for member in ranged]).reshape(-1, 2)
        supplies.voltage[ranged] = ends[:, 1]
        charges = np.isin(supplies.section[supplies.node[ranged]], batteries)
        self._chargers, (self._float, self._absorption) = ranged[charges], ends[charges].T
        self._absorbed = np.zeros(len(self._chargers))

    def advance(self, seconds: float, now: Delivery) -> bool:
        """Bulk is only its power limit. It starts again after a night, or once the battery is low."""
        if not len(chargers := self._chargers):
            return False
        volts, before = now.volts[chargers], self.supplies.voltage[chargers]
        self._absorbed += seconds * (volts >= _REACHED * self._absorption)
        self._absorbed[~now.running[chargers] | (volts < _REBULK * self._float)] = 0
        wanted = np.where(self._absorbed < ABSORPTION_SECONDS, self._absorption, self._float)
        self.supplies.voltage[chargers] = wanted
        return not np.array_equal(wanted, before)

    def draw(self, intake: Floats, output: Floats, damage: HardwareDamage) -> None:
        given = output[self.members]
        loss = self._loss(np.abs(given))
        # The loss goes by the watts that come out. Backwards, that is less than the watts that go in.
        for _ in range(_LOSS_STEPS if (given < 0).any() else 0):
            loss = (loss + self._loss(np.where(given < 0, np.maximum(-given - loss, 0.0), given))) / 2
        intake[self.members] = given + loss
        for member, efficiency in damage.figures["efficiency"].items():
            if efficiency > 0 and output[member]:
                intake[member] = output[member] * (1 / efficiency if output[member] > 0 else efficiency)

    def _loss(self, given: Floats) -> Floats:
        loss = given * self._loss_share
        for alike, (watts, lost, bound) in self._curves:
            loss[alike] += np.interp(given[alike], watts, lost)
            loss[alike] += np.interp(given[alike], watts, bound) * self._loss_error[alike]
        return np.asarray(np.maximum(loss, 0.0))


def _loss_share(unit: Unit, draw: float) -> float:
    """Watts lost for each watt given, beside the loss curve. `draw` places it within the tolerance."""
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


def _note_efficiency(fault: Injection, onset: FaultOnset) -> None:
    given, drawn = onset.grid.output[fault.target[0]], onset.grid.drawn[fault.target[0]]
    if given < 0:
        given, drawn = -drawn, -given
    rated = onset.grid.supplies.units[fault.target[0]].efficiency or _USUAL_EFFICIENCY
    fault.healthy = float(given / drawn if given > 0 and drawn > 0 else rated)


def _lose_efficiency(damage: HardwareDamage, fault: Injection) -> None:
    damage.figures["efficiency"][fault.target[0]] = fault.amount


EFFECTS = {
    "converter_failure": Effect("converter", collapse, sizes=None),
    "converter_efficiency": Effect(
        "converter", _lose_efficiency, begins=_note_efficiency, usual_size=0.8, sizes=(0.0, 1.0)
    ),
}
