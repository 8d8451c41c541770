"""The parts of a document, as far as they can be made out while it still has mistakes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from buswarden.topology.parts import Port
from buswarden.topology.validation.mistakes import Path

GIVERS = ("source", "battery", "converter")
_DEFAULT_SENSORS = {True: tuple(Port(switch="closed").sensor_map), False: tuple(Port().sensor_map)}


@dataclass(frozen=True, slots=True)
class Entry:
    """An object of the document. A field of the wrong type reads as absent."""

    path: Path
    fields: dict[str, Any]

    def at(self, *steps: str | int) -> Path:
        return (*self.path, *steps)

    def text(self, field: str) -> str | None:
        value = self.fields.get(field)
        return value if isinstance(value, str) and value else None

    def number(self, field: str) -> float | None:
        value = self.fields.get(field)
        return value if isinstance(value, int | float) else None

    def entries(self, field: str) -> list["Entry"]:
        """Of a list of objects, or of a single one."""
        value = self.fields.get(field)
        if isinstance(value, dict):
            return [Entry(self.at(field), value)]
        items = enumerate(value) if isinstance(value, list) else ()
        return [Entry(self.at(field, at), item) for at, item in items if isinstance(item, dict)]

    def members(self, field: str) -> dict[str, "Entry"]:
        """Of a map."""
        value = self.fields.get(field)
        items = value.items() if isinstance(value, dict) else ()
        return {
            key: Entry(self.at(field, key), item if isinstance(item, dict) else {}) for key, item in items
        }


class Outline:
    def __init__(self, document: dict[str, Any]) -> None:
        self.top = Entry((), document)
        self.units = self.top.entries("units")
        self.connections = self.top.entries("connections")
        self.ports = [
            (f"{unit.text('id') or unit.path}.{name}", port)
            for unit in self.units
            for name, port in unit.members("ports").items()
        ]
        """With UNIT.PORT."""
        self.loads = [
            (load.text("name") or at, load) for at, port in self.ports for load in port.entries("load")
        ]
        """Those on ports, with their location."""
        carriers = [*self.units, *(load for _, load in self.loads)]
        self.gauges = [gauge for carrier in carriers for gauge in carrier.entries("gauges")]

    @cached_property
    def load_units(self) -> list[tuple[str, Entry]]:
        return [
            (name, unit) for unit in self.units if unit.text("kind") == "load" and (name := unit.text("id"))
        ]

    @cached_property
    def channels(self) -> list[tuple[str, Path]]:
        return list(self._channels())

    def _channels(self) -> Iterator[tuple[str, Path]]:
        for unit in self.units:
            if unit.text("kind") in GIVERS and (name := unit.text("id")):
                yield f"{name}.ENABLED", unit.path
        for at, port in self.ports:
            sensors = port.fields.get("sensors")
            if isinstance(sensors, dict):
                for quantity, sensor in port.members("sensors").items():
                    name = sensors[quantity] if isinstance(sensors[quantity], str) else sensor.text("name")
                    yield name or f"{at}.{quantity}", sensor.path
            else:
                listed = sensors if isinstance(sensors, list) else _DEFAULT_SENSORS["switch" in port.fields]
                for quantity in dict.fromkeys(each for each in listed if isinstance(each, str)):
                    yield f"{at}.{quantity}", port.path
        yield from ((name, gauge.path) for gauge in self.gauges if (name := gauge.text("name")))
