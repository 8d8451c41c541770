"""The parts of a document, as far as they can be made out while it still has mistakes."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from buswarden.topology.draft import Draft
from buswarden.topology.kinds import KINDS, Kind
from buswarden.topology.mistakes import Path
from buswarden.topology.parts import Port

_UNKNOWN = Kind("", "")
_DEFAULT_SENSORS = {True: tuple(Port(switch="closed").sensor_map), False: tuple(Port().sensor_map)}


def kind_of(unit: Draft) -> Kind:
    """An unknown kind can do nothing."""
    return KINDS.get(unit.text("kind") or "", _UNKNOWN)


class Outline:
    def __init__(self, document: dict[str, Any]) -> None:
        self.top = Draft((), document)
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
    def load_units(self) -> list[tuple[str, Draft]]:
        return [(name, unit) for unit in self.units if kind_of(unit).draws and (name := unit.text("id"))]

    @cached_property
    def channels(self) -> list[tuple[str, Path]]:
        return list(self._channels())

    def _channels(self) -> Iterator[tuple[str, Path]]:
        for unit in self.units:
            if kind_of(unit).regulates and (name := unit.text("id")):
                yield f"{name}.ENABLED", unit.path
            if command := unit.text("command"):
                yield command, unit.at("command")
            cells = unit.fields.get(field := "cells" if unit.fields.get("cells") else "cell_extremes")
            for index, cell in enumerate(cells if isinstance(cells, list) else ()):
                given = cell.get("name") if isinstance(cell, dict) else cell
                default = f"{unit.text('id')}.CELL{index + 1}"
                yield given if isinstance(given, str) else default, unit.at(field, index)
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
