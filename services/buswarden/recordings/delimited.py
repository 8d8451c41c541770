"""Rows from a text file, in any usual encoding and with any usual separator."""

import csv
import io
import os
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice

from buswarden.decoding import STRAY_BYTES, code_page_spelling, detect_encoding, has_stray_bytes
from buswarden.errors import InputError
from buswarden.recordings.headers import choose_header
from buswarden.recordings.notes import Notes
from buswarden.recordings.request import ReadOptions
from buswarden.recordings.source import TITLE_ROWS, Chunk, Row

LONGEST_LINE = 16 * 2**20
_CHUNK_LETTERS = 2**20
_DELIMITERS = (",", ";", "\t", "|", " ")


class DelimitedText:
    row_word = "line"

    def __init__(self, file: io.BufferedReader, names: Sequence[str], options: ReadOptions, notes: Notes):
        if options.sheet is not None:
            raise InputError("--sheet is for workbooks, and this is a text file")
        self._file, self._notes = file, notes
        self._size = os.fstat(file.fileno()).st_size
        encoding = options.encoding or _encoding(file.peek(), names, notes)
        try:
            self._stream = io.TextIOWrapper(file, encoding, STRAY_BYTES)
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}; try one such as cp1251 or shift_jis") from None
        self._lines: Iterator[str] = self._read_lines()
        head = self._take(TITLE_ROWS + 1)
        candidates = [
            (delimiter, *record)
            for delimiter in _DELIMITERS
            for start, line in enumerate(head)
            # Splitting at spaces would find a header in a title, so it is only for lines with no other mark.
            if (delimiter != " " or not any(other in line for other in _DELIMITERS[:-1]))
            and (delimiter in line or delimiter == ",")
            and (record := _record_at(head, start, delimiter))
        ]
        index, self.header = choose_header((cells for _, cells, _ in candidates), names)
        self._delimiter, _, self._number = candidates[index]
        self.delimiter: str | None = self._delimiter
        self._lines = chain(head[self._number :], self._lines)

    def progress(self) -> float | None:
        return self._file.tell() / self._size if self._size and self._file.seekable() else None

    def chunks(self, rows: int) -> Iterator[Chunk]:
        marks = len(self.header.cells) - 1
        while lines := self._take(rows):
            text, first = "".join(lines), self._number + 1
            if '"' in text or self._delimiter == " ":
                yield Chunk(self._split(lines, first).copy)
                continue
            full = all(line.count(self._delimiter) == marks for line in lines)
            self._number += len(lines)
            yield Chunk(partial(self._split, lines, first), text if full else None, first)

    def _read_lines(self) -> Iterator[str]:
        try:
            for number, line in enumerate(iter(partial(self._stream.readline, LONGEST_LINE), ""), 1):
                if len(line) == LONGEST_LINE:
                    raise InputError(f"line {number} is longer than the limit of {LONGEST_LINE >> 20} MiB")
                yield line
        except UnicodeError as error:
            raise InputError(f"it is not {self._stream.encoding}: {error}") from None

    def _take(self, most: int) -> list[str]:
        lines, letters = [], 0
        for line in islice(self._lines, most):
            lines.append(line)
            letters += len(line)
            if letters > _CHUNK_LETTERS:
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
            if len(cells) == len(self.header.cells) or self._fit(cells, number, whole=whole):
                rows.append((number, cells))
        self._number = first + reader.line_num - 1
        return rows

    def _fit(self, cells: list[str], number: int, *, whole: bool) -> bool:
        """Bring a row to the header's width; False if it is to be left out."""
        width = len(self.header.cells)
        if not any(map(str.strip, cells)) or cells[0].startswith(("#", "```")):
            return False
        if any(map(str.strip, cells[width:])):
            hint = "; with decimal commas, separate cells by semicolons" if self._delimiter == "," else ""
            raise InputError(f"line {number} has {len(cells)} cells, but the header has {width}{hint}")
        if any(map(str.strip, self.header.cells[len(cells) :])):
            if not whole:
                self._notes.say(f"line {number}, the last, is cut off and was left out")
                return False
            self._notes.tally("line", "with fewer cells than the header", f"line {number}")
        cells[:] = cells[:width] + [""] * (width - len(cells))
        return True


def _encoding(start: bytes, names: Sequence[str], notes: Notes) -> str:
    encoding = detect_encoding(start)
    if encoding != "utf-8" or not has_stray_bytes(start):
        return encoding
    page = code_page_spelling(names, start)
    notes.say(f"it is not UTF-8, so it was read as {page or 'cp1252'}; --encoding names another code page")
    return page or encoding


def _record_at(lines: list[str], start: int, delimiter: str) -> tuple[list[str], int] | None:
    """The cells of the row that begins on a line, and how many lines there are up to its end."""
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    try:
        return next(reader), start + reader.line_num
    except csv.Error:
        return None
