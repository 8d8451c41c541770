"""What each kind of fault does: to the hardware, or to the readings on their way out."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from buswarden.plant.circuit import Floats
from buswarden.plant.damage import Damage
from buswarden.plant.grid import Grid
from buswarden.plant.injection import Injection

_WANDER_PERIODS = (6.0, 20.0)


@dataclass(frozen=True)
class Sensing:
    """One sample in the making."""

    readings: Floats
    time: float
    noise: Floats
    random: np.random.Generator


@dataclass(frozen=True)
class Kind:
    place: str
    damages: Callable[[Damage, Injection, Grid], None] | None = None
    misreads: Callable[[Sensing, Injection], None] | None = None
    usual_size: float | None = None
    sizes: tuple[float, float] | None = (-math.inf, math.inf)
    """The open interval of sizes that make sense. None if it has no size."""
    gradual: bool = True
    """False if it is either there or not."""


def _amount(fault: Injection) -> float:
    return (fault.size or 0.0) * fault.strength


def _bias(sensing: Sensing, fault: Injection) -> None:
    sensing.readings[fault.target[0]] += _amount(fault)


def _drift(sensing: Sensing, fault: Injection) -> None:
    sensing.readings[fault.target[0]] += _amount(fault) * (sensing.time - fault.start)


def _scale(sensing: Sensing, fault: Injection) -> None:
    sensing.readings[fault.target[0]] *= 1 + _amount(fault)


def _noise(sensing: Sensing, fault: Injection) -> None:
    sensing.readings[fault.target[0]] += _amount(fault) * sensing.random.standard_normal()


def _stuck(sensing: Sensing, fault: Injection) -> None:
    sensing.readings[fault.target[0]] = fault.size


def _wander(sensing: Sensing, fault: Injection) -> None:
    """Every noisy sensor of a unit swings on its own, which no single fault explains."""
    if not fault.memory.size:
        fault.memory = sensing.random.uniform(*_WANDER_PERIODS, len(fault.target))
    swing = np.sin(2 * np.pi * sensing.time / fault.memory)
    sensing.readings[fault.target] += _amount(fault) * sensing.noise[fault.target] * swing


def _stick_open(damage: Damage, fault: Injection, _: Grid) -> None:
    damage.stuck_open[fault.target] = True


def _stick_closed(damage: Damage, fault: Injection, _: Grid) -> None:
    damage.stuck_closed[fault.target] = True


def _short(damage: Damage, fault: Injection, _: Grid) -> None:
    damage.shorted[fault.target] = True


def _leak(damage: Damage, fault: Injection, grid: Grid) -> None:
    damage.leak[grid.circuit.middle[fault.target]] += fault.strength / (fault.size or math.inf)


def _resist(damage: Damage, fault: Injection, _: Grid) -> None:
    damage.added_resistance[fault.target] += _amount(fault)


def _fail_supply(damage: Damage, fault: Injection, _: Grid) -> None:
    damage.health[fault.target] *= 1 - fault.strength


def _lose_efficiency(damage: Damage, fault: Injection, _: Grid) -> None:
    damage.efficiency[fault.target] = fault.memory[0] * (1 - fault.strength) + _amount(fault)


def _age(damage: Damage, fault: Injection, _: Grid) -> None:
    damage.wear[fault.target] += _amount(fault)


def _fail_load(damage: Damage, fault: Injection, _: Grid) -> None:
    damage.draw[fault.target] *= 1 - fault.strength


def _change_load(damage: Damage, fault: Injection, _: Grid) -> None:
    damage.draw[fault.target] *= 1 + _amount(fault)


def _exceed(damage: Damage, fault: Injection, _: Grid) -> None:
    """`memory` holds the factors on set points and loads that bring the channel to the value."""
    if fault.memory.size:
        factors = 1 + (fault.memory - 1) * fault.strength
        damage.set_point *= factors[: len(damage.set_point)]
        damage.draw *= factors[len(damage.set_point) :]
    else:
        damage.gauges[fault.target[0]] = (fault.size or 0.0, fault.strength)


_POSITIVE = (0.0, math.inf)
KINDS = {
    "sensor_bias": Kind("analogue", misreads=_bias, usual_size=6.0),
    "sensor_drift": Kind("analogue", misreads=_drift, usual_size=0.1),
    "sensor_scale": Kind("analogue", misreads=_scale, usual_size=0.2),
    "sensor_noise": Kind("analogue", misreads=_noise, usual_size=3.0, sizes=_POSITIVE),
    "sensor_stuck": Kind("channel", misreads=_stuck, gradual=False),
    "sensor_intermittent": Kind("analogue", misreads=_bias, usual_size=6.0),
    "switch_stuck_open": Kind("switch", _stick_open, sizes=None, gradual=False),
    "switch_stuck_closed": Kind("switch", _stick_closed, sizes=None, gradual=False),
    "short_circuit": Kind("node", _short, sizes=None, gradual=False),
    "high_impedance_short": Kind("line", _leak, usual_size=20.0, sizes=_POSITIVE),
    "line_resistance": Kind("line", _resist, usual_size=0.5, sizes=_POSITIVE),
    "stale_data": Kind("unit", sizes=None, gradual=False),
    "missing_data": Kind("unit", sizes=None, gradual=False),
    "source_failure": Kind("supply", _fail_supply, sizes=None),
    "converter_failure": Kind("converter", _fail_supply, sizes=None),
    "converter_efficiency": Kind("converter", _lose_efficiency, usual_size=0.8, sizes=(0.0, 1.0)),
    "component_ageing": Kind("wearing", _age, usual_size=0.15, sizes=_POSITIVE),
    "load_failure": Kind("load", _fail_load, sizes=None),
    "load_change": Kind("load", _change_load, usual_size=0.5, sizes=(-1.0, math.inf)),
    "limit": Kind("analogue", _exceed),
    "unexplained": Kind("unit", misreads=_wander, usual_size=30.0, sizes=_POSITIVE),
}
