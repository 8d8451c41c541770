"""A recording, in one file or several, as the frames that diagnosis takes."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain, islice, pairwise
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from buswarden.errors import InputError
from buswarden.messages.ticks import tick_of, ticks_of, time_of
from buswarden.recordings.bookmark import Bookmark, Continuation
from buswarden.recordings.cells import Floats, RowBlock
from buswarden.recordings.files import RecordingFile, notes_by_file, separate_runs, survey
from buswarden.recordings.held_columns import HeldColumns
from buswarden.recordings.notes import Notes
from buswarden.recordings.order import LATE_TICKS, TimedRow, in_time_order
from buswarden.recordings.request import Column, ReadOptions, Request
from buswarden.recordings.single_cells import column_of
from buswarden.recordings.table import Table, unpacked
from buswarden.recordings.units import electrical, fold, is_unit
from buswarden.suggestions import abridged, counted, quote, some
from buswarden.topology import Topology
from buswarden.topology.channels import Channel

_ODD_PACE = 50


class RecordedFrame(NamedTuple):
    """The arguments of `Engine.step_array`."""

    time: float
    samples: Floats
    """As they arrived, in the order of `topology.channels`. NaN is no sample."""
    unit_times: Floats
    """In the order of `topology.units`. NaN is not known."""


class Recording:
    def __init__(
        self,
        topology: Topology,
        content: Sequence[Path] | HeldColumns,
        options: ReadOptions,
        bookmark: Bookmark | None = None,
    ) -> None:
        """It goes on from `bookmark`, and moves that on as its frames are read."""
        self._topology, self._remarks = topology, Notes()
        columns = [
            *map(column_of, topology.channels),
            *(Column(f"{u.id}.TIME", "time") for u in topology.units),
        ]
        self._width = len(columns)
        mark = self._bookmark = bookmark or Bookmark()
        request = self._request = Request(
            columns, options, topology.period, set(mark.repeated_hours), mark.last_row
        )
        self._continuation = Continuation(mark, request.names, topology.period) if bookmark else None
        self._files, self.left_out = list[RecordingFile](), list[str]()
        if isinstance(content, HeldColumns):
            self._files = [RecordingFile(Path(content.stem), request, held=content)]
        elif paths := unpacked(
            self._continuation.unread(content, options) if self._continuation else content
        ):
            self._files, self.left_out = survey(paths, request, alone=len(paths) == 1)
        self._several, self._rows_sorted = len(self._files) + len(self.left_out) > 1, 0
        self._rows: Generator[TimedRow, None, None] | None = None

    def runs(self) -> list[list[Path]]:
        """The files, parted into recordings that each have the channels once."""
        return separate_runs(self._files)

    def progress(self) -> float | None:
        if self._rows_sorted:
            return self._rows_sorted / sum(file.order.rows for file in self._files)
        return self._files[0].progress()

    def frames(self) -> Iterator[RecordedFrame]:
        """One for each tick that has a row. Of a channel's samples on one tick, the last wins."""
        if not self._files:
            return
        in_order = len(self._files) == 1 and self._files[0].order.unsorted_at is None
        self._rows = self._streamed_rows(self._files[0]) if in_order else self._sorted_rows()
        pending: dict[float, Floats] = {}
        split = len(self._topology.channels)
        first = list(islice(self._rows, 1))
        if not self._names() & self._topology.channel_index.keys():
            raise InputError(
                f"{self._files[0].path}: no column matches a channel of {quote(self._topology.name)}"
            )
        rows: Iterator[TimedRow] = chain(first, self._rows)
        if self._continuation:
            split = any(file.table and file.table.names_in_rows for file in self._files)
            rows = self._continuation.rows(rows, split=split)
        for _, tick, values, restarts in rows:
            if restarts:
                yield from self._close(pending, math.inf)
            if tick in pending:
                sampled = ~np.isnan(values)
                if not np.isnan(pending[tick][:split][sampled[:split]]).all():
                    place = f"{time_of(int(tick), self._topology.period):.15g} s"
                    self._remarks.tally("row", "replaced a sample in the same frame", place)
                np.copyto(pending[tick], values, where=sampled)
            else:
                pending[tick] = values.copy()
                yield from self._close(pending, tick - LATE_TICKS)
        yield from self._close(pending, math.inf)
        self._bookmark.repeated_hours = sorted(self._request.repeated_hours)

    def close(self) -> None:
        if self._rows:
            self._rows.close()

    def column_notes(self) -> list[str]:
        """Those that are known once the first frame has been read."""
        if not self._files:
            return []
        names, channels = self._names(), self._topology.channels
        notes = [*self.left_out, *self._by_file(self._column_notes)]
        if absent := [each.name for each in channels if not each.optional and each.name not in names]:
            notes.append(f"{counted(len(absent), 'channel')} with no column: {some(absent, most=30)}")
        period, pace = self._topology.period, min(file.order.pace or math.inf for file in self._files)
        if pace < math.inf and not 1 / _ODD_PACE <= pace / period <= _ODD_PACE:
            notes.append(
                f"rows are {pace:g} s apart, but the topology's period is {period:g} s; "
                "if the time is not in seconds, give its unit with --time-unit"
            )
        return notes + self._apart()

    def notes(self) -> list[str]:
        """What was left out, assumed or odd so far."""
        notes = self.column_notes() + self._by_file(Table.notes) + self._remarks.sentences()
        return list(dict.fromkeys(notes + (self._continuation.notes() if self._continuation else [])))

    def _names(self) -> set[str]:
        return {name for file in self._files for name in file.names}

    def _by_file(self, notes_of: Callable[[Table], list[str]]) -> list[str]:
        return notes_by_file(self._files, notes_of, named=self._several)

    def _column_notes(self, table: Table) -> list[str]:
        present = [each for each in self._topology.channels if table.has(each.name)]
        clashes = [clash for each in present if (clash := self._unit_clash(table, each))]
        return table.column_notes() + abridged(clashes, 10, " such columns")

    def _apart(self) -> list[str]:
        """Files with other channels that share no moment are likely to be on other clocks."""
        files = sorted(
            (file for file in self._files if file.order.rows > 1), key=lambda file: file.order.first
        )
        end, names = -math.inf, set[str]()
        for file in files:
            if names and file.order.first > end and not names & file.names:
                return [f"{file.path} begins after the files before it end; see --zone and --time-unit"]
            end, names = max(end, file.order.last), names | file.names
        return []

    def _streamed_rows(self, file: RecordingFile) -> Generator[TimedRow, None, None]:
        period = self._topology.period
        rows = (
            row
            for block in self._checked_blocks(file, sorting=False)
            for row in zip(
                ticks_of(block.times, period).tolist(),
                block.times.tolist(),
                block.values,
                block.rows,
                strict=True,
            )
        )
        newest, end = -math.inf, (math.inf, math.inf, np.empty(0), 0)
        for (tick, time, values, row), (following, _, _, _) in pairwise(chain(rows, [end])):
            if tick >= newest - LATE_TICKS:
                newest = max(newest, tick)
                yield TimedRow(time, tick, values)
            elif following < newest - LATE_TICKS:
                self._remarks.tally("jump", "back in time followed as a clock restart", file.place(row))
                newest = tick
                yield TimedRow(time, tick, values, restarts=True)
            else:
                self._remarks.tally("row", "too far out of order left out", file.place(row))

    def _sorted_rows(self) -> Generator[TimedRow, None, None]:
        blocks = (block for file in self._files for block in self._checked_blocks(file, sorting=True))
        for time, values in in_time_order(blocks, self._width):
            self._rows_sorted += 1
            yield TimedRow(time, tick_of(time, self._topology.period), values)

    def _checked_blocks(self, file: RecordingFile, *, sorting: bool) -> Iterator[RowBlock]:
        order = file.order
        for block in file.blocks():
            if (far := np.abs(block.times) > 2**53 * self._topology.period).any():
                place = file.place(block.rows[int(np.argmax(far))])
                raise InputError(f"{file.path}: {place}: the time is too large to be seconds")
            if order.unsorted_at is not None and not sorting:
                raise InputError(
                    f"{file.path}: {file.place(order.unsorted_at)}: the rows are not in time order, "
                    "and a pipe is diagnosed as it comes; save it as a file, which is sorted first"
                )
            yield block
        if sorting and order.restart_at is not None and order.unsorted_at is None:
            raise InputError(
                f"{file.path}: {file.place(order.restart_at)}: its clock restarts, so it cannot be merged "
                "with other files by time; give it alone, or cut it there"
            )

    def _close(self, pending: dict[float, Floats], before: float) -> Iterator[RecordedFrame]:
        split = len(self._topology.channels)
        for tick in sorted(tick for tick in pending if tick < before):
            values, time = pending.pop(tick), time_of(int(tick), self._topology.period)
            self._bookmark.last_frame = time
            yield RecordedFrame(time, values[:split], values[split:])

    def _unit_clash(self, table: Table, channel: Channel) -> str | None:
        """Only `scale` converts, so a header's unit that disagrees with it is worth a word."""
        header, unit = table.heading(channel.name)
        if not unit or (fold(header) == fold(channel.name) and fold(header).endswith(unit)):
            return None
        reading = f"column {quote(header)} was read as {quote(channel.name)}"
        measure, factor = electrical(unit) or (None, 1.0)
        if measure and channel.measure not in ("flag", "gauge"):
            if measure != channel.measure:
                return f"{reading}, a {channel.measure}, though its unit is that of a {measure}"
            if not 0.1 < abs(channel.scale) / factor < 10:
                return f'{reading} with scale {channel.scale:g}; its unit suggests "scale": {factor:g}'
        named = fold(header) != fold(channel.name) and unit in fold(header) and unit not in fold(channel.name)
        return reading if named and not is_unit(unit) else None


@contextmanager
def open_recording(
    path: str | PathLike[str] | Sequence[str | PathLike[str]],
    topology: Topology,
    options: ReadOptions | None = None,
    bookmark: Bookmark | None = None,
) -> Iterator[Recording]:
    """One file, or several to be merged by time. Raises `InputError` here or while the frames are read."""
    paths = [path] if isinstance(path, str | PathLike) else path
    with closing(
        Recording(topology, list(map(Path, paths)), options or ReadOptions(), bookmark)
    ) as recording:
        yield recording
