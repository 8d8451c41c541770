"""Array types, and sparse operations for where SciPy's checks would cost more than the work."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
if TYPE_CHECKING:
    Sparse: TypeAlias = csr_array[np.float64, tuple[int, int]]
else:
    Sparse = csr_array


def sparse_from_dicts(rows: list[dict[int, float]], width: int) -> Sparse:
    pointers = np.cumsum([0, *map(len, rows)])
    columns = np.array([column for row in rows for column in row], dtype=np.intp)
    values = np.array([value for row in rows for value in row.values()], dtype=float)
    matrix: Sparse = csr_array((values, columns, pointers), shape=(len(rows), width))
    return matrix


def entries(matrix: Sparse, row: int) -> tuple[Ints, Floats]:
    """Columns and values of one row."""
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return np.asarray(matrix.indices[span], dtype=np.intp), matrix.data[span]


def entry(matrix: Sparse, row: int, column: int) -> float:
    columns, values = entries(matrix, row)
    return float(values[columns == column].sum())


def gathered(matrix: Sparse, rows: Ints) -> tuple[Floats, NDArray[Any], NDArray[Any]]:
    """The values, columns and pointers of a matrix of just these rows."""
    starts, pointers = matrix.indptr[rows], np.zeros(len(rows) + 1, dtype=matrix.indptr.dtype)
    counts = matrix.indptr[1:][rows] - starts
    counts.cumsum(out=pointers[1:])
    stored = (starts - pointers[:-1]).repeat(counts) + np.arange(pointers[-1])
    return matrix.data[stored], matrix.indices[stored], pointers


def rows_of(matrix: Sparse, rows: Ints) -> Sparse:
    result = _twin(matrix)
    result.resize((len(rows), matrix.shape[1]))  # type: ignore[arg-type]
    result.data, result.indices, result.indptr = gathered(matrix, rows)
    return result


def columns_of(matrix: Sparse, rows: Ints) -> Ints:
    return np.unique(gathered(matrix, rows)[1]).astype(np.intp)


def columns_in(matrix: Sparse, rows: Iterable[int]) -> set[int]:
    """As `columns_of`, and quicker for a few rows."""
    found: set[int] = set()
    columns, start = matrix.indices, matrix.indptr.item
    for row in rows:
        found.update(columns[start(row) : start(row + 1)].tolist())
    return found


def dense_block(matrix: Sparse, rows: Sequence[int]) -> tuple[Floats, Ints]:
    """A few rows as a dense array over only the columns that they use, and those columns."""
    used = sorted(columns_in(matrix, rows))
    place, block = {column: index for index, column in enumerate(used)}, np.zeros((len(rows), len(used)))
    values, columns, pointers, cells = matrix.data.data, matrix.indices.data, matrix.indptr.data, block.data
    for line, row in enumerate(rows):
        for stored in range(pointers[row], pointers[row + 1]):
            cells[line, place[columns[stored]]] = values[stored]
    return block, np.array(used, dtype=np.intp)


def with_rows(matrix: Sparse, replacements: dict[int, dict[int, float]]) -> Sparse:
    """A copy with a few rows replaced, whose columns stay in order."""
    old = matrix.indptr.data
    values: list[Floats | list[float]] = []
    columns: list[ArrayLike] = []
    growths, lengths, done = [0], [], 0
    for row, terms in sorted(replacements.items()):
        kept = slice(old[done], old[row])
        values.append(matrix.data[kept])
        columns.append(matrix.indices[kept])
        if ordered := sorted(terms):
            values.append([terms[column] for column in ordered])
            columns.append(ordered)
        growths.append(growths[-1] + len(terms) - (old[row + 1] - old[row]))
        lengths.append(row + 1 - done)
        done = row + 1
    result, index = _twin(matrix), matrix.indptr.dtype
    result.data = np.concatenate([*values, matrix.data[old[done] :]])
    result.indices = np.concatenate([*columns, matrix.indices[old[done] :]], dtype=index)
    result.indptr = matrix.indptr + np.array(growths, dtype=index).repeat([*lengths, len(old) - done])
    return result


def with_data(matrix: Sparse, data: Floats) -> Sparse:
    result = _twin(matrix)
    result.data = data
    return result


def _twin(matrix: Sparse) -> Sparse:
    """A shallow copy, whose arrays the caller replaces."""
    twin = object.__new__(type(matrix))
    vars(twin).update(vars(matrix))
    return twin


def absolute(matrix: Sparse) -> Sparse:
    return with_data(matrix, np.abs(matrix.data))


def product(matrix: Sparse, dense: Floats) -> Floats:
    """`matrix @ dense`, with the type that it really has."""
    return cast(Floats, matrix @ dense)
