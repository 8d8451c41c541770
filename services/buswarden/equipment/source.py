"""A supply with no charge to follow: a source, which only gives, or the mains."""

from collections.abc import Iterator

from buswarden.equipment.base import Equipment, Idle, SetPoint
from buswarden.network.circuit import Circuit
from buswarden.network.rows import Row
from buswarden.topology import Topology
from buswarden.topology.parts import Unit

FULL_SUN = 1000.0
"""Watts a square metre in which a source gives its rated power."""


def is_solar(unit: Unit) -> bool:
    """Whether there is anything to judge its output by."""
    gauged = any(gauge.quantity == "irradiance" for gauge in unit.gauges)
    return bool(unit.is_supply and not unit.traits.takes_back and unit.ports and (unit.group_name or gauged))


def light_gauge(topology: Topology, unit: Unit) -> int | None:
    """The channel of its own irradiance gauge, or of one in its plane."""
    alike = (
        it
        for it in topology.units
        if unit.plane and (it.group_name, it.plane) == (unit.group_name, unit.plane)
    )
    names = (gauge.name for it in (unit, *alike) for gauge in it.gauges if gauge.quantity == "irradiance")
    return next((topology.channel_index[name] for name in names), None)


class Source(Equipment):
    def rows(self, circuit: Circuit, unit: Unit) -> Iterator[Row]:
        yield Idle.of(circuit, unit)
        yield from SetPoint.of(circuit, unit)
