"""What a set of rows fixes, and what it says twice."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from buswarden.network.arrays import (
    Flags,
    Floats,
    Ints,
    Sparse,
    absolute,
    product,
    sparse_from_dicts,
    with_data,
)
from buswarden.network.elimination import eliminate
from buswarden.network.rows import Rows

_DUST = 1e-9


class Relations:
    """The rows in force, split into pivots that fix the state and the rest, which check it.

    Each row that is not a pivot gives a relation: a sum of row values that is zero whatever the state.
    The relations span the part of the residual that no state can explain, and each involves only
    a few neighbouring rows, so one blind island never affects another.
    """

    def __init__(self, rows: Rows, active: Flags) -> None:
        self.rows, self.active = rows, active
        variables = rows.circuit.variable_count
        sensors = self._best_sensors()
        read = rows.measured[sensors]
        self.solution: Sparse = csr_array((np.ones(len(read)), (read, sensors)), shape=(variables, len(rows)))
        """State = solution · row values, with whatever is free set to zero."""
        self.observable = np.zeros(variables, dtype=bool)
        self.observable[read] = True
        self.fixed = np.ones(len(rows), dtype=bool)
        """By row, in force or not: whether the pivots fix what it should read."""
        self.pivot = np.zeros(len(rows), dtype=bool)
        self.pivot[sensors] = True
        if not self.observable.all():
            self._solve_unmeasured()
        self.errors = _swept(rows.identity - rows.matrix @ self.solution)
        """By row: its value less what the pivots say, as a sum of row values."""
        self.own: Ints = np.flatnonzero(active & ~self.pivot)
        """The row that each relation checks, which also names it."""
        self.matrix: Sparse = self.errors[self.own]
        self.magnitude = absolute(self.matrix)

    @cached_property
    def by_row(self) -> Sparse:
        """For each row, the relations that it takes part in."""
        return self.matrix.T.tocsr()

    @cached_property
    def solution_magnitude(self) -> Sparse:
        return absolute(self.solution)

    @cached_property
    def sigmas(self) -> Floats:
        """Of each variable as the pivots give it; infinite if it is free or rests on a rating."""
        spread = np.where(self.rows.soft, np.inf, self.rows.doubt)
        variance = product(with_data(self.solution, self.solution.data**2), spread**2)
        return np.where(self.observable, np.sqrt(variance) + 1e-12, np.inf)

    @cached_property
    def checked(self) -> Flags:
        """By row: whether an error in it would show in some relation."""
        return np.asarray(np.diff(self.by_row.indptr) > 0)

    def _best_sensors(self) -> Ints:
        rows = self.rows
        usable = np.flatnonzero(self.active[: rows.sensor_count])
        ranked = usable[np.lexsort((rows.doubt[usable], rows.period[usable]))]
        return np.asarray(ranked[np.unique(rows.measured[ranked], return_index=True)[1]])

    def _solve_unmeasured(self) -> None:
        rows, unmeasured = self.rows, np.flatnonzero(~self.observable)
        touching = product(rows.magnitude, (~self.observable).astype(float)) > 0
        solved, used = eliminate(
            rows, np.flatnonzero(touching & self.active).tolist(), set(unmeasured.tolist())
        )
        self.pivot[used] = True
        empty: dict[int, float] = {}
        sources, freedom = [empty] * len(self.observable), [empty] * len(self.observable)
        for variable in unmeasured.tolist():
            if equation := solved.get(variable):
                sources[variable] = equation.sources
                freedom[variable] = {free: -weight for free, weight in equation.unknowns.items()}
            else:
                freedom[variable] = {variable: 1.0}
            self.observable[variable] = not freedom[variable]
        if solved:
            laws = sparse_from_dicts(sources, len(rows))
            self.solution = _swept(self.solution + laws - (laws @ rows.matrix) @ self.solution)
        if not self.observable.all():
            moved = _swept(rows.matrix @ sparse_from_dicts(freedom, len(freedom)))
            self.fixed = np.diff(moved.indptr) == 0


def _swept(matrix: Sparse) -> Sparse:
    """Without the round-off left where terms cancel, which would tie distant rows together."""
    matrix.data[np.abs(matrix.data) < _DUST] = 0.0
    matrix.eliminate_zeros()
    return matrix
