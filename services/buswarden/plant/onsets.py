"""What some kinds of fault need to know of the state in which they begin."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from buswarden.errors import InputError
from buswarden.plant.circuit import Floats
from buswarden.plant.excursion import excursion
from buswarden.plant.grid import Grid
from buswarden.plant.injection import Injection
from buswarden.topology import Topology


@dataclass(frozen=True)
class Onset:
    topology: Topology
    grid: Grid
    readings: Floats
    """The latest ones; NaN before the first sample."""
    true_values: Callable[[Grid], Floats]


def _note_efficiency(fault: Injection, onset: Onset) -> None:
    given, drawn = onset.grid.output[fault.target[0]], onset.grid.drawn[fault.target[0]]
    fault.memory = np.array([given / drawn if given > 0 and drawn > 0 else fault.size])


def _choose_stuck_value(fault: Injection, onset: Onset) -> None:
    """A flag sticks at its opposite, which is the only way that it can show."""
    if fault.size is None:
        index = fault.target[0]
        truth, reading = onset.true_values(onset.grid)[index], onset.readings[index]
        if onset.topology.channels[index].measure == "flag":
            fault.size = float(1 - truth)
        else:
            fault.size = float(truth if np.isnan(reading) else reading)


def _plan_excursion(fault: Injection, onset: Onset) -> None:
    index = fault.target[0]
    channel = onset.topology.channels[index]
    if fault.size is None:
        raise InputError(f"limit needs a size: the value that {channel.name} goes to")
    if channel.gauge is None:
        fault.memory = excursion(
            onset.grid, fault.start, channel, lambda grid: onset.true_values(grid)[index], fault.size
        )


ONSETS = {
    "converter_efficiency": _note_efficiency,
    "sensor_stuck": _choose_stuck_value,
    "limit": _plan_excursion,
}
