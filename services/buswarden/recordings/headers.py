"""Finding the header row, and which column holds what."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from buswarden.errors import InputError
from buswarden.recordings.formulas import unguard
from buswarden.recordings.request import NothingToRead, Request
from buswarden.recordings.units import fold, is_unit, split_unit
from buswarden.suggestions import nearest, quote, some

# Best first, as `_loose` spells them.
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
_LABEL_NAMES = {
    *("channel", "channelname", "channelid", "name", "entityid", "entity", "field", "measurement", "metric"),
    *(
        "parameter",
        "parametername",
        "sensor",
        "sensorid",
        "sensorname",
        "signal",
        "series",
        "variable",
        "key",
    ),
    *(
        "tag",
        "tagname",
        "tags",
        "topic",
        "item",
        "point",
        "quantity",
        "mnemonic",
        "kanal",
        "device",
        "deviceid",
    ),
    *("devicename", "host", "node", "target", "packet", "port", "unit", "units"),
}
# What InfluxDB adds to every row, beside the tags that tell its series apart.
_QUERY_COLUMNS = ("", "result", "table", "start", "stop")
# COSMOS may put "% " before the header, and a target and a packet before an item.
_BEFORE_TIME = re.compile(r"^% |^\S+ \S+ (?=(?:PACKET|RECEIVED)_TIME)")
# Yamcs's path to a parameter, and Home Assistant's domain of an entity.
_NAMESPACE = re.compile(r"^(?:/.*/|(?:sensor|binary_sensor|switch|number|input_[a-z]+)\.)")
_DATE_NAMES = ("date", "datum")
# A minus sign is part of a name unless it joins two words: "Panel -X" is not "Panel X".
_SEPARATORS = re.compile(r"(?:[\s_.:/,()\[\]{}#@\"'\ufeff\u200b]|(?<=\w)[-–](?=\w)|(?<=\s)-(?=\s))+")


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
SPELLINGS: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (str, str),
    (_plain, str.strip),
    (lambda text: fold(_plain(text)), fold),
    (_loose, _loose),
    (_without_unit, _loose),
    (_without_brackets, _loose),
    (lambda text: _loose(_NAMESPACE.sub("", _plain(text))), _loose),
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
    implied: bool = False
    """The file has no header."""

    def restated_by(self, cells: Sequence[str]) -> bool:
        """Whether a row heads a further table, as InfluxDB writes for series with other tags."""
        heading = self.cells[self.time].strip().lower()
        return bool(self.labels) and any(cell.strip().lower() == heading for cell in cells)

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


def choose_header(rows: Iterable[Sequence[str]], request: Request, stem: str) -> tuple[int, Header]:
    """Of the rows that might be the header, the first one with a time column and the most wanted names.

    `stem` is the file's name, which may name its one channel or the device that its columns belong to.
    """
    candidates, names, given = list(rows), request.names, request.options.time_column
    timed = [
        (index, header)
        for index, cells in enumerate(candidates)
        if _time_columns(cells, (), given) and (header := _match(cells, names, stem, given))
    ]
    if not timed:
        raise _no_time_column(candidates, names, given)
    index, header = max(timed, key=lambda entry: (len(entry[1].positions), _words(entry[1].cells)))
    if header.ambiguities:
        raise InputError("; ".join(header.ambiguities[:5]))
    if (labelled := labelled_header(header.cells, given)) and _needs_labels(header, names):
        # Where several such tables follow one another, the first begins the data.
        alike = (
            (at, labelled_header(each.cells, given)) for at, each in timed if labelled.restated_by(each.cells)
        )
        return next((at, each) for at, each in alike if each)
    if names and not header.positions:
        raise NothingToRead(
            f"no column matches a channel: it has {some(header.cells)}; wanted are {some(names)}"
        )
    return index, header


def _needs_labels(header: Header, names: Sequence[str]) -> bool:
    """Whether no column is a channel by itself, or one may be the end of a name that has no column."""
    ends = tuple(filter(None, map(_loose, header.unmatched)))
    absent = (_loose(name) for name in names if name not in header.positions)
    return not header.positions or any(name.endswith(ends) for name in absent)


class NoTimeColumn(InputError):
    """No row is a header."""


def _no_time_column(rows: Sequence[Sequence[str]], names: Sequence[str], given: str | None) -> InputError:
    filled, wanted = [cells for cells in rows if any(map(str.strip, cells))], set(map(fold, names))
    if not filled:
        return NothingToRead("it is empty")
    cells = max(filled, key=lambda cells: (len(wanted.intersection(map(fold, cells))), _words(cells)))
    if given:
        close = nearest(given, cells)
    else:
        close = next((cell for cell in cells if re.search("time|date|zeit|clock", fold(cell))), None)
    fix = f"try --time-column {quote(close.strip())}" if close else "say which with --time-column"
    return NoTimeColumn(f"no {quote(given or 'time')} column; its columns are {some(cells)}; {fix}")


def implied_header(cells: Sequence[str], request: Request, stem: str) -> Header | None:
    """For a file that begins with this row of data: a time and a value, and perhaps the channel between."""
    if not 2 <= len(cells) <= 3 or not re.match(r"\s*[-+]?\d", cells[0]):
        return None
    if len(cells) == 2:
        headings = ["time", "value"]
    elif re.match(r"\s*\d\d?:\d\d", cells[1]):
        headings = ["date", "time", "value"]
    elif re.match(r"\s*[-+]?[\d.,]*\s*$", cells[1]):
        return None
    else:
        headings = ["time", "channel", "value"]
    names, unnamed = request.names, replace(request, options=replace(request.options, time_column=None))
    try:
        return replace(choose_header([headings], unnamed, stem)[1], implied=True)
    except NothingToRead:
        raise NothingToRead(
            f"it has no header, so its name must be a channel's: {quote(stem)} is none of {some(names)}"
        ) from None


def labelled_header(cells: Sequence[str], given: str | None) -> Header | None:
    """The header of a table whose rows name their channel or their device."""
    header, keys = _match(cells, (), "", given), list(map(_loose, cells))
    if header is None:
        return None
    times = {position for _, _, position in _time_columns(cells, (), given)}
    others = [at for at, key in enumerate(keys) if at not in times and key not in _QUERY_COLUMNS]
    labels = [at for at in others if keys[at] in _LABEL_NAMES]
    values = [at for at in others if at not in labels]
    bare = sorted((at for at in values if is_value_column(cells[at])), key=lambda at: keys[at] != "value")
    # Beside a device's volts and amperes, a column called "state" is one more of its channels.
    if bare and (keys[bare[0]] != "state" or len(values) == 1 or "entityid" in keys):
        values = bare[:1]
        if "_value" in map(fold, cells) or (len(others) == 2 and not labels):
            labels = [at for at in others if at not in values]
    unit = next((at for at in labels if keys[at] in ("unit", "units") and values == bare[:1]), None)
    if not values or labels in ([], [unit]):
        return None
    return replace(header, labels=labels, values=values, unit=unit)


def is_value_column(cell: str) -> bool:
    return (_without_unit(cell) or _loose(cell)) in _VALUE_NAMES


def _if_value(spelling: str, cell: str) -> str:
    return spelling if spelling and is_value_column(cell) else ""


def _words(cells: Sequence[str]) -> int:
    """A header has more of them than a line of a preamble that happens to begin with "Date"."""
    return sum(bool(re.search(r"[^\W\d_]", cell)) for cell in cells)


def _time_columns(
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
            name = next((key for key in (_loose(bare), _without_brackets(bare)) if key in _TIME_NAMES), None)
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


def _match(cells: Sequence[str], names: Sequence[str], stem: str, given: str | None) -> Header | None:
    positions: dict[str, int] = {}
    ambiguities: list[str] = []
    exact = set(names)
    times = _time_columns(cells, (position for position, cell in enumerate(cells) if cell in exact), given)
    if not times:
        return None
    time = times[0][2]
    if len(times) > 1 and times[0][:2] == times[1][:2]:
        ambiguities.append(
            f"two columns may be the time: {some([cells[time], cells[times[1][2]]])}; rename one"
            + ("" if cells[time] == cells[times[1][2]] else ", or choose with --time-column")
        )
    free = dict.fromkeys(position for position in range(len(cells)) if position != time)
    alone = len([at for at in free if cells[at].strip() and _loose(cells[at]) not in _DATE_NAMES]) == 1
    by_file: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
        (lambda text: _loose(f"{stem}.{text}") if text.strip() else "", _loose),
        (lambda text: _loose(f"{stem}.{key}") if (key := _without_unit(text)) else "", _loose),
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
