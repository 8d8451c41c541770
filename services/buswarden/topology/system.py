"""A whole system."""

import warnings
from functools import cached_property
from os import PathLike
from typing import Literal

from pydantic import Field

from buswarden.topology.base import Name, NonNegative, Part, Positive
from buswarden.topology.channels import Channel, unit_channels
from buswarden.topology.parts import Connection, Unit
from buswarden.topology.sections import nominal_voltages
from buswarden.topology.sensors import Limit, SensorDefaults


class Topology(Part):
    """One DC power system: its units, the lines between them and its sensors."""

    version: Literal[1]
    name: Name
    """The site's name in topics."""
    description: str | None = None
    voltage: Positive
    """Nominal voltage."""
    period: Positive = 1.0
    """Seconds between frames."""
    settle: NonNegative = 10.0
    """Seconds that a cut-off section needs to discharge."""
    sensors: SensorDefaults = SensorDefaults()
    units: tuple[Unit, ...] = Field(min_length=1)
    connections: tuple[Connection, ...] = ()
    limits: dict[Name, Limit] = Field(default_factory=dict)
    """By channel name."""

    @classmethod
    def load(cls, path: str | PathLike[str], *, calibration: str | PathLike[str] | None = None) -> "Topology":
        """Read a file, or a shipped system by name. Raises `InputError` listing every mistake.

        `calibration` is a file from `buswarden calibrate`. Each part of it that does not fit gives a warning.
        """
        from buswarden.topology.calibration import apply_file
        from buswarden.topology.loading import load_topology

        topology = load_topology(path)
        if calibration is not None:
            topology, misfits = apply_file(topology, calibration)
            for misfit in misfits:
                warnings.warn(misfit, stacklevel=2)
        return topology

    @cached_property
    def unit_by_id(self) -> dict[str, Unit]:
        return {unit.id: unit for unit in self.units}

    @cached_property
    def nominal_voltages(self) -> dict[str, float]:
        """By UNIT.PORT."""
        return nominal_voltages(self.units, self.connections, self.voltage)

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        """In file order, a unit's channels together. Arrays of samples follow this order."""
        nominal = self.nominal_voltages
        return tuple(channel for unit in self.units for channel in unit_channels(unit, self.sensors, nominal))

    @cached_property
    def channel_index(self) -> dict[str, int]:
        return {channel.name: index for index, channel in enumerate(self.channels)}


def rebuilt(topology: Topology, **changes: object) -> Topology:
    """Not `model_copy`, which would bring along the cached tables of the old units."""
    return Topology(**{name: getattr(topology, name) for name in topology.model_fields_set} | changes)
