"""Named columns of a file in any format, streamed as blocks of floats."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from buswarden.errors import InputError
from buswarden.recordings.arrays import ArrayColumns
from buswarden.recordings.cells import CellReader, RowBlock
from buswarden.recordings.counts import LATEST, SERIAL_DAYS, SINCE_1970, Count, guess_count
from buswarden.recordings.delimited import DelimitedText
from buswarden.recordings.headers import is_value_column
from buswarden.recordings.held_columns import HeldColumns
from buswarden.recordings.json_lines import JsonLines
from buswarden.recordings.labview import LabViewText
from buswarden.recordings.notes import Notes
from buswarden.recordings.packing import ZIP, OpenFile, files_in, is_pipe, open_file
from buswarden.recordings.parquet import open_parquet
from buswarden.recordings.request import Column, NothingToRead, ReadOptions, Request
from buswarden.recordings.series import SeriesReader, joined, short_names
from buswarden.recordings.signal_k import SignalK, holds_deltas
from buswarden.recordings.source import RowSource
from buswarden.recordings.text_file import TextFile
from buswarden.recordings.units import PER_SECOND
from buswarden.recordings.wild_dates import without_wild_dates
from buswarden.suggestions import counted, nearest, quote, some

_BLOCK_CELLS = 100_000
_BLOCK_ROWS = 5_000


class Table:
    def __init__(self, path: Path, content: OpenFile | HeldColumns, request: Request):
        self.path, self._content, self._columns, self._request = path, content, request.columns, request
        self.remarks = Notes()
        self.count: Count | None = None
        """What the times were taken to count, if not seconds."""
        self._source = _source_of(content, request, self.remarks)
        self._header = self._source.header
        self._sampled = np.zeros(len(self._columns), dtype=bool)
        self._finished = False
        self._series: SeriesReader | None = None
        if self._header.labels:
            self._present = list(range(len(self._columns)))
            self._series = SeriesReader(self._source, request, self.remarks, self._stamps)
        else:
            self._present = [index for index, column in enumerate(self._columns) if self.has(column.name)]
            self._check_required()
        present = [self._columns[index] for index in self._present]
        self._reader = self._series or CellReader(self._source, present, request, self.remarks, self._stamps)

    @property
    def could_count_hours(self) -> bool:
        return self._header.implied and self._reader.bare_times and self.count is None

    @property
    def names_in_rows(self) -> bool:
        return self._series is not None

    def has(self, name: str) -> bool:
        """Where rows name their channels, this is known only of those read so far."""
        return name in (self._series.found if self._series else self._header.positions)

    def heading(self, name: str) -> tuple[str, str]:
        """The header of a name's column, and the unit that the file gives it, in lower case."""
        if self._series:
            return name, ""
        position = self._header.positions[name]
        return self._header.cells[position], self._reader.units[position]

    def contents(self) -> list[str]:
        """A name for each channel that it holds, under which it would be found. It reads the file."""
        if self._series:
            latest, grouped = -math.inf, False
            with _reported(self.path):
                for chunk in self._source.chunks(_BLOCK_ROWS):
                    times = [latest, *self._series.read(chunk).times.tolist()]
                    latest, grouped = times[-1], grouped or times != sorted(times)
            if grouped or not self._header.doubtful:
                return short_names(list(self._series.seen), self._header.cells)
        header = replace(self._header, labels=(), values=())
        names = [cell.strip() for cell in header.unmatched]
        return [self._content.stem] if len(names) == 1 and is_value_column(names[0]) else names

    def place(self, row: int) -> str:
        return f"{self._source.row_word} {row}"

    def progress(self) -> float | None:
        return self._source.progress()

    def plainly_in_order(self) -> bool:
        """Whether its times are numbers that never fall. It uses up the file, far sooner than `blocks`."""
        latest, at = -math.inf, self._header.time
        with _reported(self.path), suppress(ValueError):
            for chunk in self._source.chunks(_BLOCK_ROWS):
                if chunk.text is None:
                    return False
                for line in chunk.text.removesuffix("\n").split("\n"):
                    if latest > (latest := float(line.split(self._source.delimiter, at + 1)[at])):
                        return False
            return True
        return False

    def blocks(self) -> Iterator[RowBlock]:
        """In the file's order, with a column for each name asked for. It can be gone through once."""
        return without_wild_dates(self._blocks(), self._request.period, self._note_wild_date)

    def _note_wild_date(self, row: int) -> None:
        self.remarks.tally("row", "dated far from the rows nearby left out", self.place(row))

    def _blocks(self) -> Iterator[RowBlock]:
        width = max(len(self._header.cells), len(self._columns))
        started = False
        with _reported(self.path):
            for chunk in self._source.chunks(min(_BLOCK_ROWS, 1 + _BLOCK_CELLS // width)):
                block = self._reader.read(chunk)
                if not len(block.times):
                    continue
                values = np.full((len(block.times), len(self._columns)), np.nan)
                values[:, self._present] = block.values
                self._sampled |= ~np.isnan(values).all(axis=0)
                if not started:
                    self._find_count(block)
                started = True
                yield self._in_seconds(RowBlock(block.times, values, block.rows))
            if not started:
                raise NothingToRead("it has a header but no rows of data with a time")
            if self._series and not self._series.found:
                held, wanted = some(self._unmatched()), some(self._request.names)
                raise NothingToRead(f"no row names a channel: it has {held}; wanted are {wanted}")
            self._check_required()
            if not self._sampled.any():
                raise NothingToRead(
                    "it has no samples: every cell of the wanted columns is empty or not a number"
                )
        self._finished = True

    def column_notes(self) -> list[str]:
        """Those that are known from the header alone, or from the names in the rows."""
        unmatched, noun = self._unmatched(), "name" if self._series else "column"
        return (
            [f"{counted(len(unmatched), noun)} matching no channel: {some(unmatched, most=30)}"]
            if unmatched
            else []
        )

    def notes(self) -> list[str]:
        """What was left out or assumed so far."""
        notes = self.column_notes()
        empty = [self._columns[index] for index in np.flatnonzero(~self._sampled).tolist()]
        names = [column.name for column in empty if column.kind != "time" and self.has(column.name)]
        if self._finished and names:
            notes.append(f"{counted(len(names), 'column')} without any sample: {some(names, most=30)}")
        return notes + self.remarks.sentences()

    def _unmatched(self) -> list[str]:
        if self._series:
            return [joined(series) for series, index in self._series.seen.items() if index is None]
        return self._header.unmatched

    def _check_required(self) -> None:
        if missing := [
            column.name for column in self._columns if column.required and not self.has(column.name)
        ]:
            close = nearest(missing[0], self._unmatched())
            fix = f"is {quote(close)} misspelt?" if close else f"its columns are {some(self._header.cells)}"
            raise InputError(f"no column {some(missing)}; {fix}")

    def _find_count(self, block: RowBlock) -> None:
        if self._reader.bare_times:
            with np.errstate(all="ignore"):
                self.count = guess_count(block.times, self._request.period, headed=not self._header.implied)
        if self.count:
            self.remarks.say(f"times were read as {self.count.name}; --time-unit says otherwise")
        elif abs(np.median(block.times)) > LATEST:
            raise InputError(
                f"{self.place(block.rows[0])}: the time {block.times[0]:.15g} is too large for seconds, "
                "and no count of ms, µs or ns since 1970; say what it counts with --time-unit"
            )

    def _in_seconds(self, block: RowBlock) -> RowBlock:
        if (count := self.count) is None:
            return block
        for index, column in enumerate(self._columns):
            if (
                column.kind == "time"
                and self.has(column.name)
                and self.heading(column.name)[1] not in PER_SECOND
            ):
                stamps = block.values[:, index]
                # A unit's own time may be a date or seconds where the row's is not.
                alike = np.abs(stamps - block.times) < np.abs(block.times) / 2
                stamps[alike] = (stamps[alike] - count.origin) / count.per_second
        times = (block.times - count.origin) / count.per_second
        if count is SERIAL_DAYS:  # a spreadsheet may have left some of the dates as text
            times = np.where(block.times > SINCE_1970[0], block.times, times)
        if count is SERIAL_DAYS and self._header.stacked:  # one of its rows may name the zone
            times = np.array(self._reader.clock.from_wall(times.tolist()))
        return RowBlock(times, block.values, block.rows)

    def _stamps(self) -> Iterator[str]:
        """The time column, read afresh. A pipe cannot be."""
        width = len(self._header.cells)
        held = self._content if isinstance(self._content, HeldColumns) else None
        if held or not is_pipe(self.path):
            with nullcontext(held) if held else open_file(self.path) as content:
                for chunk in _source_of(content, self._request, Notes()).chunks(_BLOCK_ROWS):
                    yield from (self._header.stamp(cells) for _, cells in chunk.rows() if len(cells) == width)


@contextmanager
def open_columns(path: Path, request: Request, held: HeldColumns | None = None) -> Iterator[Table]:
    """Raises `InputError`, naming the file, here or while its blocks are read."""
    with ExitStack() as stack:
        with _reported(path):
            table = Table(path, held or stack.enter_context(open_file(path)), request)
        yield table


@contextmanager
def open_table(
    path: str | PathLike[str],
    columns: Sequence[str],
    *,
    optional: Sequence[str] = (),
    sheet: str | None = None,
    options: ReadOptions | None = None,
) -> Iterator[Table]:
    """Columns of numbers, the optional ones last. Unless `options` says otherwise, bad cells are gaps."""
    wanted = [*(Column(name, required=True) for name in columns), *map(Column, optional)]
    first, *others = unpacked([Path(path)])
    if others:
        raise InputError(f"{path}: it holds several files; name one as if it were in a folder: {first}")
    with open_columns(first, Request(wanted, options or ReadOptions(sheet=sheet, lenient=True))) as table:
        yield table


def unpacked(paths: Sequence[Path]) -> list[Path]:
    """With the files of each archive in its place."""
    files = []
    for path in paths:
        with _reported(path):
            files += files_in(path)
    return files


def _source_of(content: OpenFile | HeldColumns, request: Request, notes: Notes) -> RowSource:
    if isinstance(content, HeldColumns):
        return ArrayColumns(content.names, content.length, content.batches, request, content.stem)
    if content.peek().startswith(b"PAR1\x15"):
        return open_parquet(content, request)
    if content.peek().startswith(ZIP):
        from buswarden.recordings.workbook import Workbook  # openpyxl is slow to import

        return Workbook(content, request, content.stem, notes)
    text = TextFile(content, request, notes)
    if holds_deltas(text.start):
        return SignalK(text, request, notes)
    if re.match(r'(?:(?:#|//|```).*\s+)*(?:\[\s*)*\{\s*"', text.start[:400]):
        return JsonLines(text, request, content.stem, notes)
    if text.start.lstrip('"').startswith("LabVIEW Measurement"):
        return LabViewText(text, request, content.stem, notes)
    return DelimitedText(text, request, content.stem, notes)


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
