"""Rows from a LabVIEW measurement file (.lvm): segments of samples, each of which may have a header."""

import csv
import math
from collections.abc import Iterator
from itertools import chain

from buswarden.errors import InputError
from buswarden.recordings import dates
from buswarden.recordings.layout import choose_header
from buswarden.recordings.notes import Notes
from buswarden.recordings.request import Request
from buswarden.recordings.source import Chunk, Row, in_chunks
from buswarden.recordings.text_file import TextFile
from buswarden.suggestions import quote

_X = "X_Value"


class LabViewText:
    row_word = "line"
    delimiter: str | None = None

    def __init__(self, text: TextFile, request: Request, stem: str, notes: Notes):
        self._text, self._notes, self.progress = text, notes, text.progress
        self._fields: dict[str, list[str]] = {}
        """The latest of each header line, by its first cell."""
        self._headings: list[str] = []
        self._origin = self._latest = self._began = math.nan
        rows = self._read()
        if (first := next(rows, None)) is None:
            raise InputError(f'it begins as a LabVIEW file, but has no samples below a row "{_X}"')
        names = ["" if name in (_X, "Comment") else name for name in self._headings[1:]]
        _, self.header = choose_header([["time (s)", *names]], request.with_own_time(), stem)
        self._rows = chain([first], rows)

    def chunks(self, rows: int) -> Iterator[Chunk]:
        return in_chunks(self._rows, rows)

    def _read(self) -> Iterator[Row]:
        mark, count, special = "", 0, False
        for number, line in enumerate(self._text.lines(), 1):
            if line.startswith(("Separator", "Writer_Version")):
                mark = mark or next((each for each in "\t,;" if each in line), "")
            cells = [cell.strip() for cell in next(csv.reader([line[:100_000]], delimiter=mark or "\t"), [])]
            if not any(cells):
                continue
            if special or cells[0] == "***Start_Special***":
                special = cells[0] != "***End_Special***"
            elif cells[0] == _X:
                if self._headings and cells != self._headings:
                    raise InputError(
                        f"line {number} starts a table with other columns; give it a file of its own"
                    )
                self._headings, count = cells, 0
            elif cells[0][:1].isalpha() or cells[0].startswith("*") or not self._headings:
                self._fields[cells[0]] = cells[1:]
            elif not line.endswith("\n") and len(cells) < len(self._headings) - 1:
                self._notes.say(f"line {number}, the last, is cut off and was left out")
            else:
                try:
                    yield from ((number, row) for row in self._timed(cells, count))
                except (ValueError, LookupError, dates.UnknownOrder):
                    raise InputError(
                        f"line {number} has no time: {quote(cells[0])} is no number, or the header above it "
                        "lacks Date, Time, X0 or Delta_X"
                    ) from None
                count += 1

    def _timed(self, cells: list[str], count: int) -> Iterator[list[str]]:
        """A row for each time in the line, since each channel may have an X column of its own."""
        rows: dict[float, list[str]] = {}
        written = ""
        for position, (heading, cell) in enumerate(zip(self._headings, cells, strict=False)):
            if heading == _X:
                written = cell
            elif cell and heading != "Comment":
                x = _number(written) if written else self._x(position, count)
                rows.setdefault(x, [""] * len(self._headings))[position] = cell.replace(",", ".")
        if rows and not count:
            self._start_segment(min(rows))
        for x in sorted(rows):
            self._latest = x
            yield [repr(self._origin + x), *rows[x][1:]]

    def _x(self, position: int, count: int) -> float:
        start, step = (_number(self._fields[name][position - 1]) for name in ("X0", "Delta_X"))
        return start + count * step

    def _start_segment(self, x: float) -> None:
        """X either runs on from the last segment or starts again, and then the segment's date places it."""
        if x > self._latest:
            return
        absolute = self._fields.get("Time_Pref", [""])[:1] == ["Absolute"]
        began = math.nan
        if absolute or "Date" in self._fields:
            day, seconds, _ = dates.split_stamp(f"{self._fields['Date'][0]} {self._fields['Time'][0]}")
            began = dates.midnight(day, dates.order_of(day)) + (seconds or 0.0) - x
        if math.isnan(self._origin):
            self._origin = began if absolute else 0.0
        elif not math.isnan(began):
            self._origin += began - self._began
        self._began = began


def _number(cell: str) -> float:
    return float(cell.replace(",", "."))
