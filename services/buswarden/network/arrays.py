"""Array types."""

from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray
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
    """Columns and values of one row, without the cost of SciPy's indexing."""
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return np.asarray(matrix.indices[span], dtype=np.intp), matrix.data[span]


def entry(matrix: Sparse, row: int, column: int) -> float:
    columns, values = entries(matrix, row)
    return float(values[columns == column].sum())


def _positions(matrix: Sparse, rows: Ints) -> tuple[Ints, Ints]:
    """For each stored entry of the rows: which of them it is in, and where it is stored."""
    starts = matrix.indptr[rows]
    counts = matrix.indptr[rows + 1] - starts
    owners = np.repeat(np.arange(len(rows)), counts)
    return owners, np.arange(len(owners)) + (starts - np.cumsum(counts) + counts)[owners]


def columns_of(matrix: Sparse, rows: Ints) -> Ints:
    return np.unique(matrix.indices[_positions(matrix, rows)[1]]).astype(np.intp)


def dense_block(matrix: Sparse, rows: Ints) -> tuple[Floats, Ints]:
    """The rows as a dense array over only the columns that they use, and those columns."""
    owners, stored = _positions(matrix, rows)
    columns, places = np.unique(matrix.indices[stored], return_inverse=True)
    block = np.zeros((len(rows), len(columns)))
    block[owners, places] = matrix.data[stored]
    return block, columns.astype(np.intp)


def with_data(matrix: Sparse, data: Floats) -> Sparse:
    result: Sparse = csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
    return result


def absolute(matrix: Sparse) -> Sparse:
    return with_data(matrix, np.abs(matrix.data))


def product(matrix: Sparse, dense: Floats) -> Floats:
    """`matrix @ dense`, with the type that it really has."""
    return cast(Floats, matrix @ dense)
