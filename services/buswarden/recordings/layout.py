"""Finding a table's header, and whether its columns or its rows name the channels."""

import re
from collections.abc import Sequence
from dataclasses import replace

from buswarden.errors import InputError
from buswarden.recordings.headers import Header, loose, match_header, time_columns
from buswarden.recordings.labels import Rows, labelled_header, with_tags
from buswarden.recordings.request import NotATable, NothingToRead, Request
from buswarden.recordings.stacked_headers import stacked_header
from buswarden.recordings.units import fold
from buswarden.suggestions import nearest, quote, some


def choose_header(rows: Rows, request: Request, stem: str, data: Rows | None = None) -> tuple[int, Header]:
    """Of the rows that might be the header, the first one with a time column and the most wanted names.

    `stem` is the file's name, which may name its one channel or the device that its columns belong to.
    `data` are the first rows of data, where they are not among `rows`. The index is of the header's last row.
    """
    names, given = request.names, request.options.time_column
    timed = [
        (index, header)
        for index, cells in enumerate(rows)
        if time_columns(cells, (), given) and (header := match_header(cells, names, stem, given))
    ]
    if not timed:
        raise _no_time_column(rows, names, given)
    index, header = max(timed, key=lambda entry: (len(entry[1].positions), _words(entry[1].cells)))
    index, header = stacked_header(rows, index, header, request, stem)
    if header.ambiguities:
        raise InputError("; ".join(header.ambiguities[:5]))
    needs_labels = _needs_labels(header, names)
    if needs_labels and (tagged := with_tags(header, request, data or rows[index + 1 :])):
        return index, tagged
    if needs_labels and (labelled := labelled_header(header.cells, given)):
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
    ends = tuple(filter(None, map(loose, header.unmatched)))
    absent = (loose(name) for name in names if name not in header.positions)
    return not header.positions or any(name.endswith(ends) for name in absent)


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
    return NotATable(f"no {quote(given or 'time')} column; its columns are {some(cells)}; {fix}")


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
    names, unnamed = request.names, request.with_own_time()
    try:
        return replace(choose_header([headings], unnamed, stem)[1], implied=True)
    except NothingToRead:
        raise NothingToRead(
            f"it has no header, so its name must be a channel's: {quote(stem)} is none of {some(names)}"
        ) from None


def _words(cells: Sequence[str]) -> int:
    """A header has more of them than a line of a preamble that happens to begin with "Date"."""
    return sum(bool(re.search(r"[^\W\d_]", cell)) for cell in cells)
