"""The meters that a device has at one place, known by their names and confirmed by their readings."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from buswarden.commissioning.drafting.fitting import bound, correlation
from buswarden.commissioning.drafting.meters import LEAST_FRAMES, Meter
from buswarden.commissioning.drafting.naming import (
    Part,
    Role,
    family_of,
    is_alternating,
    lies_in,
    role_of,
    shared_words,
    without,
    words,
)
from buswarden.network.arrays import Flags, Floats

_CELL_SUM = 0.02
_CELL_ENDS = {"min", "minimum", "low", "lowest"}, {"max", "maximum", "high", "highest"}
_POWER_MATCH, _OWN_NOISE = 0.1, 0.05


@dataclass(eq=False)
class Terminal:
    part: Part
    role: Role | None
    voltmeter: Meter | None
    ammeters: list[Meter] = field(default_factory=list)
    """Several are the branches of a board."""
    wattmeter: Meter | None = None
    cells: list[Meter] = field(default_factory=list)
    extremes: list[Meter] = field(default_factory=list)
    """Its lowest and its highest cell."""
    flags: dict[str, Meter] = field(default_factory=dict)
    volts: Floats = field(default_factory=lambda: np.empty(0))
    """Its voltmeter's, or else its section's."""
    sign: int = 1
    """Turns `flow` into the current that it gives to its section."""

    @property
    def meters(self) -> list[Meter]:
        return [*filter(None, [self.voltmeter, *self.ammeters, self.wattmeter, *self.flags.values()])]

    @property
    def flows(self) -> bool:
        return bool(self.ammeters or self.wattmeter)

    @property
    def stores(self) -> bool:
        """Whether its current is a battery's."""
        return self.role in ("battery", "shunt")

    @property
    def by_watts(self) -> bool:
        """On alternating current, volts times amperes include what does no work."""
        return bool(self.wattmeter) and (not self.ammeters or is_alternating(self.part))

    @property
    def flowmeters(self) -> list[Meter]:
        """Those that `flow` rests on."""
        return [self.wattmeter] if self.wattmeter and self.by_watts else self.ammeters

    @property
    def flow(self) -> Floats:
        """Amperes, positive the way that they mostly go."""
        if self.wattmeter and self.by_watts:
            return self.wattmeter.usual / np.maximum(self.volts, bound(self.volts) / 10)
        return np.asarray(sum((meter.usual for meter in self.ammeters), 0 * self.volts))

    @property
    def amps(self) -> Floats:
        return self.sign * self.flow

    @property
    def reverses(self) -> bool:
        noise = max((5 * meter.scatter for meter in self.ammeters), default=0)
        return bool(np.quantile(self.flow, 0.01) < -max(noise, 0.05 * bound(self.flow, 0.99)))

    @property
    def saturated(self) -> Flags:
        """Where an ammeter rests at its very highest or lowest, and the true current may lie beyond."""
        ends = [
            meter.frames == end
            for meter in self.ammeters
            for end in (meter.frames.min(), meter.frames.max())
            if end
        ]
        return np.asarray(np.any([self.volts != self.volts, *(end for end in ends if end.mean() < 0.5)], 0))

    @property
    def closed(self) -> Flags:
        return np.asarray(
            np.all([self.volts == self.volts, *(flag.frames for flag in self.flags.values())], 0)
        )


def find_terminals(meters: Sequence[Meter]) -> list[Terminal]:
    """One for each voltmeter that is not a cell's, and for each other ammeter and wattmeter."""
    voltmeters = [meter for meter in meters if meter.quantity == "voltage" and meter.is_live]
    cells = _find_cells(voltmeters)
    parts = [meter.part for meter in voltmeters]
    free = [meter for meter in meters if meter.quantity in ("current", "power")]
    terminals = [
        Terminal(meter.part, role_of(meter.part), meter, cells=cells.get(meter, []), volts=meter.frames)
        for meter in voltmeters
        if not meter.is_cell and not any(meter in each for each in cells.values())
    ]
    # Numbers alone, as in "V2" and "I2", may count meters and not places.
    named = [
        terminal
        for terminal in terminals
        if parts.count(terminal.part) == 1 and not "".join(terminal.part).isdigit()
    ]
    for terminal in named:
        own = [meter for meter in free if meter.part == terminal.part]
        plain = without(terminal.part, "dc")
        _take_meters(terminal, own or [meter for meter in free if meter.part == plain and plain not in parts])
    free = [meter for meter in free if not any(meter in each.meters for each in named)]
    # A pack's own log has "total voltage" beside a mere "current".
    packs = [
        terminal
        for terminal in named
        if not terminal.flows and (terminal.cells or terminal.role == "battery" or len(terminals) == 1)
    ]
    if len(packs) == 1:
        _take_meters(
            packs[0], [meter for meter in free if not meter.part or role_of(meter.part) == "battery"]
        )
        free = [meter for meter in free if meter not in packs[0].meters]
    for terminal in sorted(named, key=lambda terminal: -len(terminal.part)):
        if not terminal.flows:
            own = [
                meter for meter in free if meter.quantity == "current" and lies_in(meter.part, terminal.part)
            ]
            terminal.ammeters = own if terminal.role != "battery" or len(own) == 1 else []
            free = [meter for meter in free if meter not in terminal.ammeters]
    for terminal in named:
        charges = [
            meter
            for meter in meters
            if meter.quantity == "charge" and (meter.part == terminal.part or len(named) == 1)
        ]
        terminal.extremes = [] if terminal.cells else _extremes(terminal, voltmeters)
        if not terminal.role and (terminal.cells or terminal.extremes or terminal.reverses or charges):
            terminal.role = "mains" if is_alternating(terminal.part) else "battery"
        if len(terminal.ammeters) == 1:
            terminal.flags = _switch(terminal, meters, [terminal.part, *[()] * (len(named) == 1)])
    for meter in free:
        terminals.append(stray := Terminal(meter.part, role_of(meter.part), None))
        _take_meters(stray, [meter])
    return terminals


def _take_meters(terminal: Terminal, meters: Sequence[Meter]) -> None:
    ammeters, wattmeters = (
        [meter for meter in meters if meter.quantity == each] for each in ("current", "power")
    )
    terminal.ammeters = ammeters if len(ammeters) == 1 else []
    if len(wattmeters) == 1:
        watts = wattmeters[0].usual
        misses = [bound(watts - meter.usual * terminal.volts, 0.8) for meter in terminal.ammeters]
        terminal.wattmeter = wattmeters[0] if max(misses, default=0) <= _POWER_MATCH * bound(watts) else None
        for ammeter in terminal.ammeters if terminal.voltmeter else ():
            # A meter of its own would have noise of its own, and not follow the ammeter's.
            rest = bound(np.diff(watts - ammeter.usual * terminal.volts), 0.8)
            wattmeters[0].derived |= rest < _OWN_NOISE * bound(terminal.volts) * ammeter.noise


def _extremes(terminal: Terminal, voltmeters: Sequence[Meter]) -> list[Meter]:
    cells = [meter for meter in voltmeters if meter.is_cell and lies_in(meter.part, terminal.part)]
    found = [[meter for meter in cells if end & {*words(meter.name)}] for end in _CELL_ENDS]
    return [meters[0] for meters in found] if all(len(meters) == 1 for meters in found) else []


def _find_cells(voltmeters: Sequence[Meter]) -> dict[Meter, list[Meter]]:
    """Numbered voltmeters that add up to another. A pack of modules numbers its cells twice."""
    found: dict[Meter, list[Meter]] = {}
    for depth in (1, 2):
        families = defaultdict(list)
        for meter in voltmeters:
            if not any(meter in cells for cells in found.values()):
                families[family_of(meter.part, depth)].append(meter)
        for family, cells in families.items():
            total = np.sum([cell.frames for cell in cells], axis=0)
            misses = {
                whole: bound(whole.frames - total, 0.9) / bound(whole.frames)
                for whole in (voltmeters if len(cells) > 1 else ())
                if whole not in cells and whole not in found
            }
            # Two 12 V outputs add up to a 24 V input by chance, but then do not move with it.
            fits = [
                whole
                for whole, miss in misses.items()
                if miss < _CELL_SUM and (cells[0].is_cell or correlation(whole.frames, total) > 0.9)
            ]
            if fits:
                found[min(fits, key=lambda meter: (-shared_words(meter.part, family), misses[meter]))] = cells
    return found


def _switch(terminal: Terminal, meters: Sequence[Meter], parts: Sequence[Part]) -> dict[str, Meter]:
    """A switch that blocks each way apart, as a pack's FETs do, or else a plain one that was seen to open."""
    flags = [meter for meter in meters if meter.quantity == "STATE"]
    ways = {
        quantity: flag
        for quantity, word in (("STATE_IN", "charg|chg"), ("STATE_OUT", "discharg|dis?ch?g|dsg"))
        for flag in flags
        if without(flag.part, rf"({word})\w*") != flag.part
        and without(flag.part, rf"({word})\w*|\w*fet|mos|allow\w*|enabl\w*|to|switch") in parts
    }
    plain = [
        {"STATE": flag}
        for flag in flags
        if flag.part and flag.part == terminal.part and not flag.frames.all()
    ]
    for switch in [ways] * (len(ways) == 2) + plain:
        states = np.array([flag.frames != 0 for flag in switch.values()])
        idle = 4 * terminal.ammeters[0].scatter + 0.02 * bound(terminal.flow, 1)
        if states.all(0).sum() >= LEAST_FRAMES and bound(terminal.flow[~states.any(0)], 0.9) <= idle:
            return switch
    return {}
