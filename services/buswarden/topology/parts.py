"""Units, ports, loads and connections as the file describes them."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, GetJsonSchemaHandler, model_validator

from buswarden.topology.base import FilePart, Name, NonNegative, Number, Positive, Voltage
from buswarden.topology.kinds import KINDS, Kind
from buswarden.topology.sensors import Gauge, PortQuantity, Sensor

if TYPE_CHECKING:
    UnitKind = str
else:
    UnitKind = Literal[tuple(KINDS)]


class Load(FilePart):
    name: Name | None = None
    power: NonNegative | None = None
    resistance: Positive | None = None
    tolerance: NonNegative | None = None
    """Relative bound on the power or resistance. Without it they are ratings, not facts."""
    power_range: tuple[NonNegative, NonNegative] | None = None
    """The least and the most watts that it draws while it is powered."""
    gauges: tuple[Gauge, ...] = ()

    @property
    def usual_power(self) -> float | None:
        return sum(self.power_range) / 2 if self.power is None and self.power_range else self.power


class Port(FilePart):
    switch: Literal["closed", "open"] | None = None
    """Normal position; absent means hard-wired."""
    trip_current: Positive | None = None
    resistance: NonNegative = 0.0
    operated: bool = True
    """False marks a switch that nobody moves in service."""
    drop: NonNegative = 0.7
    """Volts lost in a switch that conducts one way while it blocks the other."""
    load: Load | tuple[Load, ...] | None = None
    sensors: tuple[PortQuantity, ...] | dict[PortQuantity, Name | Sensor] | None = None

    @property
    def loads(self) -> tuple[Load, ...]:
        return (self.load,) if isinstance(self.load, Load) else self.load or ()

    @property
    def is_breaker(self) -> bool:
        """Whether it is a switch that protection can open."""
        return bool(self.switch and (self.trip_current or "TRIP" in self.sensor_map))

    @property
    def is_directional(self) -> bool:
        """Whether it is a switch that can block each direction apart."""
        return bool(self.switch and self.sensors and not {"STATE_OUT", "STATE_IN"}.isdisjoint(self.sensors))

    @property
    def sensor_map(self) -> dict[PortQuantity, Sensor]:
        """Every spelling of `sensors`, and its default, in one form."""
        if isinstance(self.sensors, dict):
            return {q: Sensor(name=s) if isinstance(s, str) else s for q, s in self.sensors.items()}
        default: tuple[PortQuantity, ...] = (
            ("VIN", "VOUT", "I", "STATE", "TRIP") if self.switch else ("V", "I")
        )
        return dict.fromkeys(default if self.sensors is None else self.sensors, _PLAIN_SENSOR)


_PLAIN_SENSOR = Sensor()


class Unit(FilePart):
    id: Name
    kind: UnitKind
    ports: dict[Name, Port]
    description: str | None = None
    voltage: Voltage | None = None
    """What a supply or converter regulates to."""
    droop: NonNegative = 0.0
    """Volts lost for each ampere given."""
    power: NonNegative | None = None
    """What a load draws, or the most that a supply or converter can give."""
    power_range: tuple[NonNegative, NonNegative] | None = None
    """The least and the most watts that a load draws while it is powered."""
    resistance: Positive | None = None
    """A load's, or a battery's internal resistance when new."""
    drop: NonNegative = 0.5
    """Volts lost in a unit that conducts one way."""
    efficiency: Annotated[float, Field(gt=0, le=1)] | None = None
    losses: tuple[tuple[NonNegative, NonNegative], ...] | None = None
    """A converter's loss curve, in place of `efficiency`: pairs of output watts and watts lost."""
    tolerance: NonNegative | None = None
    """Relative bound on a voltage, draw or drop; absolute bound on a converter's efficiency."""
    loss_tolerance: NonNegative | tuple[NonNegative, ...] | None = None
    """Watts by which a converter's loss may be off beyond `tolerance`: a figure, or one for each point."""
    power_factor: Annotated[float, Field(gt=0, le=1)] | None = None
    """The lowest at an inverter's output, where that is metered in RMS volts and amperes."""
    voltage_tolerance: NonNegative | None = None
    """Relative bound on a converter's output voltage. Without it that voltage is a rating."""
    voltage_range: tuple[Voltage, Voltage] | None = None
    """A charger's set point moves between these. It may idle while the battery is above the lower."""
    start_delay: NonNegative = 0.0
    """Seconds from a converter's input going live to its output doing so."""
    bidirectional: bool = False
    """Whether a converter passes power either way, with its losses."""
    command: Name | None = None
    """The channel that is 1 while a converter is told to run. `ENABLED` then says whether it does."""
    nominal_voltage: Voltage | None = None
    """Nominal voltage of the section that this unit is wired to (a converter's output side)."""
    settle: NonNegative | None = None
    group: Name | None = None
    """Names a group of like sources, such as solar panels, of which each is judged against the rest."""
    fellows: Name | None = None
    """The same as `group`."""
    plane: Name | None = None
    """Sources of a group that name the same plane get the same light: they face one way, or track the sun."""
    capacity: Positive | None = None
    """Ampere-hours in a full battery when new."""
    end_of_life: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The share of its capacity below which a battery is worn out. By default 0.8."""
    ocv: tuple[tuple[Annotated[float, Field(ge=0, le=1)], Number], ...] | None = None
    """A battery's curve: pairs of state of charge, from 0 to 1, and open-circuit volts."""
    cells: tuple[Name | Sensor, ...] = ()
    """The voltmeters of the series cells of a battery or a fuel cell stack, which add up to its voltage."""
    cell_extremes: tuple[Name | Sensor, Name | Sensor] | None = None
    """In place of `cells`: the channels of its lowest and its highest cell."""
    cell_tolerance: Positive | None = None
    """Volts by which a healthy cell may stand from the others. By default 2% of its voltage."""
    managed: bool = False
    """Whether something that is not logged switches this battery's FETs, so that being off line is normal."""
    regulated: bool | None = None
    """Whether a battery stands behind a regulator, so that its terminals say nothing of its resistance."""
    energy: Positive | None = None
    """Joules in a full battery. Only the simulated plant reads it."""
    gauges: tuple[Gauge, ...] = ()
    monitor: dict[str, Any] | None = None
    """The spec of a unit monitor."""

    @model_validator(mode="before")
    @classmethod
    def _rate_a_charger(cls, given: Any) -> Any:
        ends = given.get("voltage_range") if isinstance(given, dict) and "voltage" not in given else None
        numbers = isinstance(ends, list | tuple) and ends and all(isinstance(it, int | float) for it in ends)
        return given | {"voltage": max(ends, key=abs)} if numbers and ends else given

    @property
    def traits(self) -> Kind:
        return KINDS[self.kind]

    @property
    def group_name(self) -> str | None:
        return self.group or self.fellows

    @property
    def is_supply(self) -> bool:
        return self.traits.supplies

    @property
    def can_be_disabled(self) -> bool:
        return self.traits.regulates

    @property
    def set_point(self) -> float:
        """Its `voltage` without the sign; 0 if it has none."""
        return abs(self.voltage or 0.0)

    @property
    def forward_drops(self) -> tuple[float, float] | None:
        """Of a unit that conducts one way: the least and the most volts that it loses."""
        drops = self.traits.forward_drops
        return drops(self.drop, self.tolerance) if drops else None

    @property
    def as_load(self) -> Load:
        """Of a unit that draws."""
        return Load(
            power=self.power,
            resistance=self.resistance,
            tolerance=self.tolerance,
            power_range=self.power_range,
        )

    @property
    def inlet(self) -> str | None:
        """The input port of a unit that power passes through."""
        return through[0] if (through := self.traits.through) else None

    @property
    def outlets(self) -> list[str]:
        """Every other port. They share one node."""
        inlet = self.inlet
        return [name for name in self.ports if name != inlet]


END_FIELDS = {"from": ("oru1", "switch1"), "to": ("oru2", "switch2")}
"""A file gives each end of a connection either as UNIT.PORT, or as a unit and a port."""


class Connection(FilePart):
    from_: Name | None = Field(None, alias="from", exclude=True)
    """UNIT.PORT at one end, in place of `oru1` and `switch1`, which loading fills in from it."""
    to: Name | None = Field(None, exclude=True)
    """UNIT.PORT at the other end, in place of `oru2` and `switch2`."""
    oru1: Name
    switch1: Name
    oru2: Name
    switch2: Name
    resistance: NonNegative
    id: Name | None = None
    tolerance: NonNegative = 0.1
    """Relative bound on the resistance."""
    max_heat: Positive = 10.0
    """Watts of added heat from which a `line_resistance` is critical."""
    inductance: NonNegative | None = None
    element: str | int | None = None
    node1: str | int | None = None
    node2: str | int | None = None

    @model_validator(mode="before")
    @classmethod
    def _spell_out_ends(cls, given: Any) -> Any:
        """Both spellings give equal connections."""
        if isinstance(given, dict):
            for end, (unit, port) in END_FIELDS.items():
                if isinstance(written := given.get(end), str) and "." in written.strip("."):
                    parts = dict(zip((unit, port), written.rsplit(".", 1), strict=True))
                    given = parts | {key: value for key, value in given.items() if key != end}
        return given

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = handler.resolve_ref_schema(handler(core))
        if handler.mode == "validation":
            schema["required"] = ["resistance"]
            either = ([{"required": [end]}, {"required": list(pair)}] for end, pair in END_FIELDS.items())
            schema["allOf"] = [{"oneOf": spellings} for spellings in either]
        return schema

    @property
    def ends(self) -> tuple[str, str]:
        return f"{self.oru1}.{self.switch1}", f"{self.oru2}.{self.switch2}"

    @property
    def name(self) -> str:
        return self.id or "--".join(self.ends)
