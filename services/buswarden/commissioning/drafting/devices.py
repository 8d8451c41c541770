"""From sections and converters to the units, ports and connections of a topology file."""

from collections.abc import Sequence

import numpy as np

from buswarden.commissioning.drafting.currents import GAIN_ERROR
from buswarden.commissioning.drafting.figures import Figures
from buswarden.commissioning.drafting.fitting import bound, correlation
from buswarden.commissioning.drafting.meters import Meter
from buswarden.commissioning.drafting.parts import MARGIN, Json, Parts
from buswarden.commissioning.drafting.ratings import converter_ratings, mains_ratings
from buswarden.commissioning.drafting.sections import Converter, Section
from buswarden.commissioning.drafting.terminals import Terminal
from buswarden.commissioning.rounding import rounded
from buswarden.topology.kinds import KINDS

_LEAST_GAIN = 0.003
_KIND_OF_ROLE = {"solar": "source", "shunt": "battery"}
_End = tuple[str, tuple[float, float] | None]
"""A port, and the ohms and sigma of the line that leaves it."""


class DeviceWriter:
    def __init__(self, parts: Parts, sections: Sequence[Section], converters: Sequence[Converter]) -> None:
        self._parts, self._converters = parts, converters
        self._figures = {section: Figures(section) for section in sections}
        self._home = {terminal: section for section in sections for terminal in section.terminals}
        self._ports: dict[Terminal, tuple[Json, str]] = {}
        for converter in converters:
            self._converter(converter)
        for section in sections:
            self._section(section)

    def _converter(self, converter: Converter) -> None:
        inlet, outlet, section = converter.inlet, converter.outlet, self._home[converter.outlet]
        shared = tuple(word for word in inlet.part if word in outlet.part)
        part = shared or (outlet.part if outlet.role == "source" else ())
        unit = self._parts.unit(part, "converter", "a converter, from its power balance")
        charges = any(terminal.stores for terminal in section.terminals) or self._is_held(section)
        unit |= converter_ratings(converter, charges=charges, on_mains=self._has_mains(section))
        unit["ports"] = {"IN": {"sensors": {}}, "OUT": {"sensors": {}}}
        self._ports |= {inlet: (unit, "IN"), outlet: (unit, "OUT")}
        self._parts.findings.append(
            f"converter: {_flow(inlet)} gives {_flow(outlet)}, at {unit['efficiency']:.0%}"
        )

    def _is_held(self, section: Section) -> bool:
        """Whether it stays live while its converters have no input, as the mains or a battery keeps it."""
        inlets = [each.inlet.volts for each in self._converters if each.outlet in section.terminals]
        dark = np.all([volts < bound(volts) / 2 for volts in inlets], axis=0)
        return bool(inlets and dark.any() and np.median(section.volts[dark]) > bound(section.volts) / 2)

    def _has_mains(self, section: Section) -> bool:
        gives_and_takes = any(terminal.role == "mains" or terminal.reverses for terminal in section.terminals)
        return section.is_alternating and (gives_and_takes or self._is_held(section))

    def _section(self, section: Section) -> None:
        figures, ends, bank = self._figures[section], list[_End](), list[_End]()
        for terminal in section.terminals:
            port = self._ports.get(terminal)
            if port and section.flowing == [terminal]:
                ends.append((f"{port[0]['id']}.{port[1]}", None))
            elif port:
                port[0]["ports"][port[1]] = self._port(terminal)
                ends.append((f"{port[0]['id']}.{port[1]}", figures.lines[terminal]))
                continue
            if terminal is not section.shunt and (terminal.flows or terminal.cells):
                line = figures.lines.get(terminal) if len(section.terminals) > 1 else None
                (bank if terminal in section.bank else ends).append((self._device(terminal), line))
        if shunt := section.shunt:
            unit = self._parts.unit(shunt.part, "junction", "a shunt, which carries the batteries' current")
            unit["ports"]["OUT"] = self._port(shunt)
            self._join(unit, bank)
            ends.append((f"{unit['id']}.OUT", figures.lines[shunt]))
            packs = " + ".join(map(_flow, section.bank))
            self._parts.findings.append(f"shunt: {_flow(shunt)} = {packs}")
        meters = [terminal for terminal in section.terminals if not terminal.flows and not terminal.cells]
        if (
            len(names := [terminal.voltmeter.name for terminal in section.terminals if terminal.voltmeter])
            > 1
        ):
            self._parts.findings.append(f"one bus: {', '.join(names)}")
        converts = len(section.flowing) == 1 and section.flowing[0] in self._ports
        if converts and len(ends) == 2 and not meters:
            self._parts.line(ends[1][0], ends[0][0])
            return
        bus = self._parts.unit((), "switchgear", "a bus, from the voltages that agree")
        bus["nominal_voltage"] = rounded(bound(section.volts, 0.75))
        self._join(bus, ends)
        for terminal in meters:
            self._parts.port(bus, "METER")[1].update(self._port(terminal))
        if not converts:
            self._unmetered(bus, section, figures)

    def _join(self, bus: Json, ends: Sequence[_End]) -> None:
        for end, line in ends:
            self._parts.line(end, self._parts.port(bus, "LINE")[0], line)

    def _unmetered(self, bus: Json, section: Section, figures: Figures) -> None:
        """A draw has a range, which lets the currents check each other. Anything else may be a supply."""
        flowing, rest = section.flowing, figures.unmetered
        through = np.sum([0 * rest, *(np.abs(terminal.flow) for terminal in flowing)], axis=0)
        error = 2 * GAIN_ERROR * through + sum(
            3 * meter.scatter for terminal in flowing for meter in terminal.ammeters
        )
        supplied = any(terminal.stores or terminal.role == "mains" for terminal in flowing) or not any(
            terminal in self._ports or terminal.role == "solar" for terminal in flowing
        )
        if len(flowing) > 1 and bound(rest) < GAIN_ERROR * bound(through, 0.5):
            self._parts.findings.append(f"current sum: {', '.join(map(_flow, flowing))}")
        elif supplied and flowing and (rest > -error).mean() > 0.99:
            most = rounded(2 * bound(rest * section.volts, 1), 2)
            load = {"power_range": [0, most]} if len(flowing) > 1 else {}
            self._parts.port(bus, "REST")[1]["load"] = load
        elif self._has_mains(section):
            self._parts.rest(bus, "mains").update(mains_ratings(section.volts))
        else:
            self._parts.rest(bus)

    def _kind(self, terminal: Terminal) -> str:
        """A converter's only terminal on one side stands for all that lies there."""
        section, role = self._home[terminal], terminal.role or "load"
        if terminal in self._ports and not terminal.stores:
            role = "battery" if self._is_held(section) else "source" if terminal.sign > 0 else "load"
            if self._has_mains(section):
                return "mains"
        return "battery" if terminal.reverses and role != "mains" else _KIND_OF_ROLE.get(role, role)

    def _device(self, terminal: Terminal) -> str:
        """Returns the port that leads to its section."""
        kind = self._kind(terminal)
        if len(terminal.ammeters) > 1:
            return self._board(terminal, kind)
        unit, traits = self._supply_or_load(terminal, terminal.part, kind), KINDS[kind]
        self._parts.findings.append(f"{kind}: {', '.join(meter.name for meter in terminal.meters)}")
        unit["ports"] = {(name := "IN" if traits.draws else "OUT"): self._port(terminal)}
        if traits.stores and not terminal.stores:
            unit["regulated"] = True
        elif traits.takes_back and not traits.stores:
            unit |= mains_ratings(terminal.volts)
        elif traits.supplies and (cells := terminal.cells or terminal.extremes):
            field = "cells" if terminal.cells else "cell_extremes"
            unit[field] = [self._parts.sensor(cell, offset=0.005, gain=_LEAST_GAIN) for cell in cells]
            self._parts.findings.append(f"cells of {unit['id']}: {cells[0].name} to {cells[-1].name}")
        return f"{unit['id']}.{name}"

    def _supply_or_load(self, terminal: Terminal, part: tuple[str, ...], kind: str) -> Json:
        unit = self._parts.unit(part, kind, f"a {KINDS[kind].noun}, from its name and its readings")
        unit["nominal_voltage"] = rounded(bound(terminal.volts, 0.75))
        arrays = [each.inlet for each in self._converters if each.inlet.role == terminal.role == "solar"]
        alike = all(correlation(array.flow, terminal.flow) > 0.98 for array in arrays)
        if alike and len(arrays) > 1 and len(terminal.ammeters) < 2:
            unit["group"] = "solar"
        return unit

    def _board(self, terminal: Terminal, kind: str) -> str:
        board = self._parts.unit(terminal.part, "switchgear", "a board, with an ammeter on each branch")
        name, feed = self._parts.port(board, "FEED")
        feed["sensors"] = {"V": self._voltmeter(terminal)}
        for meter in terminal.ammeters:
            start, port = self._parts.port(board, "BRANCH")
            port["sensors"] = {"I": self._flowmeter(terminal, meter, -terminal.sign)}
            if KINDS[kind].draws:
                port["load"] = {}
            else:
                (unit := self._supply_or_load(terminal, meter.part, kind))["ports"]["OUT"] = {"sensors": {}}
                self._parts.line(f"{unit['id']}.OUT", start)
        self._parts.findings.append(f"branches: {_flow(terminal)} at {terminal.meters[0].name}")
        return name

    def _port(self, terminal: Terminal) -> Json:
        sensors: Json = (
            {"VIN" if terminal.flags else "V": self._voltmeter(terminal)} if terminal.voltmeter else {}
        )
        for meter in filter(None, [*terminal.ammeters, terminal.wattmeter]):
            sensors["P" if meter is terminal.wattmeter else "I"] = self._flowmeter(
                terminal, meter, terminal.sign
            )
        self._parts.placed.update(terminal.flags.values())
        sensors |= {quantity: flag.name for quantity, flag in terminal.flags.items()}
        return ({"switch": "closed"} if terminal.flags else {}) | {"sensors": sensors}

    def _voltmeter(self, terminal: Terminal) -> Json:
        meter, cells = terminal.meters[0], [cell.frames for cell in terminal.cells]
        apart = bound(terminal.volts - np.sum(cells, axis=0)) / bound(terminal.volts) if cells else 0
        gain = max(_LEAST_GAIN, self._figures[self._home[terminal]].gains[meter], MARGIN * apart)
        return self._parts.voltmeter(meter, gain)

    def _flowmeter(self, terminal: Terminal, meter: Meter, sign: int) -> Json:
        figures, size, noise = self._figures[self._home[terminal]], bound(meter.frames, 1), 0.0
        # In a slow log the signal's own movement passes for noise, and says nothing of an offset.
        offset = max(
            min(2 * meter.scatter, 0.01 * size), meter.resolution, figures.offsets[meter], 2e-3 * size
        )
        if meter not in terminal.flowmeters:
            apart = meter.usual - terminal.flow * (terminal.volts if meter is terminal.wattmeter else 1)
            offset, noise = max(offset, MARGIN * bound(apart)), apart.std()
        gain = GAIN_ERROR + figures.gains[meter]
        return self._parts.sensor(meter, sign * meter.direction, offset=offset, gain=gain, noise=noise)


def _flow(terminal: Terminal) -> str:
    return " + ".join(meter.name for meter in terminal.flowmeters)
