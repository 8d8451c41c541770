"""From sections and converters to the units, ports and connections of a topology file."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from buswarden.commissioning.drafting.currents import GAIN_ERROR
from buswarden.commissioning.drafting.figures import Figures
from buswarden.commissioning.drafting.fitting import bound, correlation
from buswarden.commissioning.drafting.meters import Meter, rounded
from buswarden.commissioning.drafting.parts import MARGIN, Json, Parts
from buswarden.commissioning.drafting.sections import Converter, Section
from buswarden.commissioning.drafting.terminals import Terminal

_LEAST_GAIN = 0.003
_KINDS = {"solar": "source", "source": "source", "battery": "battery", "shunt": "battery"}
_End = tuple[str, tuple[float, float] | None]
"""A port, and the ohms and sigma of the line that leaves it."""


class DeviceWriter:
    def __init__(self, parts: Parts, sections: Sequence[Section], converters: Sequence[Converter]) -> None:
        self._parts = parts
        self._figures = {it: each for s in sections for each in [Figures(s)] for it in s.terminals}
        self._converters = converters
        self._ports: dict[Terminal, tuple[Json, str]] = {}
        for converter in converters:
            self._converter(converter)
        for section in sections:
            self._section(section)

    def _converter(self, converter: Converter) -> None:
        inlet, outlet = converter.inlet, converter.outlet
        shared = tuple(
            a for a, _ in takewhile(lambda it: it[0] == it[1], zip(inlet.part, outlet.part, strict=False))
        )
        part = shared or (outlet.part if outlet.role == "source" else ())
        unit = self._parts.unit(part, "converter", "a converter, from its power balance")
        unit |= {
            "voltage": rounded(bound(outlet.volts, 0.99)),
            "efficiency": rounded(min(converter.efficiency, 0.99)),
            "tolerance": rounded(0.02 + max(0, converter.efficiency - 0.99), 2),
            "loss_tolerance": rounded(MARGIN * bound(converter.loss), 2),
            "ports": {"IN": {"sensors": {}}, "OUT": {"sensors": {}}},
        }
        self._ports |= {inlet: (unit, "IN"), outlet: (unit, "OUT")}
        names = (self._flow_names(terminal) for terminal in (inlet, outlet))
        self._parts.findings.append("converter: {} gives {}, at {:.0%}".format(*names, unit["efficiency"]))

    def _section(self, section: Section) -> None:
        figures, ends, bank = self._figures[section.terminals[0]], list[_End](), list[_End]()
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
            packs = " + ".join(map(self._flow_names, section.bank))
            self._parts.findings.append(f"shunt: {self._flow_names(shunt)} = {packs}")
        meters = [it for it in section.terminals if not it.flows and not it.cells]
        if len(names := [it.voltmeter.name for it in section.terminals if it.voltmeter]) > 1:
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
        through = np.sum([0 * rest, *(np.abs(it.flow) for it in flowing)], axis=0)
        error = 2 * GAIN_ERROR * through + sum(3 * meter.scatter for it in flowing for meter in it.ammeters)
        supplied = any(it.role in ("battery", "shunt") for it in flowing) or not any(
            it in self._ports or it.role == "solar" for it in flowing
        )
        if len(flowing) > 1 and bound(rest) < GAIN_ERROR * bound(through, 0.5):
            self._parts.findings.append(f"current sum: {', '.join(map(self._flow_names, flowing))}")
        elif supplied and flowing and (rest > -error).mean() > 0.99:
            most = rounded(2 * bound(rest * section.volts, 1), 2)
            load = {"power_range": [0, most]} if len(flowing) > 1 else {}
            self._parts.port(bus, "REST")[1]["load"] = load
        else:
            self._parts.rest(bus)

    def _device(self, terminal: Terminal) -> str:
        """Returns the port that leads to its section."""
        kind = "battery" if terminal.reverses else _KINDS.get(terminal.role or "", "load")
        if terminal in self._ports and terminal.role not in ("battery", "shunt"):
            kind = "source" if terminal.sign > 0 else "battery" if self._holds_voltage(terminal) else "load"
        if len(terminal.ammeters) > 1:
            return self._board(terminal, kind)
        unit = self._supply_or_load(terminal, terminal.part, kind)
        self._parts.findings.append(f"{kind}: {', '.join(meter.name for meter in terminal.meters)}")
        unit["ports"] = {(name := "IN" if kind == "load" else "OUT"): self._port(terminal)}
        if kind == "battery" and terminal.role not in ("battery", "shunt"):
            unit["regulated"] = True
        elif kind == "battery" and terminal.cells:
            unit["cells"] = [
                self._parts.sensor(cell, offset=0.005, gain=_LEAST_GAIN) for cell in terminal.cells
            ]
            names = f"{terminal.cells[0].name} to {terminal.cells[-1].name}"
            self._parts.findings.append(f"series cells: {names} add up to {terminal.meters[0].name}")
        return f"{unit['id']}.{name}"

    def _supply_or_load(self, terminal: Terminal, part: tuple[str, ...], kind: str) -> Json:
        unit = self._parts.unit(part, kind, f"a {kind}, from its name and its readings")
        unit["nominal_voltage"] = rounded(bound(terminal.volts, 0.75))
        fellows = [it.inlet for it in self._converters if it.inlet.role == terminal.role == "solar"]
        if len(fellows) > 1 and len(terminal.ammeters) < 2:
            unit |= (
                {"group": "solar"}
                if all(correlation(it.flow, terminal.flow) > 0.98 for it in fellows)
                else {}
            )
        return unit

    def _holds_voltage(self, outlet: Terminal) -> bool:
        """Whether a converter's output stays live without its input, as on the mains or a battery."""
        [inlet] = [it.inlet for it in self._converters if it.outlet is outlet]
        dark = inlet.volts < bound(inlet.volts) / 2
        return bool(dark.any() and np.median(outlet.volts[dark]) > bound(outlet.volts) / 2)

    def _board(self, terminal: Terminal, kind: str) -> str:
        board = self._parts.unit(terminal.part, "switchgear", "a board, with an ammeter on each branch")
        name, feed = self._parts.port(board, "FEED")
        feed["sensors"] = {"V": self._voltmeter(terminal)}
        for meter in terminal.ammeters:
            start, port = self._parts.port(board, "BRANCH")
            port["sensors"] = {"I": self._flowmeter(terminal, meter, -terminal.sign)}
            if kind == "load":
                port["load"] = {}
            else:
                (unit := self._supply_or_load(terminal, meter.part, kind))["ports"]["OUT"] = {"sensors": {}}
                self._parts.line(f"{unit['id']}.OUT", start)
        self._parts.findings.append(f"branches: {self._flow_names(terminal)} at {terminal.meters[0].name}")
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
        meter, level = terminal.meters[0], bound(terminal.volts)
        cells = (
            bound(terminal.volts - np.sum([it.frames for it in terminal.cells], axis=0))
            if terminal.cells
            else 0
        )
        gain = max(_LEAST_GAIN, self._figures[terminal].gains[meter], MARGIN * cells / level)
        return self._parts.sensor(meter, offset=1e-3 * level, gain=gain)

    def _flowmeter(self, terminal: Terminal, meter: Meter, sign: int) -> Json:
        figures, size, noise = self._figures[terminal], bound(meter.frames, 1), 0.0
        # In a slow log the signal's own movement passes for noise, and says nothing of an offset.
        offset = max(
            min(2 * meter.scatter, 0.01 * size), meter.resolution, figures.offsets[meter], 2e-3 * size
        )
        if terminal.wattmeter and terminal.ammeters and terminal.by_watts != (meter is terminal.wattmeter):
            apart = meter.usual - terminal.flow * (terminal.volts if meter is terminal.wattmeter else 1)
            offset, noise = max(offset, MARGIN * bound(apart)), apart.std()
        gain = GAIN_ERROR + figures.gains[meter]
        return self._parts.sensor(meter, sign * meter.direction, offset=offset, gain=gain, noise=noise)

    @staticmethod
    def _flow_names(terminal: Terminal) -> str:
        meters = [terminal.wattmeter] if terminal.by_watts else terminal.ammeters
        return " + ".join(meter.name for meter in meters if meter)
