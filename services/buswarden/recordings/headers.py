"""Which column of a header holds what."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from buswarden.recordings.formulas import unguard
from buswarden.recordings.units import fold, is_unit, split_unit
from buswarden.suggestions import quote, some

# Best first, as `loose` spells them.
_TIME_NAMES = (
    *("time", "timestamp", "datetime", "dateandtime", "elapsedtime", "elapsed", "unixtime", "epoch", "utc"),
    *("seconds", "zeit", "zeitstempel", "uhrzeit", "temps", "tiempo", "t", "date", "datum"),
    *(
        "lastchanged",
        "lastupdated",
        "generationtime",
        "ts",
        "createdat",
        "recordedat",
        "sampletime",
        "localtime",
    ),
    *("packettimeseconds", "packettimeformatted", "receivedtimeseconds", "receivedtimeformatted"),
)
_VALUE_NAMES = ("value", "engvalue", "reading", "val", "wert", "valeur", "valor", "state", "mean", "last")
# COSMOS may put "% " before the header, and a target and a packet before an item.
_BEFORE_TIME = re.compile(r"^% |^\S+ \S+ (?=(?:PACKET|RECEIVED)_TIME)")
# Yamcs's path to a parameter, and Home Assistant's domain of an entity.
_NAMESPACE = re.compile(r"^(?:/.*/|(?:sensor|binary_sensor|switch|number|input_[a-z]+)\.)")
_DATE_NAMES = ("date", "datum")
# A minus sign is part of a name unless it joins two words: "Panel -X" is not "Panel X".
_SEPARATORS = re.compile(r"(?:[\s_.:/,()\[\]{}#@\"'\ufeff\u200b]|(?<=\w)[-–](?=\w)|(?<=\s)-(?=\s))+")


def _plain(text: str) -> str:
    return unguard(text.strip()).strip()


def loose(text: str) -> str:
    """Without case or punctuation, except between digits: PDU1-1 is not PDU11."""
    return re.sub(r"(?<!\d)\0|\0(?!\d)", "", _SEPARATORS.sub("\0", fold(_plain(text))))


def words_of(text: str) -> str:
    """Its words between marks, so that `in` finds only whole ones."""
    return _SEPARATORS.sub("\0", f" {fold(_plain(text))} ")


def _without_unit(text: str) -> str:
    name, unit = split_unit(_plain(text))
    return loose(name) if is_unit(unit) else ""


def _without_brackets(text: str) -> str:
    return loose(split_unit(_plain(text))[0])


# How a header and a name are spelt for each comparison, the strictest first.
SPELLINGS: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (str, str),
    (_plain, str.strip),
    (lambda text: fold(_plain(text)), fold),
    (loose, loose),
    (_without_unit, loose),
    (_without_brackets, loose),
    (lambda text: loose(_NAMESPACE.sub("", _plain(text))), loose),
)


@dataclass(frozen=True)
class Header:
    cells: Sequence[str]
    time: int
    date: int | None
    """A column of dates beside one of times."""
    positions: dict[str, int]
    """By wanted name."""
    ambiguities: list[str]
    labels: Sequence[int] = ()
    """Columns that say whose samples a row holds, in a table whose headers do not."""
    values: Sequence[int] = ()
    """The columns that they label."""
    unit: int | None = None
    """The label that may be the value's unit of measure."""
    tags: Sequence[int] = ()
    """The labels that are known by their cells, and not by their header."""
    doubtful: bool = False
    """The first rows do not show whether the tags name devices, or only a status."""
    stacked: bool = False
    """It was joined from several rows."""
    implied: bool = False
    """The file has no header."""

    def restated_by(self, cells: Sequence[str]) -> bool:
        """Whether a row heads a further table, as InfluxDB writes for series with other tags."""
        if not self.labels:
            return False
        heading = self.cells[self.time].strip().lower()
        return heading in "".join(cells).lower() and any(cell.strip().lower() == heading for cell in cells)

    @property
    def unmatched(self) -> list[str]:
        used = {self.time, self.date, *self.positions.values(), *self.labels, *self.values}
        return [cell for position, cell in enumerate(self.cells) if position not in used and cell.strip()]

    def stamp(self, cells: Sequence[str]) -> str:
        """A row's time cell, with its date before it where that has a column of its own."""
        time = cells[self.time]
        if self.date is not None and re.match(r"\s*\d\d?:", time):
            return f"{cells[self.date].strip().removesuffix('T00:00:00')} {time}"
        return time


def is_value_column(cell: str) -> bool:
    return (_without_unit(cell) or loose(cell)) in _VALUE_NAMES


def _if_value(spelling: str, cell: str) -> str:
    return spelling if spelling and is_value_column(cell) else ""


def time_columns(
    cells: Sequence[str], taken: Iterable[int], given: str | None
) -> list[tuple[int, bool, int]]:
    """Rank, inexactness and position of each column that is named like a time, the best first.

    The one that the user has `given` ranks above them all, and without it there is none.
    """
    found = [(-1, False, position) for position in _spelling(given, cells)] if given else []
    if given and not found:
        return []
    skipped = {*taken, *(position for _, _, position in found)}
    for position, cell in enumerate(cells):
        if len(cell) < 60 and not cell.lstrip("-")[:1].isdigit() and position not in skipped:
            bare = _BEFORE_TIME.sub("", cell)
            name = next((key for key in (loose(bare), _without_brackets(bare)) if key in _TIME_NAMES), None)
            if name:
                found.append((_TIME_NAMES.index(name), cell != "time", position))
    return sorted(found)


def _spelling(name: str, cells: Sequence[str]) -> list[int]:
    """The positions of the cells that spell the name most strictly."""
    for spell_header, spell_name in SPELLINGS:
        if (key := spell_name(name)) and (
            found := [at for at, it in enumerate(cells) if spell_header(it) == key]
        ):
            return found
    return []


def match_header(cells: Sequence[str], names: Sequence[str], stem: str, given: str | None) -> Header | None:
    positions: dict[str, int] = {}
    ambiguities: list[str] = []
    exact = set(names)
    times = time_columns(cells, (position for position, cell in enumerate(cells) if cell in exact), given)
    if not times:
        return None
    time = times[0][2]
    if len(times) > 1 and times[0][:2] == times[1][:2]:
        ambiguities.append(
            f"two columns may be the time: {some([cells[time], cells[times[1][2]]])}; rename one"
            + ("" if cells[time] == cells[times[1][2]] else ", or choose with --time-column")
        )
    free = dict.fromkeys(position for position in range(len(cells)) if position != time)
    alone = len([at for at in free if cells[at].strip() and loose(cells[at]) not in _DATE_NAMES]) == 1
    by_file: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
        (lambda text: loose(f"{stem}.{text}") if text.strip() else "", loose),
        (lambda text: loose(f"{stem}.{key}") if (key := _without_unit(text)) else "", loose),
        *((partial(_if_value, spell(stem) if alone else ""), spell_name) for spell, spell_name in SPELLINGS),
    ]
    for spell_header, spell_name in (*SPELLINGS, *by_file) if names else ():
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
                ambiguities.append(f"columns {listed} are duplicates for {quote(name)}; rename or remove one")
            elif len(claims[key]) > 1:
                ambiguities.append(
                    f"column {quote(cells[found[0]])} may be any of {some(claims[key])}; rename it"
                )
            positions[name] = found[0]
            del free[found[0]]
    date = next((at for rank, _, at in times if at in free and _TIME_NAMES[rank] in _DATE_NAMES), None)
    return Header(cells, time, date, positions, ambiguities)
