"""A table that a caller holds in memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buswarden.errors import InputError
from buswarden.recordings.arrays import in_utc
from buswarden.recordings.headers import time_columns
from buswarden.suggestions import quote, some


class HeldColumns:
    """A DataFrame or a mapping. It is known by what it can do, so that pandas need not be imported."""

    stem = "table"

    def __init__(self, table: Any) -> None:
        if not hasattr(table, "items") and not hasattr(table, "columns"):
            raise InputError(f"a table is a DataFrame or a mapping of columns, not a {type(table).__name__}")
        if getattr(getattr(table, "index", None), "nlevels", 1) > 1:
            table = table.reset_index()
        pairs = table.items() if hasattr(table, "items") else ((name, table[name]) for name in table.columns)
        columns = [(_name(key), _array(column)) for key, column in pairs]
        # Whole numbers without a name only count the rows.
        index = getattr(table, "index", None)
        timed = time_columns([name for name, _ in columns], (), None)
        if (
            not timed
            and index is not None
            and hasattr(index, "dtype")
            and (index.name or index.dtype.kind in "fmM")
        ):
            named = time_columns([str(index.name)], (), None)
            columns.insert(0, (str(index.name) if named else "time", _array(index)))
        elif not timed and columns:
            names = some([name for name, _ in columns])
            raise InputError(f'table: no "time" column among {names}; rename one, or make the time the index')
        self.names, self._arrays = [name for name, _ in columns], [array for _, array in columns]
        self.length = max((array.size for array in self._arrays), default=0)
        for name, array in columns:
            if array.shape != (self.length,):
                raise InputError(f"table: column {quote(name)} is not a list of {self.length:,} values")

    def batches(self, rows: int) -> Iterator[list[NDArray[Any]]]:
        return (
            [array[start : start + rows] for array in self._arrays] for start in range(0, self.length, rows)
        )


def _name(key: object) -> str:
    return ".".join(filter(None, map(str, key))) if isinstance(key, tuple) else str(key)


def _array(column: Any) -> NDArray[Any]:
    if getattr(getattr(column, "dtype", None), "tz", None):
        return in_utc(column.to_numpy("datetime64[us]"))
    try:
        return np.asarray(column)
    except ValueError:
        return np.fromiter(column, object)
