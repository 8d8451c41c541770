"""The columns that say whose samples a row holds."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from buswarden.recordings.headers import Header, is_value_column, loose, match_header, time_columns, words_of
from buswarden.recordings.numbers import Numbers, UnreadableCell
from buswarden.recordings.request import ReadOptions, Request
from buswarden.recordings.units import fold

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
_DATED = re.compile(r"\d:\d\d|\d[-/.]\d+[-/.]\d")
Rows = Sequence[Sequence[str]]


def labelled_header(cells: Sequence[str], given: str | None, tags: Sequence[int] = ()) -> Header | None:
    """The header of a table whose rows name their channel or their device."""
    header, keys = match_header(cells, (), "", given), list(map(loose, cells))
    if header is None:
        return None
    times = {position for _, _, position in time_columns(cells, (), given)}
    others = [at for at, key in enumerate(keys) if at not in times and key not in _QUERY_COLUMNS]
    labels = [at for at in others if keys[at] in _LABEL_NAMES or at in tags]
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
    return replace(header, labels=labels, values=values, unit=unit, tags=tags)


def with_tags(header: Header, request: Request, rows: Rows) -> Header | None:
    """The header with labels of the owner's own naming, if the first rows show any."""
    given, names = request.options.time_column, request.names
    known = labelled_header(header.cells, given)
    keys = [header.time, *(known.labels if known else ())]
    used = {*keys, header.date, *header.positions.values()}
    rows = [row for row in rows if len(row) == len(header.cells) and re.search(r"\d", row[header.time])]
    absent = "".join(f"{words_of(name)}\n" for name in names if name not in header.positions)
    columns = {
        at: cells
        for at, heading in enumerate(header.cells)
        if at not in used and loose(heading) not in _QUERY_COLUMNS and not is_value_column(heading)
        if f"{words_of(heading)}\n" not in absent and (cells := {row[at].strip() for row in rows} - {""})
    }
    texts = [at for at, cells in columns.items() if all(map(_is_text, cells))]
    numbers = [at for at, cells in columns.items() if all(map(str.isdecimal, cells))]
    serials = [at for at in numbers if _takes_turns(rows, at) and _tells_apart(rows, at, keys)]
    unread = not (known or header.positions)
    if names:
        spelt = [
            at
            for at, cells in columns.items()
            if at in numbers or all(re.search(r"[^\W\d]", cell) for cell in cells)
            if any(words_of(each) in absent for cell in cells for each in (cell, header.cells[at] + cell))
        ]
        tags = [at for at in spelt if at in serials or at not in numbers]
    else:
        spelt, turning = [], [at for at in texts if _takes_turns(rows, at)]
        telling = [at for at in turning if _tells_apart(rows, at, keys)]
        tags = telling or serials[:1] or (turning if unread else [])
    # Where rows are grouped by device, the first of them show only one, which may not be wanted.
    doubtful = (texts or spelt[:1]) if unread and not tags else []
    tagged = labelled_header(header.cells, given, tags or doubtful) if tags or doubtful else None
    return tagged and replace(tagged, doubtful=bool(doubtful))


def _takes_turns(rows: Rows, position: int) -> bool:
    """Whether a column's cells come round again and again, as a status would not."""
    cells = [row[position] for row in rows]
    return sum(a != b for a, b in pairwise(cells)) > len(cells) / 4 and len(set(cells)) <= len(cells) / 2


def _tells_apart(rows: Rows, position: int, keys: Sequence[int]) -> bool:
    """Whether rows that are alike in the `keys` differ in this column."""
    before, after = ({tuple(row[at] for at in each) for row in rows} for each in (keys, [*keys, position]))
    return len(after) >= max(1.5 * len(before), 0.9 * len(rows))


def _is_text(cell: str) -> bool:
    try:
        Numbers(ReadOptions(decimal="."), None).read(cell, "any")
    except UnreadableCell:
        return not _DATED.search(cell)
    return False
