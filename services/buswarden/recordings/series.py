"""Tables whose rows say which channel they hold: (time, channel, value), or (time, device, volts, amps)."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import permutations

import numpy as np

from buswarden.errors import InputError
from buswarden.recordings.cells import CellReader, RowBlock
from buswarden.recordings.headers import SPELLINGS, Header, is_value_column
from buswarden.recordings.labels import labelled_header
from buswarden.recordings.notes import Notes
from buswarden.recordings.numbers import UnreadableCell
from buswarden.recordings.request import Request
from buswarden.recordings.source import Chunk, RowSource
from buswarden.recordings.units import electrical, fold, is_unit
from buswarden.suggestions import quote

Series = tuple[str, ...]
"""A row's labels, then its column's header unless that is just "value"."""
_MOST_SERIES = 100_000
_MOST_JOINED = 3


class SeriesReader(CellReader):
    """Gives a column for every name asked for, since the header does not say which will come."""

    def __init__(
        self, source: RowSource, request: Request, notes: Notes, look_ahead: Callable[[], Iterable[str]]
    ):
        super().__init__(source, [], request, notes, look_ahead)
        self._wanted, self._time_column = request.columns, request.options.time_column
        self.seen: dict[Series, int | None] = {}
        """The column that each series went to."""
        self.found: dict[str, Series] = {}
        self._indexes: list[dict[str, list[int]]] = [{} for _ in SPELLINGS]
        for (_, spell), indexes in zip(SPELLINGS, self._indexes, strict=True):
            for index, name in enumerate(request.names):
                indexes.setdefault(spell(name), []).append(index)
        self._use(source.header)

    def read(self, chunk: Chunk) -> RowBlock:
        rows = chunk.rows()
        self._learn_decimal_mark([row for row in rows if len(row[1]) == len(self._header.cells)])
        times: list[float] = []
        numbers: list[int] = []
        values = np.full((len(rows), len(self._wanted)), np.nan)
        for number, cells in rows:
            if header := self._header.restated_by(cells) and self._restated(cells):
                self._use(header)
            elif not math.isnan(time := self._read_time(number, cells)):
                samples = dict(self._samples(number, cells, time))
                if times[-1:] != [time] or not all(math.isnan(values[len(times) - 1, at]) for at in samples):
                    times.append(time)
                    numbers.append(number)
                for at, value in samples.items():
                    values[len(times) - 1, at] = value
        return RowBlock(np.array(times), values[: len(times)], numbers)

    def _restated(self, cells: list[str]) -> Header | None:
        tags = {self._header.cells[at] for at in self._header.tags}
        return labelled_header(cells, self._time_column, [at for at, it in enumerate(cells) if it in tags])

    def _use(self, header: Header) -> None:
        self._header, self._positions = header, list(header.values)
        self.units = self._header_units()
        self._called = list(map(fold, header.cells))
        self._tails = [() if is_value_column(cell) else (cell.strip(),) for cell in header.cells]

    def _holds_data(self, cells: list[str]) -> bool:
        return any(letter.isdigit() for position in self._positions for letter in cells[position])

    def _samples(self, number: int, cells: list[str], time: float) -> Iterator[tuple[int, float]]:
        labels, unit = self._labels(cells)
        for position in self._positions:
            if not (cell := cells[position].strip()):
                continue
            series = (*labels, *self._tails[position])
            if series not in self.seen:
                self._meet(series, bool(self._tails[position]), number)
            if (index := self.seen[series]) is not None:
                column = self._wanted[index]
                try:
                    if column.kind == "time":
                        value = self.clock.read(cell, self._per_second(position), time)
                    else:
                        text = f"{cell} {unit}" if unit and cell[-1].isdigit() else cell
                        value = self._numbers.read(text, column.kind, column.unit_size)
                except UnreadableCell as error:
                    self._refuse_or_skip(error, cell, number, position)
                    value = math.nan
                if math.isnan(value):
                    self._no_sample(cell, number, position)
                else:
                    yield index, value

    def _labels(self, cells: list[str]) -> tuple[list[str], str]:
        """A column called "unit" may hold a unit of measure, or name a unit of equipment."""
        labels, unit = [], ""
        for position in self._header.labels:
            cell, called = cells[position].strip(), self._called[position]
            if called == "tags":
                labels += [tag.partition("=")[2].replace("\\", "") for tag in cell.split(",") if tag]
            elif position == self._header.unit and (is_unit(fold(cell)) or not cell):
                unit = cell if electrical(fold(cell)) else ""
            elif position in self._header.tags and cell.isdecimal():
                labels += [self._header.cells[position].strip(), cell]
            else:
                labels.append(cell)
        return labels, unit

    def _meet(self, series: Series, headed: bool, number: int) -> None:
        place = f"{self._source.row_word} {number}"
        if len(self.seen) == _MOST_SERIES:
            raise InputError(f"{place}: its rows name more than {_MOST_SERIES:,} channels")
        indexes = next(self._matches(series, headed), [])
        names = [self._wanted[index].name for index in indexes]
        if len(names) > 1:
            raise InputError(
                f"{place}: {quote(joined(series))} may be {quote(names[0])} or {quote(names[1])}"
            )
        self.seen[series] = indexes[0] if indexes else None
        other = self.found.setdefault(names[0], series) if names else series
        if fold(joined(other)) != fold(joined(series)):
            raise InputError(
                f"{place}: both {quote(joined(other))} and {quote(joined(series))} fit the channel "
                f"{quote(names[0])}; give the channel one of these names in the topology"
            )

    def _matches(self, series: Series, headed: bool) -> Iterator[list[int]]:
        """The channels that its parts spell, the fullest and strictest spelling first."""
        sizes = range(min(len(series), _MOST_JOINED), 0, -1)
        for choices in ([series], *(list(permutations(series, size)) for size in sizes)):
            texts = [joined(parts) for parts in choices if not headed or series[-1] in parts]
            for (spell, _), indexes in zip(SPELLINGS, self._indexes, strict=True):
                yield from (indexes[key] for key in map(spell, texts) if key and key in indexes)


def joined(parts: Iterable[str]) -> str:
    return ".".join(filter(None, parts))


def short_names(series: Sequence[Series], headings: Sequence[str]) -> list[str]:
    """Without the labels that all have in common, such as a host's name."""
    common = set.intersection(*map(set, series)) - set(map(str.strip, headings)) if len(series) > 1 else set()
    return [joined(part for part in each if part not in common) or joined(each) for each in series]
