"""The terminals that share a voltage, the shunt among them, and the converters between such sections."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from buswarden.commissioning.drafting.currents import Branch, CurrentSum
from buswarden.commissioning.drafting.fitting import bound, correlation, robust_fit
from buswarden.commissioning.drafting.meters import LEAST_FRAMES
from buswarden.commissioning.drafting.naming import family_of, is_alternating, shared_words, side_of
from buswarden.commissioning.drafting.terminals import Terminal
from buswarden.network.arrays import Floats

_ONE_LEVEL = 0.05
_EFFICIENCIES = (0.6, 1.04)
"""Meters' errors can make a good converter seem to give more than it takes."""
_BALANCE = 0.06
"""What a balance may leave in most frames, as a share of the flow."""


@dataclass(eq=False)
class Converter:
    inlet: Terminal
    outlet: Terminal
    efficiency: float
    loss: Floats
    """Watts beyond what the efficiency explains."""


@dataclass(eq=False)
class Section:
    terminals: list[Terminal]
    shunt: Terminal | None = None
    """It carries the whole current of the `bank`."""
    bank: list[Terminal] = field(default_factory=list)

    @property
    def flowing(self) -> list[Terminal]:
        """Without the bank, for which the shunt stands."""
        return [terminal for terminal in self.terminals if terminal.flows and terminal not in self.bank]

    @property
    def is_alternating(self) -> bool:
        return any(is_alternating(terminal.part) for terminal in self.terminals)

    @property
    def volts(self) -> Floats:
        return np.asarray(
            np.median([terminal.volts for terminal in self.terminals if terminal.voltmeter], axis=0)
        )


def find_sections(
    terminals: Sequence[Terminal], branches: Sequence[Branch], sums: Sequence[CurrentSum]
) -> tuple[list[Section], list[Converter]]:
    """Only those of which names and readings say more than the currents' own sums do."""
    metered = [terminal for terminal in terminals if terminal.voltmeter]
    converters = _find_converters([terminal for terminal in metered if terminal.flows])
    apart = [each.inlet for each in converters if each.inlet.role == "solar"]
    sections = [Section([terminal]) for terminal in apart]
    for terminal in sorted(
        (terminal for terminal in metered if terminal not in apart),
        key=lambda terminal: terminal.role == "battery",
    ):
        alike = (
            section
            for section in sections[len(apart) :]
            if any(_one_level(terminal, b) for b in section.terminals)
        )
        if section := next(alike, None):
            section.terminals.append(terminal)
        else:
            sections.append(Section([terminal]))
    home = {terminal: section for section in sections for terminal in section.terminals}
    networks = [section for section in sections if len(_sums_in(section, sums)) > 2]
    converters = [
        converter
        for converter in converters
        if all(_can_convert(end, home[end], networks) for end in _ends(converter))
    ]
    converting = [end for each in converters for end in _ends(each)]
    sections = [
        section
        for section in sections
        if section not in networks and _is_known(section, converting, branches, sums)
    ]
    strays = [terminal for terminal in terminals if not terminal.voltmeter]
    for section in sections:
        for terminal in section.flowing:
            terminal.sign = _sign(terminal, section, converters)
        _find_shunt(section)
        if len(section.flowing) == 1 and section.flowing[0] in converting:
            continue
        # Together, those that move alike are told apart. Alone, two meters of one current are.
        for group in [strays, *([stray] for stray in strays)]:
            _close_balance(section, [stray for stray in group if stray not in home])
            home |= dict.fromkeys(section.terminals, section)
    return sections, converters


def _ends(converter: Converter) -> tuple[Terminal, Terminal]:
    return converter.inlet, converter.outlet


def _one_level(a: Terminal, b: Terminal) -> bool:
    closed = a.closed & b.closed
    return closed.sum() >= LEAST_FRAMES and bound((a.volts - b.volts)[closed], 0.9) < _ONE_LEVEL * bound(
        a.volts
    )


def _find_converters(terminals: Sequence[Terminal]) -> list[Converter]:
    """Like converters in one light fit each other's meters too, so shared words count before the fit."""
    watts = {terminal: terminal.flow * terminal.volts for terminal in terminals}
    two_way = {terminal for terminal in terminals if terminal.reverses}
    fits = []
    for pair in combinations(watts, 2):
        a, b = sorted(pair, key=lambda terminal: (side_of(terminal.part), -watts[terminal].mean()))
        siblings = a.part != b.part and family_of(a.part, 9) == family_of(b.part, 9)
        unlike = siblings or b.role == "solar" or (a in two_way) != (b in two_way)
        if unlike or correlation(watts[a], watts[b]) < 0.9 or _one_level(a, b):
            continue
        forwards = (watts[a] > 0) | (a not in two_way)
        (efficiency,), rest = robust_fit([watts[a][forwards]], watts[b][forwards])
        miss = bound(rest - np.median(rest), 0.8) / (watts[b].std() or 1)
        idle = -0.25 < np.median(rest) / (bound(watts[b]) or 1) < _BALANCE
        if _EFFICIENCIES[0] < efficiency < _EFFICIENCIES[1] and miss < 2 * _BALANCE and idle:
            fits.append((-shared_words(a.part, b.part), miss, Converter(a, b, efficiency, -rest)))
    found: list[Converter] = []
    for *_, converter in sorted(fits, key=lambda fit: fit[:2]):
        if not any({*_ends(converter)} & {*_ends(other)} for other in found):
            found.append(converter)
            dark = converter.inlet.volts < bound(converter.inlet.volts) / 2
            if dark.mean() > 0.1 and converter.inlet.role != "battery":
                converter.inlet.role = "solar"
    return found


def _can_convert(terminal: Terminal, section: Section, networks: Sequence[Section]) -> bool:
    """A terminal is the converter's own port, unless it is all that the converter has on that side."""
    own = not terminal.stores and terminal.role != "mains" and len(terminal.ammeters) < 2
    return section not in networks and (own or section.flowing == [terminal])


def _sums_in(section: Section, sums: Sequence[CurrentSum]) -> list[CurrentSum]:
    ammeters = {meter for terminal in section.terminals for meter in terminal.ammeters}
    return [each for each in sums if any(ammeters & branch.signs.keys() for branch in each)]


def _is_known(
    section: Section, converting: Sequence[Terminal], branches: Sequence[Branch], sums: Sequence[CurrentSum]
) -> bool:
    terminals, flowing = section.terminals, section.flowing
    if any(
        terminal in converting or terminal.cells or terminal.role == "shunt" or len(terminal.flags) > 1
        for terminal in terminals
    ):
        return True
    related = [
        *(b for each in _sums_in(section, sums) for b in each),
        *(b for b in branches if len(b.signs) > 1),
    ]
    if all(
        terminal.ammeters and any(terminal.ammeters[0] in branch.signs for branch in related)
        for terminal in flowing
    ):
        return False
    checked = len(terminals) > 1 or flowing[0].role == "battery" or len(flowing[0].meters) > 2
    return checked and len(flowing) <= max(2, 2 * sum(bool(terminal.role) for terminal in flowing))


def _sign(terminal: Terminal, section: Section, converters: Sequence[Converter]) -> int:
    """A battery's voltage falls as it gives. That of a section rises as any other device does."""
    alone = section.flowing == [terminal]
    for converter in converters:
        if terminal in _ends(converter):
            return 1 if (terminal is converter.inlet) == alone else -1
    stores = terminal.stores or terminal.role == "mains"
    if stores or terminal.reverses:
        for lag in (1, 10):
            steps = [each[lag:] - each[:-lag] for each in (terminal.flow, terminal.volts)]
            if abs(together := correlation(*steps)) > max(0.2, 5 / np.sqrt(len(steps[0]) / lag)):
                return 1 if (together < 0) == stores else -1
        first, last = (np.median(half) for half in np.array_split(terminal.volts, 2))
        return -1 if stores and last > 1.01 * first else 1
    return 1 if terminal.role in ("solar", "source") else -1


def _find_shunt(section: Section) -> None:
    """The terminal whose current is that of all the batteries."""
    batteries = [terminal for terminal in section.flowing if terminal.role == "battery"]
    others = [
        terminal
        for terminal in section.flowing
        if len(terminal.ammeters) == 1 and terminal.role in ("shunt", "battery", None)
    ]
    for shunt in sorted(others, key=lambda terminal: terminal.role != "shunt"):
        bank = [terminal for terminal in batteries if terminal is not shunt]
        if shunt.role == "shunt" or len(bank) > 1:
            for sign in (1, -1) if bank else ():
                rest = sign * shunt.flow - np.sum([terminal.amps for terminal in bank], axis=0)
                if bound(rest, 0.7) < 2 * _BALANCE * shunt.flow.std():
                    section.shunt, section.bank, shunt.role, shunt.sign = shunt, bank, "shunt", sign
                    return


def _close_balance(section: Section, strays: Sequence[Terminal]) -> None:
    """Adds the currents without a voltmeter that explain a part of what the section's others leave."""
    if not strays or not section.flowing:
        return
    volts, rest = section.volts, np.sum([terminal.amps for terminal in section.flowing], axis=0)
    for stray in strays:
        stray.volts = volts
    slopes, left = robust_fit([stray.flow for stray in strays], rest, sigma=10)
    signs = {
        stray: 1 if slope < 0 else -1
        for stray, slope in zip(strays, slopes.tolist(), strict=True)
        if abs(abs(slope) - 1) < 0.2 and stray.flow.std() > left.std() / 2
    }
    if (rest + sum(sign * stray.flow for stray, sign in signs.items())).std() < 0.9 * rest.std():
        for stray, sign in signs.items():
            stray.sign, stray.role = sign, stray.role or ("source" if sign > 0 else "load")
            section.terminals.append(stray)
