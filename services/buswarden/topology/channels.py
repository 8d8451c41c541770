"""Every channel of a system, with its defaults filled in."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from buswarden.topology.parts import Unit
from buswarden.topology.sections import Section
from buswarden.topology.sensors import Gauge, Sensor, SensorDefaults, Timing

Measure = Literal["voltage", "current", "power", "flag", "gauge"]
_MEASURES: dict[str, Measure] = {
    "VIN": "voltage",
    "VOUT": "voltage",
    "V": "voltage",
    "I": "current",
    "P": "power",
}
SYMBOLS = {"voltage": "V", "current": "A", "power": "W"}

# For a file that says nothing of its sensors: ordinary instruments. Noise and offset are shares of the
# section's nominal voltage, of its current, or of their product.
_ORDINARY = {
    "voltage": {"noise": 0.002, "offset": 0.001, "gain": 0.005},
    "current": {"noise": 0.003, "offset": 0.005, "gain": 0.01},
    "power": {"noise": 0.003, "offset": 0.005, "gain": 0.015},
}
CELL = "CELL"
"""The quantity of a series cell's voltmeter."""
_USUAL_CELL_VOLTS = 4.0
UNRATED_AMPERES = 1.0
"""Stands in for the current of a section with no rated load, until there are data."""


@dataclass(frozen=True, slots=True)
class Channel:
    """The physical value is `scale` × what arrives − `zero`; accuracy is in physical units."""

    name: str
    unit: str
    port: str | None
    quantity: str
    """A port quantity, ENABLED, or what a gauge measures."""
    measure: Measure
    scale: float = 1.0
    zero: float = 0.0
    noise: float = 0.0
    offset: float = 0.0
    gain: float = 0.0
    resolution: float = 0.0
    deadband: float = 0.0
    period: float | None = None
    delay: float | None = None
    hold: float | None = None
    lag: float | None = None
    report_step: float | None = None
    range: tuple[float, float] | None = None
    no_value: tuple[float, ...] = ()
    magnitude: bool | None = None
    one_way: bool | None = None
    derived: bool | None = None
    colour: float = 0.0
    shared: float = 0.0
    assumed: frozenset[str] = frozenset()
    """The figures that the file leaves out."""
    gauge: Gauge | None = None
    loads: tuple[str, ...] = ()
    """Fault locations of the loads that a gauge watches."""
    factor: float = 1.0
    """The physical value for each unit of diagnosis's own, whose voltages are all positive and whose
    powers are amperes at the nominal voltage."""

    @property
    def in_model(self) -> "Channel":
        """With its figures in diagnosis's own units."""
        if (factor := self.factor) == 1:
            return self
        sizes = ("noise", "offset", "resolution", "deadband", "report_step")
        figures = {name: (size := getattr(self, name)) and size / abs(factor) for name in sizes}
        ends = [end / factor for end in self.range or ()]
        return replace(self, range=(min(ends), max(ends)) if ends else None, **figures)

    def as_sent(self, value: float) -> float:
        """One of diagnosis's own values, in physical units and with the sign that its owner sees."""
        return value * self.factor * (1 if self.scale > 0 else -1)

    @property
    def is_electrical(self) -> bool:
        return self.measure in SYMBOLS

    @property
    def is_coarse(self) -> bool:
        """Whether its steps are large enough for a healthy sensor to repeat itself often."""
        return self.resolution > self.noise / 10

    @property
    def optional(self) -> bool:
        """Whether a healthy system may never send it."""
        return self.port is None and self.quantity in ("ENABLED", "CMD")


def unit_channels(unit: Unit, defaults: SensorDefaults, sections: Mapping[str, Section]) -> Iterator[Channel]:
    for port_id, port in unit.ports.items():
        place = f"{unit.id}.{port_id}"
        for quantity, sensor in port.sensor_map.items():
            measure = _MEASURES.get(quantity, "flag")
            figures = _with_defaults(_figures(sensor), measure, defaults, sections[place])
            factor = {"voltage": sections[place].polarity, "power": sections[place].voltage}.get(measure, 1.0)
            yield Channel(
                sensor.name or f"{place}.{quantity}",
                unit.id,
                port_id,
                quantity,
                measure,
                factor=factor,
                **figures,
            )
        for load in port.loads:
            for gauge in load.gauges:
                yield _gauge_channel(gauge, unit.id, port_id, (load.name or place,))
    for gauge in unit.gauges:
        yield _gauge_channel(gauge, unit.id, None, (unit.id,) if unit.traits.draws else ())
    yield from _cell_channels(unit, defaults, sections)
    if unit.can_be_disabled:
        yield Channel(f"{unit.id}.ENABLED", unit.id, None, "ENABLED", "flag")
    if unit.command:
        yield Channel(unit.command, unit.id, None, "CMD", "flag")


def _cell_channels(
    unit: Unit, defaults: SensorDefaults, sections: Mapping[str, Section]
) -> Iterator[Channel]:
    """They are as accurate as other voltmeters, but are gauges: they read no node of the network."""
    for number, cell in enumerate((unit.cells or unit.cell_extremes or ()) if unit.ports else (), 1):
        sensor = Sensor(name=cell) if isinstance(cell, str) else cell
        whole = sections[f"{unit.id}.{next(iter(unit.ports))}"]
        volts = whole.voltage / len(unit.cells) if unit.cells else min(whole.voltage, _USUAL_CELL_VOLTS)
        figures = _with_defaults(_figures(sensor), "voltage", defaults, whole._replace(voltage=volts))
        name = sensor.name or f"{unit.id}.CELL{number}"
        yield Channel(name, unit.id, None, CELL, "gauge", gauge=Gauge(name=name), **figures)


def _gauge_channel(gauge: Gauge, unit: str, port: str | None, carrier: tuple[str, ...]) -> Channel:
    # A gauge's own `range` and `lag` are tests of it and of its load.
    figures = {name: value for name, value in _figures(gauge).items() if name not in ("range", "lag")}
    return Channel(
        gauge.name, unit, port, gauge.quantity, "gauge", gauge=gauge, loads=gauge.loads or carrier, **figures
    )


def _figures(accuracy: Timing) -> dict[str, Any]:
    given = accuracy.model_fields_set & _SENSOR_FIGURES
    return {field: value for field in given if (value := getattr(accuracy, field)) is not None}


def _with_defaults(
    own: dict[str, Any], measure: Measure, defaults: SensorDefaults, section: Section
) -> dict[str, Any]:
    if measure not in _ORDINARY:
        return _figures(defaults) | own
    given = _figures(defaults) | _figures(getattr(defaults, measure)) | own
    size = section.voltage if measure == "voltage" else section.current or UNRATED_AMPERES
    size *= section.voltage if measure == "power" else 1.0
    ordinary = {name: share * (1 if name == "gain" else size) for name, share in _ORDINARY[measure].items()}
    return ordinary | given | {"assumed": frozenset(ordinary.keys() - given.keys())}


_SENSOR_FIGURES = frozenset(Sensor.model_fields) - {"name"}
