import numpy as np
import pytest
from scipy.sparse import csr_array

from buswarden.network.arrays import columns_in, columns_of, dense_block, rows_of, with_data, with_rows


@pytest.fixture(params=[(seed, index) for seed in range(6) for index in (np.int32, np.int64)])
def case(request):
    """Some rows are empty. SciPy chooses either width of index."""
    random, index = np.random.default_rng(request.param[0]), request.param[1]
    dense = random.normal(size=(12, 9)) * (random.random((12, 9)) < 0.2)
    matrix = csr_array(dense)
    matrix.indices, matrix.indptr = matrix.indices.astype(index), matrix.indptr.astype(index)
    yield random, dense.copy(), matrix
    assert_is(matrix, dense)


def assert_is(matrix, dense):
    assert matrix.indices.dtype == matrix.indptr.dtype
    matrix.check_format(full_check=True)
    assert np.array_equal(matrix.toarray(), dense)
    vector = np.arange(dense.shape[1], dtype=float)
    assert matrix @ vector == pytest.approx(dense @ vector)


@pytest.mark.parametrize("count", [0, 5, 20])
def test_picking_rows(case, count):
    random, dense, matrix = case
    rows = random.integers(len(dense), size=count)
    used = np.flatnonzero(dense[rows].any(axis=0))
    assert_is(rows_of(matrix, rows), dense[rows])
    assert columns_of(matrix, rows).tolist() == sorted(columns_in(matrix, rows.tolist())) == used.tolist()
    block, columns = dense_block(matrix, rows.tolist())
    assert np.array_equal(columns, used)
    assert np.array_equal(block, dense[rows][:, used])


@pytest.mark.parametrize("rows", [[], [0], [11], [7, 3, 4], range(12)])
def test_replacing_rows(case, rows):
    random, dense, matrix = case
    new = {
        row: {int(c): random.normal() for c in random.permutation(9)[: random.integers(4)]} for row in rows
    }
    for row, terms in new.items():
        dense[row] = [terms.get(column, 0.0) for column in range(9)]
    replaced = with_rows(matrix, new)
    assert_is(replaced, dense)
    assert np.array_equal(replaced.indices, csr_array(dense).indices)


def test_other_values_in_the_same_places(case):
    _, dense, matrix = case
    assert_is(with_data(matrix, matrix.data**2), dense**2)
