"""One frame's best state."""

from functools import cached_property, partial

import numpy as np
from scipy.sparse.linalg import splu

from buswarden.network.arrays import Flags, Floats, Ints, Sparse, product, with_data
from buswarden.network.relations import Relations

_PATTERNS_KEPT = 8
_LARGEST_EXACT, _DRAWS, _DRAWS_AT_ONCE = 2_000_000, 48, 4


class Solver:
    """Weighted least squares for one set of rows, factored once.

    Only exact laws correct the readings. Ratings stand in for what is not measured, and no more.
    """

    def __init__(self, relations: Relations) -> None:
        rows, self._solution = relations.rows, relations.solution
        self._rows, self.blind = rows, np.flatnonzero(~relations.observable)
        self._parity = relations.matrix[np.flatnonzero(relations.magnitude @ rows.soft.astype(float) == 0)]
        weighted = self._parity.data * rows.doubt[self._parity.indices] ** 2
        self._weighted: Sparse = with_data(self._parity, weighted).T.tocsr()
        covariance = (self._parity @ self._weighted).tocsc()
        # The factor is so sparse that SuperLU's dense blocks only cost time.
        factor = partial(splu, relax=1, panel_size=1, options={"SymmetricMode": True})
        self._factor = factor(covariance, "MMD_AT_PLUS_A", 0.0) if covariance.shape[0] else None
        self.used: Flags = relations.pivot.copy()
        self.used[self._parity.indices] = True
        self._imputers: dict[bytes, Floats] = {}
        self.per_sigma = np.zeros(rows.circuit.variable_count)
        sensors = np.flatnonzero(relations.pivot[: rows.sensor_count])
        self.per_sigma[rows.measured[sensors]] = 1 / rows.noise[sensors]

    def _multipliers(self, values: Floats) -> Floats:
        mismatch = product(self._parity, values)
        return self._factor.solve(mismatch) if self._factor else mismatch

    def solve(self, values: Floats) -> Floats:
        return np.asarray(self._solution @ (values - self._weighted @ self._multipliers(values)))

    def impute(self, values: Floats, absent: Ints) -> None:
        """Move the guesses at `absent` to where they pull on nothing: the same as leaving them out."""
        if (key := absent.tobytes()) not in self._imputers:
            if len(self._imputers) >= _PATTERNS_KEPT:
                self._imputers.clear()
            columns = self._parity[:, absent].toarray()
            pull = self._factor.solve(columns) if self._factor else columns
            self._imputers[key] = np.linalg.pinv(columns.T @ pull, 1e-12, hermitian=True) @ pull.T
        values[absent] -= self._imputers[key] @ product(self._parity, values)

    @cached_property
    def variances(self) -> tuple[Floats, Floats]:
        """Of each variable from one frame: the part that is noise, and the part that is calibration."""
        rows, used = self._rows, np.flatnonzero(self.used & (self._rows.doubt > 0))
        spreads = rows.noise[used], np.sqrt(rows.doubt[used] ** 2 - rows.noise[used] ** 2)
        if len(rows) * len(used) <= _LARGEST_EXACT:
            unit = np.zeros((len(rows), len(used)))
            unit[used, np.arange(len(used))] = 1.0
            response = self.solve(unit) ** 2
            return response @ spreads[0] ** 2, response @ spreads[1] ** 2
        # On a large island, random errors sent through the estimator give each sigma to about a tenth.
        random, draws = np.random.default_rng(0), np.zeros((len(rows), _DRAWS_AT_ONCE))
        variances = np.zeros((2, rows.circuit.variable_count))
        for _ in range(_DRAWS // _DRAWS_AT_ONCE):
            signs = random.choice([-1.0, 1.0], (len(used), _DRAWS_AT_ONCE))
            for variance, spread in zip(variances, spreads, strict=True):
                draws[used] = signs * spread[:, None]
                variance += (self.solve(draws) ** 2).sum(axis=1) / _DRAWS
        return variances[0], variances[1]
