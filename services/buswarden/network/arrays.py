"""Array types, and a few operations on sparse matrices and on tables with gaps."""

from collections.abc import Iterable, Sequence
from math import isnan
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

try:
    # The operator's checks take twice as long as a small product, and a frame has many.
    from scipy.sparse._sparsetools import csr_matvec
except ImportError:  # It is private to SciPy.
    csr_matvec = None  # type: ignore[assignment]

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
if TYPE_CHECKING:
    Sparse: TypeAlias = csr_array[np.float64, tuple[int, int]]
else:
    Sparse = csr_array


def indices(numbers: Iterable[int]) -> Ints:
    return np.fromiter(numbers, dtype=np.intp)


def sparse_from_dicts(rows: Sequence[dict[int, float]], width: int) -> Sparse:
    pointers = np.cumsum([0, *map(len, rows)])
    columns = indices(column for row in rows for column in row)
    values = np.array([value for row in rows for value in row.values()], dtype=float)
    matrix: Sparse = csr_array((values, columns, pointers), shape=(len(rows), width))
    return matrix


def entries(matrix: Sparse, row: int) -> tuple[Ints, Floats]:
    """Columns and values of one row."""
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return np.asarray(matrix.indices[span], dtype=np.intp), matrix.data[span]


def columns_of(matrix: Sparse, rows: Iterable[int]) -> Ints:
    """Those that these rows use, in order."""
    return indices(sorted({column for row in rows for column in entries(matrix, row)[0].tolist()}))


def product(matrix: Sparse, dense: Floats) -> Floats:
    """`matrix @ dense`, with the type that it really has."""
    height, width = matrix.shape
    if csr_matvec is None or dense.shape != (width,) or matrix.format != "csr":
        return cast(Floats, matrix @ dense)
    result = np.zeros(height)
    csr_matvec(height, width, matrix.indptr, matrix.indices, matrix.data, dense, result)
    return result


def components(edges: Ints | Sequence[tuple[int, int]], size: int) -> Ints:
    """By vertex: a label that is equal where the edges join."""
    first, second = np.asarray(edges, dtype=np.intp).reshape(-1, 2).T
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.intp)


def has_gaps(series: Floats) -> bool:
    return isnan(series.dot(series))


def filled(table: Floats, value: float | Floats = 0.0) -> Floats:
    """With this in place of NaN. `nan_to_num` takes five times as long."""
    return np.where(table == table, table, value)


def held_over_gaps(table: Floats) -> Floats:
    """Each NaN takes the value of the latest sample above it, if there is one."""
    if not (gaps := np.isnan(table)).any():
        return table
    latest = np.where(gaps, 0, np.arange(len(table)).reshape(-1, *[1] * (table.ndim - 1)))
    return np.take_along_axis(table, np.maximum.accumulate(latest, axis=0), axis=0)


def median_of_three(table: Floats) -> Floats:
    """Of each line and its neighbours, which takes out lone spikes. Beside a gap or an end it is itself."""
    middle, (before, now, after) = np.copy(table), (table[:-2], table[1:-1], table[2:])
    smooth = np.maximum(np.minimum(before, after), np.minimum(np.maximum(before, after), now))
    np.copyto(middle[1:-1], smooth, where=smooth == smooth)
    return middle


def column_means(table: Floats) -> Floats:
    """Over the samples present. Unlike `nanmean`, it does not warn where there is none."""
    if not len(table):
        return np.full(table.shape[1], np.nan)
    means: Floats = table.sum(axis=0) / len(table)
    if len(gaps := np.flatnonzero(np.isnan(means))):
        counts = (present := ~np.isnan(table[:, gaps])).sum(axis=0)
        means[gaps] = np.where(present, table[:, gaps], 0).sum(axis=0) / np.where(counts, counts, np.nan)
    return means


def column_medians(table: Floats) -> Floats:
    """As `column_means`."""
    if not len(table):
        return np.full(table.shape[1], np.nan)
    if not has_gaps((ordered := np.sort(table, axis=0))[-1]):
        return np.asarray((ordered[(len(table) - 1) // 2] + ordered[len(table) // 2]) / 2)
    counts, columns = (ordered == ordered).sum(axis=0), np.arange(table.shape[1])
    return np.asarray((ordered[np.maximum(counts - 1, 0) // 2, columns] + ordered[counts // 2, columns]) / 2)


def column_quantiles(table: Floats, share: float) -> Floats:
    """As `np.quantile`, which takes far longer to start, for a table with no gaps."""
    ordered, (below, rest) = np.sort(table, axis=0), divmod(share * (len(table) - 1), 1)
    low, high = ordered[int(below)], ordered[int(below) + (rest > 0)]
    return np.asarray(low + rest * (high - low))


def group_quantiles(figures: Floats, groups: Ints, count: int, share: float) -> Floats:
    """For each of so many groups, the figure that this share of its others are below; NaN if it has none."""
    # This takes a fraction of `lexsort`'s time: the narrower the integers, the quicker their stable sort.
    order = figures.argsort()
    order = order[groups[order].astype(np.min_scalar_type(count)).argsort(kind="stable")]
    ordered, sizes = np.append(figures[order], np.nan), np.bincount(groups, minlength=count)
    return np.asarray(ordered[np.where(sizes, sizes.cumsum() - sizes + (sizes - 1) * share, -1).astype(int)])


def median(series: Floats | Sequence[float]) -> float:
    """Of the samples present; NaN if there is none."""
    (ordered := np.array(series, dtype=float)).sort()
    count = int(ordered.searchsorted(np.nan))
    return float(ordered.item((count - 1) // 2) + ordered.item(count // 2)) / 2 if count else np.nan
