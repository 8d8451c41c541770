"""The calibration file, and the topology that results from applying one."""

import os
from collections.abc import Mapping
from math import isclose
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, NamedTuple, TypeVar

from pydantic import ConfigDict, Field, ValidationError, field_validator

from buswarden.errors import InputError
from buswarden.output_files import replacing
from buswarden.suggestions import counted, printable, quote, some
from buswarden.topology.base import FilePart, Fraction, Name, NonNegative, Number, Positive, Range
from buswarden.topology.json_file import RepeatedKeys, read_json
from buswarden.topology.parts import Load, Port, Unit
from buswarden.topology.system import AnySystem

VERSION = 2
_MOST_SHOWN = 10
HABITS = ("period", "delay", "lag", "hold", "report_step", "range", "magnitude", "one_way", "derived")
_UNMETERED = "UNMETERED"
"""The port that a bus bar gains for a draw that no ammeter sees."""


class Measured(FilePart):
    value: float
    sigma: NonNegative
    fixed: bool
    """False where the figure is mostly the declared tolerance, because the data said little."""


class SensorSettings(FilePart):
    zero: Number | None = None
    scale: Number | None = None
    offset: NonNegative | None = None
    gain: Fraction | None = None
    noise: NonNegative | None = None
    colour: Fraction | None = None
    shared: Fraction | None = None
    period: Positive | None = None
    delay: NonNegative | None = None
    lag: NonNegative | None = None
    hold: Positive | None = None
    report_step: NonNegative | None = None
    range: Range | None = None
    magnitude: bool | None = None
    one_way: bool | None = None
    derived: bool | None = None

    @field_validator("scale")
    @classmethod
    def _keeps_the_reading(cls, scale: float | None) -> float | None:
        if scale == 0:
            raise ValueError("a scale of 0 would erase every reading")
        return scale

    @field_validator("range")
    @classmethod
    def _rises(cls, ends: Range | None) -> Range | None:
        if ends and ends[0] >= ends[1]:
            raise ValueError("the low end must come first, and be below the high one")
        return ends


class ContactSettings(FilePart):
    resistance: NonNegative | None = None


class LineSettings(ContactSettings):
    tolerance: NonNegative | None = None


class LoadSettings(FilePart):
    power: NonNegative | None = None
    resistance: Positive | None = None
    tolerance: NonNegative | None = None
    power_range: tuple[NonNegative, NonNegative] | None = None

    @field_validator("power_range")
    @classmethod
    def _is_in_order(cls, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends and ends[0] > ends[1]:
            raise ValueError("the low end must come first")
        return ends


class ConverterSettings(FilePart):
    efficiency: Annotated[float, Field(gt=0, le=1)] | None = None
    losses: tuple[tuple[NonNegative, NonNegative], ...] | None = Field(default=None, min_length=1)
    loss_tolerance: NonNegative | tuple[NonNegative, ...] | None = None


Settings = TypeVar("Settings", bound=FilePart)


class Entry(FilePart, Generic[Settings]):
    # For a generic class, pydantic takes a second to find the docstrings of its fields.
    model_config = ConfigDict(use_attribute_docstrings=False)

    use: Settings | None = Field(default=None, description="Fields that replace the topology's.")
    declared: Settings | None = Field(
        default=None,
        description="What the topology said at the time. If it now says otherwise, the entry is out of date.",
    )
    measured: dict[str, Measured] = Field(
        default_factory=dict, description="For people; diagnosis does not read it."
    )


class Calibration(FilePart):
    """What healthy data said of one system's sensors, lines, converters and loads."""

    version: Literal[1, 2]
    system: Name
    """The topology's `name`."""
    frames: int = Field(default=0, ge=0)
    warnings: tuple[str, ...] = ()
    sensors: dict[str, Entry[SensorSettings]] = Field(default_factory=dict)
    """By channel."""
    lines: dict[str, Entry[LineSettings]] = Field(default_factory=dict)
    """By connection."""
    contacts: dict[str, Entry[ContactSettings]] = Field(default_factory=dict)
    """By UNIT.PORT: only those whose resistance is not as declared."""
    converters: dict[str, Entry[ConverterSettings]] = Field(default_factory=dict)
    """By unit."""
    loads: dict[str, Entry[LoadSettings]] = Field(default_factory=dict)
    """By the load's name, else its unit or port."""
    unmetered: dict[str, Entry[LoadSettings]] = Field(default_factory=dict)
    """By bus bar: a load that the topology leaves out."""
    experience: dict[str, str] | None = None
    """Since version 2: all that diagnosis had learnt by the end, in the form of a saved state."""

    def text(self) -> str:
        return self.model_dump_json(indent=1, exclude_none=True) + "\n"


class Calibrated(NamedTuple, Generic[AnySystem]):
    topology: AnySystem
    warnings: list[str]


def read_calibration(source: str | PathLike[str]) -> Calibration:
    path = Path(source)
    document = read_json(path).document
    if not isinstance(document, dict) or "units" in document:
        raise InputError(f"{path}: this is not a calibration; `buswarden calibrate` writes one")
    if isinstance(version := document.get("version"), int) and version > VERSION:
        raise InputError(f"{path}: format version {version} is newer than this release; upgrade buswarden")
    mistakes = _repeats(document, "")
    try:
        calibration = Calibration.model_validate(document)
    except ValidationError as error:
        mistakes += [f"{' > '.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors()]
    if mistakes:
        heading = f"{path} has {counted(len(mistakes), 'mistake')}:"
        raise InputError("\n  ".join([heading, *map(printable, mistakes[:_MOST_SHOWN])]))
    return calibration


def write_calibration(calibration: Calibration, path: Path) -> None:
    """A failure leaves the earlier file as it was."""
    with replacing(path) as draft:
        draft.write_text(calibration.text(), encoding="utf-8")


def apply_file(topology: AnySystem, source: str | PathLike[str]) -> Calibrated[AnySystem]:
    calibration, name = read_calibration(source), os.fspath(source)
    try:
        result, warnings = apply(topology, calibration)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return Calibrated(result, [f"{name}: {warning}" for warning in warnings])


def apply(topology: AnySystem, calibration: Calibration) -> Calibrated[AnySystem]:
    """Entries for parts that are gone, or whose declared figures have changed, are left out with a word."""
    if calibration.system != topology.name:
        raise InputError(f"it is a calibration of {quote(calibration.system)}, not of {quote(topology.name)}")
    warnings: list[str] = []
    channels = {c.name: c for c in topology.channels if c.is_electrical}
    ports = {
        f"{unit.id}.{name}": port
        for unit in topology.units
        for name, port in unit.ports.items()
        if port.switch or port.resistance
    }
    sensors = _changes("channel", calibration.sensors, channels, warnings)
    lines = _changes("connection", calibration.lines, {c.name: c for c in topology.connections}, warnings)
    contacts = _changes("contact", calibration.contacts, ports, warnings)
    converters = {unit.id: unit for unit in topology.units if unit.traits.isolates}
    bars = {unit.id: unit for unit in topology.units if unit.traits.is_bus}
    changes = _UnitChanges(
        sensors,
        contacts,
        _changes("converter", calibration.converters, converters, warnings),
        _changes("load", calibration.loads, _loads(topology.units), warnings),
        _changes("bus bar", calibration.unmetered, bars, warnings),
    )
    units = tuple(_unit(unit, changes) for unit in topology.units)
    connections = tuple(c.model_copy(update=lines.get(c.name)) for c in topology.connections)
    calibrated = topology.rebuilt(
        calibration.experience, units=units, connections=connections, calibrated=True
    )
    return Calibrated(calibrated, warnings)


Changes = dict[str, dict[str, Any]]


class _UnitChanges(NamedTuple):
    sensors: Changes
    contacts: Changes
    converters: Changes
    loads: Changes
    unmetered: Changes


def _loads(units: tuple[Unit, ...]) -> dict[str, object]:
    loads: dict[str, object] = {unit.id: unit for unit in units if unit.traits.draws}
    for unit in units:
        for name, port in unit.ports.items():
            loads |= {load.name or f"{unit.id}.{name}": load for load in port.loads}
    return loads


def _changes(
    noun: str, entries: Mapping[str, Entry[Any]], parts: Mapping[str, object], warnings: list[str]
) -> Changes:
    changes: Changes = {}
    unknown, outdated = [name for name in entries if name not in parts], list[str]()
    for name, entry in entries.items():
        if name in parts and (use := _given(entry.use)):
            declared = _given(entry.declared)
            if _has(parts[name], declared) or _has(parts[name], declared | use):
                # What the user has written down since then stands.
                written = {field for field in HABITS if getattr(parts[name], field, None) is not None}
                changes[name] = {key: use[key] for key in use if key in declared or key not in written}
            else:
                outdated.append(name)
    for names, why in ((unknown, "that the topology does not have"), (outdated, "declared otherwise since")):
        if names:
            warnings.append(f"left out {counted(len(names), noun)} {why}: {some(names)}")
    return changes


def _given(settings: FilePart | None) -> dict[str, Any]:
    return settings.model_dump(exclude_none=True) if settings else {}


def _has(part: object, figures: dict[str, Any]) -> bool:
    """What a topology leaves out is assumed anew by each release, and cannot have been declared otherwise."""
    declared = figures.keys() - getattr(part, "assumed", set())
    return all(_same(getattr(part, field, None), figures[field]) for field in declared)


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    numbers = isinstance(first, int | float) and isinstance(second, int | float)
    return numbers and isclose(first, second, rel_tol=1e-9)


def _unit(unit: Unit, changes: _UnitChanges) -> Unit:
    ports = {name: _port(f"{unit.id}.{name}", port, changes) for name, port in unit.ports.items()}
    if draw := changes.unmetered.get(unit.id):
        ports.setdefault(_UNMETERED, Port(load=Load(**draw), sensors=()))
    own = (changes.loads if unit.traits.draws else changes.converters).get(unit.id, {})
    return unit.model_copy(update=own | {"ports": ports})


def _port(place: str, port: Port, to_make: _UnitChanges) -> Port:
    update, sensors = dict(to_make.contacts.get(place, {})), to_make.sensors
    if any((load.name or place) in to_make.loads for load in port.loads):
        update["load"] = tuple(it.model_copy(update=to_make.loads.get(it.name or place)) for it in port.loads)
    changes = {q: sensors.get(sensor.name or f"{place}.{q}") for q, sensor in port.sensor_map.items()}
    if any(changes.values()):
        update["sensors"] = {q: sensor.model_copy(update=changes[q]) for q, sensor in port.sensor_map.items()}
    return port.model_copy(update=update)


def _repeats(part: object, place: str, depth: int = 5) -> list[str]:
    if not isinstance(part, dict) or not depth:
        return []
    own = (
        [f"{place}{key}: it stands twice" for key in part.repeated] if isinstance(part, RepeatedKeys) else []
    )
    return own + [
        each for key, value in part.items() for each in _repeats(value, f"{place}{key} > ", depth - 1)
    ]
