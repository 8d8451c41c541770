"""Rows from a Parquet file."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buswarden.errors import InputError
from buswarden.recordings.arrays import ArrayColumns, in_utc
from buswarden.recordings.packing import OpenFile, check_size
from buswarden.recordings.request import Request
from buswarden.suggestions import printable, quote

LARGEST_COLUMN_CHUNK = 256 * 2**20
"""It may be a single page, and a page is held in memory."""
_INDEX = "__index_level_0__"
"""What pandas calls an index without a name."""


def open_parquet(file: OpenFile, request: Request) -> ArrayColumns:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            "reading Parquet needs an extra: pip install '.[parquet]', or pip install pyarrow"
        ) from None
    if not file.seekable():
        raise InputError("Parquet is read from its end, so it must be a file and not a pipe")
    with _damage_reported():
        metadata = parquet.read_metadata(file)
        _check_sizes(metadata)
        # As a dictionary, a text that many rows repeat is held once.
        texts = [column.path for column in metadata.schema if column.physical_type == "BYTE_ARRAY"]
        reader = parquet.ParquetFile(file, read_dictionary=texts, buffer_size=2**16, pre_buffer=False)
        heads = _flat(reader.schema_arrow.empty_table())
        dated = [field.name for field in heads.schema if pyarrow.types.is_timestamp(field.type)]
        names = ["datetime" if name == _INDEX and name in dated else name for name in heads.column_names]

    def batches(rows: int) -> Iterator[list[NDArray[Any]]]:
        with _damage_reported():
            for batch in reader.iter_batches(rows, use_threads=False):
                yield [_array(it.combine_chunks()) for it in _flat(pyarrow.table(batch)).columns]

    return ArrayColumns(names, metadata.num_rows, batches, request, file.stem)


def _flat(table: Any) -> Any:
    """The fields of a struct become columns, with the names joined."""
    while (flatter := table.flatten()).column_names != table.column_names:
        table = flatter
    return table


def _array(column: Any) -> NDArray[Any]:
    if hasattr(column, "dictionary"):
        words = np.array([*_array(column.dictionary), None], dtype=object)
        return np.asarray(words[column.indices.cast("int64").fill_null(-1).to_numpy()])
    if column.type.num_fields:  # a list is no sample
        return np.full(len(column), np.nan)
    array = np.asarray(column.to_numpy(zero_copy_only=False))
    if getattr(column.type, "tz", None):
        return in_utc(array)
    if str(column.type) == "binary":
        return np.array([each and each.decode(errors="replace") for each in array], dtype=object)
    return array


def _check_sizes(metadata: Any) -> None:
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
    check_size(sum(max(chunk.total_uncompressed_size, 8 * chunk.num_values) for chunk in chunks))
    for chunk in chunks:
        if chunk.total_uncompressed_size > LARGEST_COLUMN_CHUNK:
            raise InputError(
                f"column {quote(chunk.path_in_schema)} unpacks to more than the limit of "
                f"{LARGEST_COLUMN_CHUNK >> 20} MiB in one row group; write it with smaller groups"
            )


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # pyarrow raises its own kinds, and several built-in ones
        raise InputError(f"not a readable Parquet file ({printable(str(error))[:200]})") from None
