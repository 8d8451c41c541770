"""One frame's best state."""

from functools import cached_property

import numpy as np

from buswarden.diagnosis.factorisation import Factorisation
from buswarden.network.arrays import Flags, Floats, product
from buswarden.network.relations import Relations

_LARGEST_EXACT, _DRAWS, _DRAWS_AT_ONCE = 2_000_000, 48, 4


class Solver:
    """Weighted least squares for one set of rows.

    Only exact laws correct the readings. Ratings stand in for what is not measured, and no more.
    """

    def __init__(self, relations: Relations, earlier: "Solver | None" = None) -> None:
        """It borrows the factorisation of an `earlier` solver that had only a few more rows."""
        rows, self._solution = relations.rows, relations.solution
        self._rows, self.active, self.blind = rows, relations.active, relations.blind
        if earlier and (left_out := earlier.factorisation.left_out_by(relations)) is not None:
            self.factorisation: Factorisation = earlier.factorisation
            self._corrected, self.borrows = self.factorisation.without(left_out), len(left_out) > 0
        else:
            self.factorisation = Factorisation(relations)
            self._corrected, self.borrows = self.factorisation.corrected, False
        self.used: Flags = self.factorisation.used & relations.active
        self.per_sigma = np.zeros(rows.circuit.variable_count)
        sensors = relations.pivot[: rows.sensor_count].nonzero()[0]
        self.per_sigma[rows.measured[sensors]] = 1 / rows.noise[sensors]

    def solve(self, values: Floats) -> Floats:
        return product(self._solution, self._corrected(values))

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
