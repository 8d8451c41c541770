"""All that the plant knows of one kind of fault."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from buswarden.plant.damage import HardwareDamage
from buswarden.plant.grid import SimulatedGrid
from buswarden.plant.injection import Injection
from buswarden.plant.netlist import Floats
from buswarden.topology import Topology


@dataclass(frozen=True)
class FaultOnset:
    topology: Topology
    grid: SimulatedGrid
    readings: Floats
    """The latest ones; NaN before the first sample."""
    true_values: Callable[[SimulatedGrid], Floats]


@dataclass(frozen=True)
class Sensing:
    """One sample in the making."""

    readings: Floats
    time: float
    noise: Floats
    random: np.random.Generator


@dataclass(frozen=True)
class Effect:
    place: str
    """A key of `all_places`, which has one for each kind of equipment."""
    damages: Callable[[HardwareDamage, Injection], None] | None = None
    misreads: Callable[[Sensing, Injection], None] | None = None
    overrides: bool = False
    """Its reading hides that of any other fault."""
    link: Literal["frozen", "silent"] | None = None
    """What becomes of all that the unit sends."""
    begins: Callable[[Injection, FaultOnset], None] | None = None
    """Notes what it needs to know of the state in which it begins."""
    usual_size: float | None = None
    sizes: tuple[float, float] | None = (-math.inf, math.inf)
    """The open interval of sizes that make sense. None if it has no size."""
    gradual: bool = True
    """False if it is either there or not."""
    intermittent: bool = False
    """It comes and goes whatever its profile."""


def collapse(damage: HardwareDamage, fault: Injection) -> None:
    """A regulator loses its voltage."""
    damage.health[fault.target] *= 1 - fault.strength
