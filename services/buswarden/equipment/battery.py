"""A supply that gives and takes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from buswarden.equipment.base import Equipment, Idle, SetPoint
from buswarden.network.circuit import Circuit, Terminal
from buswarden.network.network import Stamp
from buswarden.network.rows import Row
from buswarden.topology.parts import Unit


def is_described(unit: Unit) -> bool:
    """Whether the file says anything of its cells."""
    return bool(unit.capacity or unit.resistance or unit.ocv or unit.cells or unit.cell_extremes)


def is_regulated(unit: Unit) -> bool:
    """Unless the file says: one that has only a regulator's figures is taken to have a regulator."""
    if unit.regulated is not None:
        return unit.regulated
    return not is_described(unit) and bool(unit.droop or unit.power or unit.tolerance is not None)


def protects_itself(port: Terminal) -> bool:
    """Whether it is a pack's own pair of FETs, which nothing outside works."""
    unit, commanded = port.unit, "CMD" in port.port.sensor_map
    return unit.traits.stores and port.port.is_directional and not (commanded or unit.managed)


def is_followed(unit: Unit) -> bool:
    """Whether anything can be known of the cells inside."""
    tells = unit.ocv or any(gauge.quantity == "charge" for gauge in unit.gauges)
    return bool(unit.traits.stores and unit.ports and (tells or not is_regulated(unit)))


class Battery(Equipment):
    def rows(self, circuit: Circuit, unit: Unit) -> Iterator[Row]:
        yield Idle.of(circuit, unit)
        yield from SetPoint.of(circuit, unit)

    def stamp(self, circuit: Circuit, unit: Unit) -> Stamp:
        stamp = super().stamp(circuit, unit)
        half_full = unit.ocv and abs(float(np.interp(0.5, *np.array(sorted(unit.ocv)).T)))
        droop = unit.droop or unit.resistance or 0.0
        return replace(stamp, volts=half_full if half_full and not unit.voltage else stamp.volts, droop=droop)
