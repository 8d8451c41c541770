"""Rows from a text file, in any usual encoding and with any usual separator."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

from buswarden.errors import InputError
from buswarden.recordings.layout import choose_header, implied_header
from buswarden.recordings.notes import Notes
from buswarden.recordings.request import NotATable, Request
from buswarden.recordings.source import CHUNK_LETTERS, TITLE_ROWS, Chunk, Row
from buswarden.recordings.text_file import TextFile

_DELIMITERS = (",", ";", "\t", "|", " ")
_SETTLED_ROWS = 10
_MOST_COLUMNS = 1_000_000


class DelimitedText:
    row_word = "line"

    def __init__(self, text: TextFile, request: Request, stem: str, notes: Notes):
        self._notes, self.progress = notes, text.progress
        self._lines: Iterator[str] = text.lines()
        head = self._take(TITLE_ROWS + 1)
        for number, line in enumerate(head, 1):
            if max(map(line.count, _DELIMITERS[:-1])) > _MOST_COLUMNS:
                raise InputError(f"line {number} has more than the limit of {_MOST_COLUMNS:,} cells")
        candidates = [
            (delimiter, *record)
            for delimiter in _DELIMITERS
            for start, line in enumerate(head)
            # Splitting at spaces would find a header in a title, so it is only for lines with no other mark.
            if (delimiter != " " or not any(other in line for other in _DELIMITERS[:-1]))
            and (delimiter in line or delimiter == ",")
            and (record := _record_at(head, start, delimiter))
        ]
        try:
            index, self.header = choose_header([cells for _, cells, _ in candidates], request, stem)
            self._delimiter, _, self._number = candidates[index]
        except NotATable:
            self._delimiter, cells, self._number = _first_row(head)
            if (header := implied_header(cells, request, stem)) is None:
                raise
            self.header = header
        self.delimiter: str | None = self._delimiter
        self._headings = self.header.cells
        self._short_widths: set[int] = set()
        self._options, self._full_rows = request.options, 0
        self._lines = chain(head[self._number :], self._lines)

    def chunks(self, rows: int) -> Iterator[Chunk]:
        marks = len(self.header.cells) - 1
        while lines := self._take(rows):
            text, first = "".join(lines), self._number + 1
            if '"' in text or self._delimiter == " " or self.header.labels:
                yield Chunk(self._split(lines, first).copy)
                continue
            full = all(line.count(self._delimiter) == marks for line in lines)
            self._number += len(lines)
            yield Chunk(partial(self._split, lines, first), text if full else None, first)

    def _take(self, most: int) -> list[str]:
        lines, letters = [], 0
        for line in islice(self._lines, most):
            lines.append(line)
            letters += len(line)
            if letters > CHUNK_LETTERS:
                break
        return lines

    def _split(self, lines: list[str], first: int) -> list[Row]:
        """A quoted cell may run on past the given lines."""
        ended: list[bool] = []
        feed = chain(lines, self._lines, iter(lambda: ended.append(True), None))
        reader = csv.reader(feed, delimiter=self._delimiter, skipinitialspace=True)
        rows = []
        while reader.line_num < len(lines):
            number = first + reader.line_num
            try:
                cells = next(reader)
            except csv.Error:
                raise InputError(
                    f"line {number}: a quote is never closed, or a cell is longer than the limit of "
                    f"{csv.field_size_limit():,} characters"
                ) from None
            if ended:
                raise InputError(f"line {number}: a quote is never closed")
            whole = reader.line_num > len(lines) or lines[reader.line_num - 1].endswith("\n")
            if self.header.restated_by(cells):
                self._headings = cells
            if self.header.labels and cells[:1] and cells[0] in ("#group", "#datatype", "#default"):
                continue
            self._full_rows += len(cells) == len(self._headings)
            if len(cells) == len(self._headings) or self._fit(cells, number, whole=whole):
                rows.append((number, cells))
        self._number = first + reader.line_num - 1
        return rows

    def _fit(self, cells: list[str], number: int, *, whole: bool) -> bool:
        """Bring a row to the header's width; False if it is to be left out."""
        width = len(self._headings)
        if not any(map(str.strip, cells)) or cells[0].startswith(("#", "```")):
            return False
        if any(map(str.strip, cells[width:])):
            self._allow_longer(cells, number)
        if any(map(str.strip, self._headings[len(cells) :])):
            # Some programs leave out a row's empty cells at its end, and the last line's end too.
            if not whole and len(cells) not in self._short_widths:
                self._notes.say(f"line {number}, the last, is cut off and was left out")
                return False
            self._short_widths.add(len(cells))
            self._notes.tally("line", "with fewer cells than the header", f"line {number}")
        cells[:] = cells[:width] + [""] * (width - len(cells))
        return True

    def _allow_longer(self, cells: list[str], number: int) -> None:
        width = len(self._headings)
        cause = f"line {number} has {len(cells)} cells, but the header has {width}"
        # Unless the rows above have shown otherwise, "24,9" may be one number, and cutting it a misreading.
        line = ",".join(cells) if self._delimiter == "," and self._full_rows < _SETTLED_ROWS else ""
        pairs = re.findall(r"(?<![^,])[-+]?\d+,\d+(?![^,])", line)
        pointed = re.search(r"(?<![^,])[-+]?\d*\.\d+(?![^,])", line) or self._options.decimal == "."
        if pairs and not pointed and len(pairs) >= len(",".join(cells).rstrip(", ").split(",")) - width:
            raise InputError(
                f"{cause}; if its numbers have decimal commas, separate cells by semicolons, "
                "or else leave out the extra cells with --lenient --decimal point"
            )
        if not self._options.lenient:
            raise InputError(f"{cause}; give the extra cells headers, or leave them out with --lenient")
        self._notes.tally("line", "with more cells than the header, cut to its length", f"line {number}")


def _first_row(lines: list[str]) -> tuple[str, list[str], int]:
    """The separator and cells of the first line that begins with a number, and the count of lines above."""
    start = next((at for at, line in enumerate(lines) if line.lstrip('" \t+-')[:1].isdigit()), 0)
    line = lines[start].strip()
    # The time ends at the first mark, unless that is its decimal comma: "0,5;24,1" or "0,5 24,1".
    found = re.match(r"[-+\d,]+([;\t|]| (?<!, )(?=[-+\d,]+$))", line) or re.search(r"([,;\t|])", line)
    delimiter = found[1] if found else " "
    cells = (_record_at([line], 0, delimiter) or ([], 0))[0]
    if len(cells) > 2 and not cells[-1] and not any(letter.isalpha() for letter in cells[-2]):
        cells.pop()
    # Text above it may be a header whose time column has an unknown name, and then that is the trouble.
    above = [each for each in lines[:start] if each.strip() and not each.startswith(("#", "sep="))]
    headings = (_record_at(above[-1:] or [""], 0, delimiter) or ([], 0))[0]
    return delimiter, [] if sum(map(bool, headings)) == len(cells) else cells, start


def _record_at(lines: list[str], start: int, delimiter: str) -> tuple[list[str], int] | None:
    """The cells of the row that begins on a line, and how many lines there are up to its end."""
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    try:
        return next(reader), start + reader.line_num
    except csv.Error:
        return None
