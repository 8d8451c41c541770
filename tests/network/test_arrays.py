"""The quick stand-ins give what NumPy and SciPy do."""

import numpy as np
import pytest
from scipy.sparse import random_array

from buswarden.network import arrays


@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize("has_kernel", [True, False])
def test_a_product_is_scipys(layout, has_kernel, monkeypatch):
    assert arrays.csr_matvec is not None, "SciPy has moved its kernel, so every frame is slower"
    if not has_kernel:
        monkeypatch.setattr(arrays, "csr_matvec", None)
    random = np.random.default_rng(1)
    matrix = random_array((9, 9), density=0.4, format=layout, random_state=random)
    table = random.normal(size=(9, 3))
    table[4, 1] = np.nan
    for dense in (table, table[:, 1], table[:, 0] > 0, np.arange(9)):
        np.testing.assert_allclose(arrays.product(matrix, dense), matrix @ dense)
    with pytest.raises(ValueError, match="mismatch"):
        arrays.product(matrix, np.ones(8))


@pytest.mark.parametrize("lines", [1, 2, 11, 64])
def test_quantiles_and_medians_are_numpys(lines):
    table = np.random.default_rng(lines).normal(size=(lines, 4))
    for share in (0.0, 0.8, 0.9, 1.0):
        np.testing.assert_allclose(arrays.column_quantiles(table, share), np.quantile(table, share, axis=0))
    assert arrays.median([np.nan, *table[:, 0]]) == pytest.approx(np.median(table[:, 0]))
    assert np.isnan(arrays.median([np.nan]))
