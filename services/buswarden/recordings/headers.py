"""Finding the header row, and which column holds what."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from buswarden.errors import InputError
from buswarden.recordings.formulas import unguard
from buswarden.recordings.units import fold, is_unit, split_unit
from buswarden.suggestions import quote, some

# Best first, as `_loose` spells them.
_TIME_NAMES = (
    *("time", "timestamp", "datetime", "dateandtime", "elapsedtime", "elapsed", "unixtime", "epoch", "utc"),
    *("seconds", "zeit", "zeitstempel", "uhrzeit", "temps", "tiempo", "t", "date", "datum"),
)
_DATE_NAMES = ("date", "datum")
# A minus sign is part of a name unless it joins two words: "Panel -X" is not "Panel X".
_SEPARATORS = re.compile(r"(?:[\s_.:/,()\[\]{}#\"'\ufeff\u200b]|(?<=\w)[-–](?=\w)|(?<=\s)-(?=\s))+")


def _plain(text: str) -> str:
    return unguard(text.strip()).strip()


def _loose(text: str) -> str:
    """Without case or punctuation, except between digits: PDU1-1 is not PDU11."""
    return re.sub(r"(?<!\d)\0|\0(?!\d)", "", _SEPARATORS.sub("\0", fold(_plain(text))))


def _without_unit(text: str) -> str:
    name, unit = split_unit(_plain(text))
    return _loose(name) if is_unit(unit) else ""


def _without_brackets(text: str) -> str:
    return _loose(split_unit(_plain(text))[0])


# How a header and a name are spelt for each comparison, the strictest first.
_COMPARISONS: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (str, str),
    (_plain, str.strip),
    (lambda text: fold(_plain(text)), fold),
    (_loose, _loose),
    (_without_unit, _loose),
    (_without_brackets, _loose),
)


@dataclass(frozen=True)
class Header:
    cells: Sequence[str]
    time: int
    date: int | None
    """A column of dates beside one of times."""
    positions: dict[str, int]
    """By wanted name."""
    doubts: list[str]

    @property
    def unmatched(self) -> list[str]:
        used = {self.time, self.date, *self.positions.values()}
        return [cell for position, cell in enumerate(self.cells) if position not in used and cell.strip()]

    def stamp(self, cells: Sequence[str]) -> str:
        """A row's time cell, with its date before it where that has a column of its own."""
        time = cells[self.time]
        if self.date is not None and re.match(r"\s*\d\d?:", time):
            return f"{cells[self.date].strip().removesuffix('T00:00:00')} {time}"
        return time


def choose_header(rows: Iterable[Sequence[str]], names: Sequence[str]) -> tuple[int, Header]:
    """Of the rows that might be the header, the first one with a time column and the most wanted names."""
    candidates = list(rows)
    timed = [
        (index, header)
        for index, cells in enumerate(candidates)
        if _time_columns(cells, ()) and (header := _match(cells, names))
    ]
    if not timed:
        wanted = set(map(fold, names))
        filled = [cells for cells in candidates if any(map(str.strip, cells))]
        if not filled:
            raise InputError("it is empty")
        likeliest = max(filled, key=lambda cells: len(wanted.intersection(map(fold, cells))))
        raise InputError(f'no "time" column; its columns are {some(likeliest)}')
    index, header = max(timed, key=lambda entry: (len(entry[1].positions), len(entry[1].cells)))
    if header.doubts:
        raise InputError("; ".join(header.doubts[:5]))
    if not header.positions:
        raise InputError(
            f"no column matches a channel: it has {some(header.cells)}; wanted are {some(names)}"
        )
    return index, header


def _time_columns(cells: Sequence[str], taken: Iterable[int]) -> list[tuple[int, bool, int]]:
    """Rank, inexactness and position of each column that is named like a time, the best first."""
    found, skipped = [], set(taken)
    for position, cell in enumerate(cells):
        if len(cell) < 60 and not cell[:1].isdigit() and position not in skipped:
            name = next((key for key in (_loose(cell), _without_brackets(cell)) if key in _TIME_NAMES), None)
            if name:
                found.append((_TIME_NAMES.index(name), cell != "time", position))
    return sorted(found)


def _match(cells: Sequence[str], names: Sequence[str]) -> Header | None:
    positions: dict[str, int] = {}
    doubts: list[str] = []
    exact = set(names)
    times = _time_columns(cells, (position for position, cell in enumerate(cells) if cell in exact))
    if not times:
        return None
    time = times[0][2]
    if len(times) > 1 and times[0][:2] == times[1][:2]:
        doubts.append(f"two columns may be the time: {some([cells[time], cells[times[1][2]]])}; rename one")
    free = dict.fromkeys(position for position in range(len(cells)) if position != time)
    for spell_header, spell_name in _COMPARISONS:
        columns, claims = defaultdict(list), defaultdict(list)
        for position in free:
            columns[spell_header(cells[position])].append(position)
        for name in names if free else ():
            if name not in positions:
                claims[spell_name(name)].append(name)
        for key in (key for key in columns if key and key in claims):
            found, name = columns[key], claims[key][0]
            if len(found) > 1:
                listed = " and ".join(f"{at + 1} ({quote(cells[at])})" for at in found[:4])
                doubts.append(f"columns {listed} are duplicates for {quote(name)}; rename or remove one")
            elif len(claims[key]) > 1:
                doubts.append(f"column {quote(cells[found[0]])} may be any of {some(claims[key])}; rename it")
            positions[name] = found[0]
            del free[found[0]]
    date = next((at for rank, _, at in times if _TIME_NAMES[rank] in _DATE_NAMES and at in free), None)
    return Header(cells, time, date, positions, doubts)
