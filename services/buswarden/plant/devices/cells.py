"""The series cells of a battery or a stack: what their voltmeters see, and how one of them fails."""

import numpy as np

from buswarden.plant.damage import HardwareDamage
from buswarden.plant.effect import Effect, FaultOnset
from buswarden.plant.grid import SimulatedGrid
from buswarden.plant.injection import Injection
from buswarden.plant.netlist import Floats
from buswarden.topology.parts import Unit

_USUAL_CELL_VOLTS = 3.3
_HEALTHY_SPREAD = 0.001  # Of a cell's voltage: how far the lowest and the highest stand from the rest.
_USUAL_IMBALANCE, _USUAL_RISE = -0.08, 3.0  # Of a cell's voltage, and of its resistance.


def cell_voltages(grid: SimulatedGrid, supply: int, channels: list[int]) -> Floats:
    """For a supply's cell channels, in order."""
    unit, figures = grid.supplies.units[supply], grid.damage.figures
    count = _count(grid, unit)
    apart = np.zeros(count)
    apart[: len(channels)] = [
        figures["cell volts"].get(channel, 0.0) - figures["cell ohms"].get(channel, 0.0) * grid.given[supply]
        for channel in channels
    ]
    cells: Floats = (grid.voltage[grid.supplies.node[supply]] - apart.sum()) / count + apart
    if unit.cells:
        return cells
    return np.array([cells.min() * (1 - _HEALTHY_SPREAD), cells.max() * (1 + _HEALTHY_SPREAD)])


def _count(grid: SimulatedGrid, unit: Unit) -> int:
    """A pack that gives only its extremes does not say."""
    volts = unit.set_point or float(grid.circuit.nominal[grid.circuit.bus[unit.id]])
    return len(unit.cells) or max(round(volts / _USUAL_CELL_VOLTS), 2)


def _note_supply(fault: Injection, onset: FaultOnset, figures: Floats, usual: float) -> None:
    """`memory` holds the supply's number, and its own among `figures`. `usual` is of a cell's share."""
    supplies = onset.grid.supplies
    supply = supplies.index[onset.topology.channels[fault.target[0]].unit]
    fault.memory = np.array([supply, figures[supply]])
    if fault.size is None:
        fault.size = usual * float(figures[supply]) / _count(onset.grid, supplies.units[supply])


def _note_voltage(fault: Injection, onset: FaultOnset) -> None:
    _note_supply(fault, onset, onset.grid.supplies.voltage, _USUAL_IMBALANCE)


def _unbalance(damage: HardwareDamage, fault: Injection) -> None:
    damage.figures["cell volts"][fault.target[0]] = fault.amount
    damage.set_point[int(fault.memory[0])] *= max(1 + fault.amount / fault.memory[1], 0.0)


def _note_resistance(fault: Injection, onset: FaultOnset) -> None:
    _note_supply(fault, onset, onset.grid.supplies.droop, _USUAL_RISE)


def _resist(damage: HardwareDamage, fault: Injection) -> None:
    damage.figures["cell ohms"][fault.target[0]] = fault.amount
    damage.wear[int(fault.memory[0])] += fault.amount / fault.memory[1]


EFFECTS = {
    "cell_imbalance": Effect("cell", _unbalance, begins=_note_voltage),
    "cell_resistance": Effect("cell", _resist, begins=_note_resistance, sizes=(0.0, np.inf)),
}
