"""From rows of text to arrays of floats."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buswarden.errors import InputError
from buswarden.recordings.arrays import cells_of
from buswarden.recordings.clock import Clock
from buswarden.recordings.notes import Notes
from buswarden.recordings.numbers import AmbiguousCell, Numbers, UnreadableCell, tidy
from buswarden.recordings.request import Column, Request
from buswarden.recordings.source import Chunk, Row, RowSource
from buswarden.recordings.units import PER_SECOND, fold, split_unit
from buswarden.suggestions import quote

Floats = NDArray[np.float64]
_TimeReader = Callable[[str, float, float], float]
_GAP = "9.87e307"
"""Stands for an empty cell, which thus differs from one that says "nan"."""
_SUMMARIES = {"total", "totals", "sum", "average", "mean", "median", "min", "max", "minimum", "maximum"}


@dataclass(frozen=True)
class RowBlock:
    times: Floats
    """Finite seconds, one a row."""
    values: Floats
    """A row a time and a column a name. NaN is no sample."""
    rows: Sequence[int]
    """Each row's number in the file."""


class CellReader:
    """Converts the columns that the file has: a chunk at once if it is clean, else a column or a cell."""

    def __init__(
        self,
        source: RowSource,
        columns: Sequence[Column],
        request: Request,
        notes: Notes,
        look_ahead: Callable[[], Iterable[str]],
    ) -> None:
        self._source, self._header, self._columns = source, source.header, columns
        options = request.options
        self._lenient, self._time_unit, self._notes = options.lenient, options.time_unit, notes
        self._positions = [self._header.positions[column.name] for column in columns]
        self._numbers = Numbers(options, source.delimiter)
        self._latest: float | None = None
        self.units = self._header_units()
        """By position, from the header or from a row of units below it."""
        self.clock = Clock(self._numbers, request, self.units[self._header.time], notes, look_ahead)

    def read(self, chunk: Chunk) -> RowBlock:
        # The first rows are read with care, since they show the units and the decimal mark.
        clean = None
        if self._started and chunk.text:
            clean = self._read_text(chunk.text, chunk.first)
        elif self._started and chunk.arrays:
            clean = self._read_arrays(chunk.arrays, chunk.first)
        return clean or self._read_rows(chunk.rows())

    @property
    def _started(self) -> bool:
        return self._latest is not None

    @property
    def bare_times(self) -> bool:
        """Whether the times are numbers whose unit nobody has given."""
        return self.clock.counts and not self._time_unit and self.units[self._header.time] not in PER_SECOND

    def _header_units(self) -> list[str]:
        return [split_unit(cell)[1] for cell in self._header.cells]

    def _per_second(self, position: int) -> float:
        own, rows = self.units[position], self.units[self._header.time]
        return PER_SECOND.get(own) or PER_SECOND.get(rows) or PER_SECOND[self._time_unit or "s"]

    def _read_text(self, text: str, first: int) -> RowBlock | None:
        lines, mark = text.removesuffix("\n").split("\n"), self._source.delimiter
        dated = ":" in lines[0].split(mark)[self._header.time]
        pointed = self._numbers.with_points(text)
        if pointed is None or mark is None or not self._positions:
            return None
        filled = "\n" + pointed.removesuffix("\n") + "\n"
        for gap in (mark + mark, mark + mark, mark + "\n", "\n" + mark):
            filled = filled.replace(gap, f"{gap[0]}{_GAP}{gap[1]}")
        wanted = self._positions if dated else [*self._positions, self._header.time]
        try:
            table = np.loadtxt(
                filled.split("\n")[1:-1], delimiter=mark, comments=None, usecols=wanted, ndmin=2
            )
        except ValueError:
            return None
        if not np.isfinite(table).all() or len(table) != len(lines):
            return None
        table[table == float(_GAP)] = np.nan
        return self._block(table, first, (line.split(mark) for line in lines) if dated else None)

    def _read_arrays(self, arrays: Sequence[NDArray[Any]], first: int) -> RowBlock | None:
        stamps, values = arrays[self._header.time], [arrays[position] for position in self._positions]
        if (
            self._header.date is not None
            or not values
            or any(each.dtype.kind not in "fiub" for each in values)
        ):
            return None
        dated = stamps.dtype.kind not in "fiu"
        table = np.column_stack(values if dated else [*values, stamps]).astype(float)
        table[np.isinf(table)] = np.nan
        # A row whose time cannot be read is known to hold data by its other cells.
        before, after = ["0"] * self._header.time, ["0"] * (len(arrays) - self._header.time - 1)
        rows = ([*before, stamp, *after] for stamp in cells_of(stamps)) if dated else None
        return self._block(table, first, rows)

    def _block(self, table: Floats, first: int, dated_rows: Iterable[list[str]] | None) -> RowBlock | None:
        """Unless the rows are dated, their times are the table's last column."""
        rows = range(first, first + len(table))
        if dated_rows is None:
            table, times = table[:, :-1], table[:, -1] / self._per_second(self._header.time)
            if np.isnan(times).any():
                return None
        else:
            times = np.array(list(map(self._read_time, rows, dated_rows)))
        for index, column in enumerate(self._columns):
            if column.kind == "time":
                table[:, index] /= self._per_second(self._positions[index])
        timed = ~np.isnan(times)
        return RowBlock(times[timed], table[timed], rows if timed.all() else list(compress(rows, timed)))

    def _read_rows(self, rows: list[Row]) -> RowBlock:
        self._learn_decimal_mark(rows)
        timed = [(row, time) for row in rows if not math.isnan(time := self._read_time(*row))]
        block = RowBlock(
            np.array([time for _, time in timed]),
            np.empty((len(timed), len(self._columns))),
            [number for (number, _), _ in timed],
        )
        if timed:
            by_position = list(zip(*(cells for (_, cells), _ in timed), strict=True))
            # Most units are read at the same instant, so their time cells are alike.
            read_time = cache(self.clock.read)
            for index, (column, position) in enumerate(zip(self._columns, self._positions, strict=True)):
                block.values[:, index] = self._read_column(
                    by_position[position], column, position, block, read_time
                )
        return block

    def _learn_decimal_mark(self, rows: list[Row]) -> None:
        positions = [self._header.time, *self._positions]
        sample = rows[:: max(1, len(rows) // 50)] if self._started else rows
        self._numbers.learn("\n".join([cells[position] for _, cells in sample for position in positions]))
        if self._numbers.mixed:
            self._notes.say("it has both decimal points and decimal commas; neither was read as thousands")

    def _read_time(self, number: int, cells: list[str]) -> float:
        """NaN for a row that is left out."""
        stamp, position = self._header.stamp(cells), self._header.time
        try:
            time = self.clock.read(stamp, self._per_second(position), self._latest, of_row=True)
        except UnreadableCell as error:
            if isinstance(error, AmbiguousCell) or (self._holds_data(cells) and not self._is_aside(cells)):
                self._refuse_or_skip(error, stamp, number, position)
            time = math.nan
        if not math.isnan(time):
            self._latest = time
        elif any(map(str.strip, cells)):
            self._leave_out(number, cells)
        return time

    def _is_aside(self, cells: list[str]) -> bool:
        label = tidy(cells[self._header.time]).rstrip(":")
        aside = label in _SUMMARIES or cells[0].startswith("#") or cells == self._header.cells
        return aside or self._names_time_unit(cells)

    def _names_time_unit(self, cells: list[str]) -> bool:
        return _bare(cells[self._header.time]) in PER_SECOND

    def _holds_data(self, cells: list[str]) -> bool:
        for column, position in zip(self._columns, self._positions, strict=True):
            try:
                if not math.isnan(self._numbers.read(cells[position], column.kind)):
                    return True
            except UnreadableCell:
                continue
        return False

    def _leave_out(self, number: int, cells: list[str]) -> None:
        place = f"{self._source.row_word} {number}"
        if self._started and fold(cells[self._header.time]) == fold(self._header.cells[self._header.time]):
            if list(map(fold, cells)) != list(map(fold, self._header.cells)):
                raise InputError(f"{place} starts a table with other columns; give it a file of its own")
        elif not self._started and (self._names_time_unit(cells) or not self._holds_data(cells)):
            self.units = [old or _bare(cell) for old, cell in zip(self.units, cells, strict=True)]
        self._notes.tally(self._source.row_word, "without a time left out", place)

    def _read_column(
        self, cells: Sequence[str], column: Column, position: int, block: RowBlock, read_time: _TimeReader
    ) -> Floats:
        kind = column.kind
        per_second = self._per_second(position) if kind == "time" else 1.0
        if (plain := self._read_plain(cells)) is not None:
            return plain / per_second
        read_value = cache(partial(self._numbers.read, kind=kind, unit_size=column.unit_size))
        if kind in ("state", "trip"):
            with suppress(UnreadableCell):
                states = np.fromiter(map(read_value, cells), float)
                if np.isnan(states).sum() == cells.count(""):
                    return states
        values = []
        for cell, row, time in zip(cells, block.rows, block.times.tolist(), strict=True):
            try:
                value = read_time(cell, per_second, time) if kind == "time" else read_value(cell)
            except UnreadableCell as error:
                self._refuse_or_skip(error, cell, row, position)
                value = math.nan
            if math.isnan(value) and cell.strip():
                self._no_sample(cell, row, position)
            values.append(value)
        return np.array(values)

    def _no_sample(self, cell: str, row: int, position: int) -> None:
        first = f"{quote(cell)} at {self._place(row, position)}"
        self._notes.tally("cell", "without a number taken as no sample", first)

    def _read_plain(self, cells: Sequence[str]) -> Floats | None:
        if self._numbers.decimal_comma:
            pointed = self._numbers.with_points("\0".join(cells))
            if pointed is None or pointed.count("\0") >= len(cells):
                return None
            cells = pointed.split("\0")
        gaps = cells.count("")
        try:
            values = np.fromiter(map(float, [cell or "nan" for cell in cells] if gaps else cells), float)
        except ValueError:
            return None
        return values if np.isfinite(values).sum() == len(cells) - gaps else None

    def _refuse_or_skip(self, error: UnreadableCell, cell: str, number: int, position: int) -> None:
        message = f"{self._place(number, position)}: {quote(cell)} {error}"
        if isinstance(error, AmbiguousCell):
            raise InputError(message) from None
        if not self._lenient:
            raise InputError(
                f"{message}; mend or empty the cell, or skip such cells with --lenient"
            ) from None

    def _place(self, number: int, position: int) -> str:
        return f"{self._source.row_word} {number}, column {quote(self._header.cells[position])}"


def _bare(unit: str) -> str:
    return fold(unit).strip("()[]")
