"""What each kind of fault does: to the hardware, or to the readings on their way out."""

import math
from typing import get_args

import numpy as np

from buswarden.errors import InputError
from buswarden.messages.events import FaultKind
from buswarden.plant.damage import HardwareDamage
from buswarden.plant.devices import DEVICE_EFFECTS
from buswarden.plant.effect import Effect, FaultOnset, Sensing, collapse
from buswarden.plant.excursion import excursion
from buswarden.plant.injection import Injection

SHORT = "short_circuit"
"""Also the kind of a trip with no short behind it."""
_WANDER_PERIODS = (6.0, 20.0)


def _bias(sensing: Sensing, fault: Injection) -> None:
    sensing.readings[fault.target[0]] += fault.amount


def _drift(sensing: Sensing, fault: Injection) -> None:
    sensing.readings[fault.target[0]] += fault.amount * (sensing.time - fault.start)


def _scale(sensing: Sensing, fault: Injection) -> None:
    sensing.readings[fault.target[0]] *= 1 + fault.amount


def _noise(sensing: Sensing, fault: Injection) -> None:
    sensing.readings[fault.target[0]] += fault.amount * sensing.random.standard_normal()


def _stuck(sensing: Sensing, fault: Injection) -> None:
    sensing.readings[fault.target[0]] = fault.size


def _choose_stuck_value(fault: Injection, onset: FaultOnset) -> None:
    """A flag sticks at its opposite, which is the only way that it can show."""
    if fault.size is None:
        index = fault.target[0]
        truth, reading = onset.true_values(onset.grid)[index], onset.readings[index]
        if onset.topology.channels[index].measure == "flag":
            fault.size = float(1 - truth)
        else:
            fault.size = float(truth if np.isnan(reading) else reading)


def _wander(sensing: Sensing, fault: Injection) -> None:
    """Every noisy sensor of a unit swings on its own, which no single fault explains."""
    if not fault.memory.size:
        fault.memory = sensing.random.uniform(*_WANDER_PERIODS, len(fault.target))
    swing = np.sin(2 * np.pi * sensing.time / fault.memory)
    sensing.readings[fault.target] += fault.amount * sensing.noise[fault.target] * swing


def _stick_open(damage: HardwareDamage, fault: Injection) -> None:
    damage.stuck_open[fault.target] = True


def _stick_closed(damage: HardwareDamage, fault: Injection) -> None:
    damage.stuck_closed[fault.target] = True


def _short(damage: HardwareDamage, fault: Injection) -> None:
    damage.shorted[fault.target] = True


def _leak(damage: HardwareDamage, fault: Injection) -> None:
    damage.leak[damage.circuit.middle[fault.target]] += fault.strength / (fault.size or math.inf)


def _resist(damage: HardwareDamage, fault: Injection) -> None:
    damage.added_resistance[fault.target] += fault.amount


def _age(damage: HardwareDamage, fault: Injection) -> None:
    damage.wear[fault.target] += fault.amount


def _plan_excursion(fault: Injection, onset: FaultOnset) -> None:
    index = fault.target[0]
    channel = onset.topology.channels[index]
    if fault.size is None:
        raise InputError(f"limit needs a size: the value that {channel.name} goes to")
    if channel.gauge is None:
        fault.memory = excursion(
            onset.grid, fault.start, channel, lambda grid: onset.true_values(grid)[index], fault.size
        )


def _exceed(damage: HardwareDamage, fault: Injection) -> None:
    """`memory` holds the factors on set points and loads that bring the channel to the value."""
    if fault.memory.size:
        factors = 1 + (fault.memory - 1) * fault.strength
        damage.set_point *= factors[: len(damage.set_point)]
        damage.draw *= factors[len(damage.set_point) :]
    else:
        damage.gauges[fault.target[0]] = (fault.size or 0.0, fault.strength)


_POSITIVE = (0.0, math.inf)
_COMMON = {
    "sensor_bias": Effect("analogue", misreads=_bias, usual_size=6.0),
    "sensor_drift": Effect("analogue", misreads=_drift, usual_size=0.1),
    "sensor_scale": Effect("analogue", misreads=_scale, usual_size=0.2),
    "sensor_noise": Effect("analogue", misreads=_noise, usual_size=3.0, sizes=_POSITIVE),
    "sensor_stuck": Effect(
        "channel", misreads=_stuck, overrides=True, begins=_choose_stuck_value, gradual=False
    ),
    "sensor_intermittent": Effect("analogue", misreads=_bias, usual_size=6.0, intermittent=True),
    "switch_stuck_open": Effect("switch", _stick_open, sizes=None, gradual=False),
    "switch_stuck_closed": Effect("switch", _stick_closed, sizes=None, gradual=False),
    SHORT: Effect("node", _short, sizes=None, gradual=False),
    "high_impedance_short": Effect("line", _leak, usual_size=20.0, sizes=_POSITIVE),
    "line_resistance": Effect("line", _resist, usual_size=0.5, sizes=_POSITIVE),
    "stale_data": Effect("unit", link="frozen", sizes=None, gradual=False),
    "missing_data": Effect("unit", link="silent", sizes=None, gradual=False),
    "source_failure": Effect("supply", collapse, sizes=None),
    "component_ageing": Effect("wearing", _age, usual_size=0.15, sizes=_POSITIVE),
    "limit": Effect("analogue", _exceed, begins=_plan_excursion),
    "unexplained": Effect("unit", misreads=_wander, usual_size=30.0, sizes=_POSITIVE),
}
_ALL = _COMMON | DEVICE_EFFECTS
EFFECTS: dict[str, Effect] = {kind: _ALL[kind] for kind in get_args(FaultKind) if kind in _ALL}
