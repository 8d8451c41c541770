"""Rows from columns of typed values: those of a DataFrame, a mapping or a Parquet file."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date, time, timedelta
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buswarden.recordings.layout import choose_header
from buswarden.recordings.request import Request
from buswarden.recordings.source import TITLE_ROWS, Chunk, Row

Batches = Callable[[int], Iterator[Sequence[NDArray[Any]]]]
"""From the start, an array for each column, with so many rows at most."""


def in_utc(times: NDArray[Any]) -> NDArray[Any]:
    return np.datetime_as_string(times.astype("datetime64[us]"), timezone="UTC")


class ArrayColumns:
    row_word = "row"
    delimiter: str | None = None

    def __init__(self, names: list[str], length: int, batches: Batches, request: Request, stem: str):
        self._length, self._batches, self._done = length, batches, 0
        first = [cells for _, cells in _rows(next(batches(TITLE_ROWS), []), 1)]
        _, self.header = choose_header([names], request, stem, first)

    def progress(self) -> float | None:
        return self._done / self._length if self._length else None

    def chunks(self, rows: int) -> Iterator[Chunk]:
        for arrays in self._batches(rows):
            first, self._done = self._done + 1, self._done + len(arrays[0])
            yield Chunk(partial(_rows, arrays, first), first=first, arrays=arrays)


def cells_of(array: NDArray[Any]) -> list[str]:
    if array.dtype.kind == "M":
        return list(np.datetime_as_string(array.astype("datetime64[us]")).tolist())
    if array.dtype.kind == "m":
        return [
            f"{seconds:.17e} s" if seconds == seconds else "" for seconds in array / np.timedelta64(1, "s")
        ]
    return list(map(cell_of, (array.astype(int) if array.dtype.kind == "b" else array).tolist()))


def cell_of(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.17e}" if value == value else ""  # exact, and never mistaken for grouped thousands
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)


def _rows(arrays: Sequence[NDArray[Any]], first: int) -> list[Row]:
    return list(enumerate(map(list, zip(*map(cells_of, arrays), strict=True)), first))
