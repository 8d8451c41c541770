"""A whole system's fields and tables. `Topology` adds the reading of files, which needs them."""

from functools import cached_property
from typing import Literal, Self, TypeVar

from pydantic import Field, PrivateAttr

from buswarden.topology.base import FilePart, Name, NonNegative, Positive, Voltage
from buswarden.topology.channels import Channel, unit_channels
from buswarden.topology.inputs import Input
from buswarden.topology.parts import Connection, Unit
from buswarden.topology.sections import Section, sections
from buswarden.topology.sensors import Limit, SensorDefaults


class System(FilePart):
    version: Literal[1]
    name: Name
    """The site's name in topics."""
    description: str | None = None
    voltage: Voltage
    """Nominal voltage. Below 0 for a positive earth."""
    period: Positive = 1.0
    """Seconds between frames."""
    settle: NonNegative = 10.0
    """Seconds that a cut-off section needs to discharge."""
    sensors: SensorDefaults = SensorDefaults()
    units: tuple[Unit, ...] = Field(min_length=1)
    connections: tuple[Connection, ...] = ()
    limits: dict[Name, Limit] = Field(default_factory=dict)
    """By channel name."""
    calibrated: bool = False
    """Its figures are known to fit the hardware, so a disagreement from the start is a fault."""
    inputs: tuple[Input, ...] = ()
    """Devices with topics of their own."""
    _experience: dict[str, str] | None = PrivateAttr(default=None)

    @property
    def experience(self) -> dict[str, str] | None:
        """What diagnosis had learnt by the end of the recordings that calibrated it."""
        return self._experience

    @cached_property
    def unit_by_id(self) -> dict[str, Unit]:
        return {unit.id: unit for unit in self.units}

    @cached_property
    def sections(self) -> dict[str, Section]:
        """By UNIT.PORT."""
        return sections(self.units, self.connections, self.voltage)

    @cached_property
    def nominal_voltages(self) -> dict[str, float]:
        """By UNIT.PORT, without their signs."""
        return {port: section.voltage for port, section in self.sections.items()}

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        """In file order, a unit's channels together. Arrays of samples follow this order."""
        return tuple(
            channel for unit in self.units for channel in unit_channels(unit, self.sensors, self.sections)
        )

    @cached_property
    def channel_index(self) -> dict[str, int]:
        return {channel.name: index for index, channel in enumerate(self.channels)}

    @cached_property
    def channel_factors(self) -> dict[str, float]:
        """By name, of the channels that diagnosis does not take as they are."""
        return {channel.name: channel.factor for channel in self.channels if channel.factor != 1}

    def rebuilt(self, experience: dict[str, str] | None = None, **changes: object) -> Self:
        """Not `model_copy`, which would bring along the cached tables of the old units."""
        new = type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)
        new._experience = experience or self._experience
        return new


AnySystem = TypeVar("AnySystem", bound=System)
