"""What a set of rows fixes, and what it says twice."""

from functools import cached_property

import numpy as np

from buswarden.network.arrays import Flags, Floats, Ints, Sparse, absolute, product, rows_of, with_data
from buswarden.network.pivots import FirstChoices, Pivots


class Relations:
    """The rows in force, split into pivots that fix the state and the rest, which check it.

    Each row that is not a pivot gives a relation: a sum of row values that is zero whatever the state.
    The relations span the part of the residual that no state can explain, and each involves only
    a few neighbouring rows, so one blind island never affects another.
    """

    def __init__(self, first: FirstChoices, active: Flags) -> None:
        self.rows, self.active = first.rows, active
        pivots = Pivots(first, active)
        solution, errors = pivots.solution_and_errors()
        self.solution = solution
        """State = solution · row values, with whatever is free set to zero."""
        self.errors = errors
        """By row: its value less what the pivots say, as a sum of row values."""
        self.pivot = pivots.chosen
        self.blind: Ints = np.array(list(pivots.freedom), dtype=np.intp)
        """The variables that are not observable."""
        self.observable = np.ones(solution.shape[0], dtype=bool)
        self.observable[self.blind] = False
        self.fixed = pivots.fixed_rows()
        """By row, in force or not: whether the pivots fix what it should read."""
        self.own: Ints = (active & ~self.pivot).nonzero()[0]
        """The row that each relation checks, which also names it."""
        self.matrix = rows_of(errors, self.own)
        self.magnitude = absolute(self.matrix)

    def has(self, own: int) -> bool:
        """Whether this row names a relation."""
        return bool(self.active[own] and not self.pivot[own])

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
