"""What a set of rows fixes, and what it says twice."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array

from buswarden.network.accuracy import RowAccuracy
from buswarden.network.arrays import Flags, Floats, Ints, Sparse, columns_of, indices, product
from buswarden.network.circuit import Form
from buswarden.network.elimination import eliminate
from buswarden.network.rows import Law

# Round-off left where terms cancel, which would tie distant rows together.
_DUST = 1e-9


class Relations:
    """The rows in force, split into pivots that fix the state and the rest, which check it.

    A variable is read by its best sensor in force, or else solved from the laws, or else free. Each row
    that is not a pivot gives a relation: a sum of row values that is zero whatever the state. The
    relations span the part of the residual that no state can explain, and each involves only a few
    neighbouring rows, so one blind island never affects another.
    """

    def __init__(self, declared: RowAccuracy, preference: Ints, active: Flags) -> None:
        """`preference` lists the sensors, best first."""
        self.rows = rows = declared.rows
        self.active = active
        shape = rows.circuit.variable_count, len(rows)
        heard = preference[active[preference]]
        read, first = np.unique(rows.measured[heard], return_index=True)
        unread = np.ones(shape[0], dtype=bool)
        unread[read] = False
        laws = np.flatnonzero(active & (product(abs(rows.matrix), unread.astype(float)) > 0))
        unknown = np.flatnonzero(unread).tolist()
        solved, used = eliminate(declared, laws.tolist(), set(unknown))
        self.pivot = np.zeros(len(rows), dtype=bool)
        self.pivot[heard[first]] = self.pivot[used] = True

        solution: Sparse = csr_array((np.ones(len(read)), (read, heard[first])), shape=shape)
        if solved:
            sources = _by_variable({v: equation.sources for v, equation in solved.items()}, shape)
            solution = _swept(solution + sources - (sources @ rows.matrix) @ solution)
        self.solution = solution
        """State = solution · row values, with whatever is free set to zero."""
        self.errors = _swept(eye_array(len(rows), format="csr") - rows.matrix @ solution)
        """By row: its value less what the pivots say, as a sum of row values."""

        freedom = {variable: {variable: 1.0} for variable in unknown if variable not in solved}
        freedom |= {v: {f: -c for f, c in it.unknowns.items()} for v, it in solved.items() if it.unknowns}
        self.blind = indices(freedom)
        """The variables that are not observable."""
        self.observable = np.ones(shape[0], dtype=bool)
        self.observable[self.blind] = False
        moved = _swept(rows.matrix @ _by_variable(freedom, (shape[0], shape[0])))
        self.fixed: Flags = np.diff(moved.indptr) == 0
        """By row, in force or not: whether the pivots fix what it should read."""
        self.own: Ints = np.flatnonzero(active & ~self.pivot)
        """The row that each relation checks, which also names it."""
        self.matrix: Sparse = self.errors[self.own]
        self.magnitude: Sparse = abs(self.matrix)

    def has(self, own: int) -> bool:
        """Whether this row names a relation."""
        return bool(self.active[own] and not self.pivot[own])

    def can_check(self, row: int) -> bool:
        """Whether the other rows say what this one should read, in force or not."""
        return bool(self.fixed[row] and not self.pivot[row])

    def state(self, values: Floats) -> Floats:
        """From the pivots alone; NaN where unobservable."""
        state = product(self.solution, values)
        state[self.blind] = np.nan
        return state

    def rests_on(self, variables: list[int]) -> Ints:
        """The rows from which these variables are worked out."""
        return columns_of(self.solution, variables)

    def sigmas(self, accuracy: RowAccuracy) -> Floats:
        """Of each variable as the pivots give it; infinite if it is free or rests on a rating."""
        variance = product(self._solution_squared, np.where(self.rows.rated, np.inf, accuracy.sigma) ** 2)
        return np.where(self.observable, np.sqrt(variance) + 1e-12, np.inf)

    @cached_property
    def rated_pivots(self) -> list[Law]:
        """The rated laws on which the state rests."""
        return [law for law in self.rows.laws.values() if law.rated and self.pivot[law.rows].any()]

    @cached_property
    def error_sizes(self) -> tuple[Sparse, Sparse]:
        """The magnitudes of `errors`, and their squares."""
        return abs(self.errors), self.errors.power(2)

    @cached_property
    def by_row(self) -> Sparse:
        """For each row, the relations that it takes part in."""
        return self.matrix.T.tocsr()

    @cached_property
    def checked(self) -> Flags:
        """By row: whether an error in it would show in some relation."""
        return np.asarray(np.diff(self.by_row.indptr) > 0)

    @cached_property
    def solution_magnitude(self) -> Sparse:
        return abs(self.solution)

    @cached_property
    def _solution_squared(self) -> Sparse:
        return self.solution.power(2)


def _by_variable(lines: dict[int, Form], shape: tuple[int, int]) -> Sparse:
    variables = indices(variable for variable, line in lines.items() for _ in line)
    columns = indices(column for line in lines.values() for column in line)
    weights = np.array([weight for line in lines.values() for weight in line.values()], dtype=float)
    matrix: Sparse = csr_array((weights, (variables, columns)), shape=shape)
    return matrix


def _swept(matrix: Sparse) -> Sparse:
    matrix.data[np.abs(matrix.data) < _DUST] = 0.0
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix
