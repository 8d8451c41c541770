"""One frame's best state."""

from functools import cached_property

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import SuperLU, splu

from buswarden.network.accuracy import RowAccuracy
from buswarden.network.arrays import Flags, Floats, Ints, Sparse, product
from buswarden.network.relations import Relations

_LARGEST_EXACT, _DRAWS, _DRAWS_AT_ONCE = 2_000_000, 48, 4
# A reading whose variance is so many times too large has no say.
_ABSENT_VARIANCE_RATIO = 1e8


class LeastSquares:
    """For one set of rows: the weighted correction that makes them agree.

    Only exact laws correct the readings. Ratings stand in for what is not measured, and no more.
    """

    def __init__(self, relations: Relations, accuracy: RowAccuracy) -> None:
        rows, self.accuracy = relations.rows, accuracy
        self._solution, self.active, self.blind = relations.solution, relations.active, relations.blind
        exact = product(relations.magnitude, rows.rated.astype(float)) == 0
        self._parity: Sparse = relations.matrix[np.flatnonzero(exact)]
        self._weighted: Sparse = (diags_array(accuracy.sigma**2) @ self._parity.T).tocsr()
        self._gain: Sparse = (self._solution @ self._weighted).tocsr()
        self.used: Flags = relations.pivot.copy()
        self.used[self._parity.indices] = True
        self.per_sigma = np.zeros(rows.circuit.variable_count)
        sensors = np.flatnonzero(relations.pivot[: rows.sensor_count])
        self.per_sigma[rows.measured[sensors]] = 1 / accuracy.noise[sensors]

    @cached_property
    def _factor(self) -> "SuperLU[np.float64] | None":
        return _factored(self._parity @ self._weighted) if self._parity.shape[0] else None

    def solve(self, values: Floats, from_pivots: Floats | None = None) -> Floats:
        """`from_pivots` is the state that the pivots alone give, if that is at hand."""
        state = product(self._solution, values) if from_pivots is None else from_pivots
        return state - product(self._gain, self._divide(product(self._parity, values)))

    def imputed(self, values: Floats, absent: Ints) -> Floats:
        """With the guesses at `absent` moved to where they pull on nothing: the same as leaving them out."""
        if self._factor is None:
            return values
        doubt, values = np.ones(len(values)), values.copy()
        doubt[absent] = _ABSENT_VARIANCE_RATIO
        weighted = (diags_array(doubt) @ self._weighted).tocsr()
        pull = _factored(self._parity @ weighted).solve(product(self._parity, values))
        values[absent] -= product(weighted, pull)[absent]
        return values

    @cached_property
    def variances(self) -> tuple[Floats, Floats]:
        """Of each variable from one frame: the part that is noise, and the part that is calibration."""
        used, (variables, rows) = np.flatnonzero(self.used), self._solution.shape
        noise = self.accuracy.noise[used]
        spreads = noise, np.sqrt(self.accuracy.sigma[used] ** 2 - noise**2)
        if rows * len(used) <= _LARGEST_EXACT:
            unit = np.zeros((rows, len(used)))
            unit[used, np.arange(len(used))] = 1.0
            response = self.solve(unit) ** 2
            return response @ spreads[0] ** 2, response @ spreads[1] ** 2
        # On a large island, random errors sent through the estimator give each sigma to about a tenth.
        random, draws = np.random.default_rng(0), np.zeros((rows, _DRAWS_AT_ONCE))
        variances = np.zeros((2, variables))
        for _ in range(_DRAWS // _DRAWS_AT_ONCE):
            signs = random.choice([-1.0, 1.0], (len(used), _DRAWS_AT_ONCE))
            for variance, spread in zip(variances, spreads, strict=True):
                draws[used] = signs * spread[:, None]
                variance += (self.solve(draws) ** 2).sum(axis=1) / _DRAWS
        return variances[0], variances[1]

    def _divide(self, mismatch: Floats) -> Floats:
        return self._factor.solve(mismatch) if self._factor else mismatch


def _factored(covariance: Sparse) -> "SuperLU[np.float64]":
    # The factor is so sparse that SuperLU's dense blocks only cost time.
    return splu(covariance.tocsc(), "MMD_AT_PLUS_A", 0.0, 1, 1, {"SymmetricMode": True})
