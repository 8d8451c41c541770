"""The meters that a device has at one place, known by their names and confirmed by their readings."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from buswarden.commissioning.drafting.fitting import bound, correlation
from buswarden.commissioning.drafting.meters import LEAST_FRAMES, Meter
from buswarden.commissioning.drafting.naming import (
    Part,
    Role,
    family_of,
    lies_in,
    role_of,
    shared_words,
    without,
)
from buswarden.recordings.cells import Floats

_CELL_SUM = 0.02
_POWER_MATCH = 0.1


@dataclass(eq=False)
class Terminal:
    part: Part
    role: Role | None
    voltmeter: Meter | None
    ammeters: list[Meter] = field(default_factory=list)
    """Several are the branches of a board."""
    wattmeter: Meter | None = None
    cells: list[Meter] = field(default_factory=list)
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
    def by_watts(self) -> bool:
        """On alternating current, volts times amperes include what does no work."""
        return bool(self.wattmeter) and (not self.ammeters or "ac" in self.part)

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
    def saturated(self) -> NDArray[np.bool_]:
        """Where an ammeter rests at its very highest or lowest, and the true current may lie beyond."""
        ends = [it.frames == end for it in self.ammeters for end in (it.frames.min(), it.frames.max()) if end]
        return np.asarray(np.any([self.volts != self.volts, *(end for end in ends if end.mean() < 0.5)], 0))

    @property
    def closed(self) -> NDArray[np.bool_]:
        return np.asarray(np.all([self.volts == self.volts, *(it.frames for it in self.flags.values())], 0))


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
    named = [it for it in terminals if parts.count(it.part) == 1 and not "".join(it.part).isdigit()]
    for terminal in named:
        own = [meter for meter in free if meter.part == terminal.part]
        plain = without(terminal.part, "dc")
        _take_meters(terminal, own or [it for it in free if it.part == plain and plain not in parts])
    free = [meter for meter in free if not any(meter in each.meters for each in named)]
    # A pack's own log has "total voltage" beside a mere "current".
    packs = [it for it in named if not it.flows and (it.cells or it.role == "battery" or len(terminals) == 1)]
    if len(packs) == 1:
        _take_meters(packs[0], [it for it in free if not it.part or role_of(it.part) == "battery"])
        free = [meter for meter in free if meter not in packs[0].meters]
    for terminal in sorted(named, key=lambda terminal: -len(terminal.part)):
        if not terminal.flows:
            own = [it for it in free if it.quantity == "current" and lies_in(it.part, terminal.part)]
            terminal.ammeters = own if terminal.role != "battery" or len(own) == 1 else []
            free = [meter for meter in free if meter not in terminal.ammeters]
    for terminal in named:
        charges = [
            it for it in meters if it.quantity == "charge" and (it.part == terminal.part or len(named) == 1)
        ]
        if not terminal.role and (terminal.cells or terminal.reverses or charges):
            terminal.role = "battery"
        if len(terminal.ammeters) == 1:
            terminal.flags = _switch(terminal, meters, [terminal.part, *[()] * (len(named) == 1)])
    for meter in free:
        terminals.append(stray := Terminal(meter.part, role_of(meter.part), None))
        _take_meters(stray, [meter])
    return terminals


def _take_meters(terminal: Terminal, meters: Sequence[Meter]) -> None:
    ammeters, wattmeters = ([it for it in meters if it.quantity == each] for each in ("current", "power"))
    terminal.ammeters = ammeters if len(ammeters) == 1 else []
    if len(wattmeters) == 1:
        watts = wattmeters[0].usual
        misses = [bound(watts - it.usual * terminal.volts, 0.8) for it in terminal.ammeters]
        terminal.wattmeter = wattmeters[0] if max(misses, default=0) <= _POWER_MATCH * bound(watts) else None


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
                found[min(fits, key=lambda it: (-shared_words(it.part, family), misses[it]))] = cells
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
    plain = [{"STATE": it} for it in flags if it.part and it.part == terminal.part and not it.frames.all()]
    for switch in [ways] * (len(ways) == 2) + plain:
        states = np.array([flag.frames != 0 for flag in switch.values()])
        idle = 4 * terminal.ammeters[0].scatter + 0.02 * bound(terminal.flow, 1)
        if states.all(0).sum() >= LEAST_FRAMES and bound(terminal.flow[~states.any(0)], 0.9) <= idle:
            return switch
    return {}
