"""The least-squares correction that makes a frame's rows agree."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse.linalg import splu

from buswarden.filters.covariance import inverse
from buswarden.network.arrays import Flags, Floats, Ints, Sparse, entries, product, rows_of, with_data
from buswarden.network.relations import Relations

_PATTERNS_KEPT = 8
# Each adds to the cost of every frame.
_MOST_LEFT_OUT = 6


class Factorisation:
    """Of the covariance of the relations that rest on no rating."""

    def __init__(self, relations: Relations) -> None:
        rows = self._rows = relations.rows
        firm = np.flatnonzero(product(relations.magnitude, rows.soft.astype(float)) == 0)
        self._parity = rows_of(relations.matrix, firm)
        weighted = self._parity.data * rows.doubt[self._parity.indices] ** 2
        self._weighted: Sparse = with_data(self._parity, weighted).T.tocsr()
        covariance = (self._parity @ self._weighted).tocsc()
        # The factor is so sparse that SuperLU's dense blocks only cost time.
        factor = partial(splu, relax=1, panel_size=1, options={"SymmetricMode": True})
        self._factor = factor(covariance, "MMD_AT_PLUS_A", 0.0) if covariance.shape[0] else None
        self.used: Flags = relations.pivot.copy()
        self.used[self._parity.indices] = True
        self._exact, self._rank = relations.active & ~rows.soft, _exact_rank(relations)
        self._imputers: dict[bytes, Floats] = {}

    def corrected(self, values: Floats) -> Floats:
        return values - product(self._weighted, self._divide(product(self._parity, values)))

    def impute(self, values: Floats, absent: Ints) -> None:
        """Move the guesses at `absent` to where they pull on nothing: the same as leaving them out."""
        if (key := absent.tobytes()) not in self._imputers:
            if len(self._imputers) >= _PATTERNS_KEPT:
                self._imputers.clear()
            columns = self._columns(absent)
            pull = self._divide(columns)
            self._imputers[key] = np.linalg.pinv(columns.T @ pull, 1e-12, hermitian=True) @ pull.T
        values[absent] -= self._imputers[key] @ product(self._parity, values)

    def left_out_by(self, relations: Relations) -> Ints | None:
        """The few rows that these relations lack; None unless the others make up for them in full."""
        changed = ((relations.active & ~self._rows.soft) != self._exact).nonzero()[0]
        if len(changed) > _MOST_LEFT_OUT or relations.active[changed].any():
            return None
        return changed if self._rank is not None and self._rank == _exact_rank(relations) else None

    def without(self, left_out: Ints) -> Callable[[Floats], Floats]:
        """`corrected`, by a low-rank update. What it gives for the rows left out means nothing."""
        if not len(left_out):
            return self.corrected
        columns = self._columns(left_out)
        pull = self._divide(columns)
        shift = inverse(columns.T @ pull) @ pull.T

        def corrected(values: Floats) -> Floats:
            values = values.copy()
            values[left_out] = 0.0
            mismatch = product(self._parity, values)
            return values - product(self._weighted, self._divide(mismatch - columns @ (shift @ mismatch)))

        return corrected

    def _columns(self, rows: Ints) -> Floats:
        columns = np.zeros((self._parity.shape[0], len(rows)))
        for place, row in enumerate(rows.tolist()):
            relations, weights = entries(self._weighted, row)
            columns[relations, place] = weights / self._rows.doubt[row] ** 2
        return columns

    def _divide(self, mismatch: Floats) -> Floats:
        return self._factor.solve(mismatch) if self._factor else mismatch


def _exact_rank(relations: Relations) -> int | None:
    """None where a rating stands in for a sensor."""
    return None if (relations.pivot & relations.rows.soft).any() else int(np.count_nonzero(relations.pivot))
