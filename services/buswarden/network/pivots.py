"""Which row fixes each variable, and what the state and every row's error are in terms of those rows."""

import numpy as np
from scipy.sparse import csr_array

from buswarden.network.arrays import Flags, Ints, Sparse, columns_in, sparse_from_dicts, with_rows
from buswarden.network.circuit import Form, combine
from buswarden.network.elimination import eliminate
from buswarden.network.rows import Rows

# Round-off left where terms cancel, which would tie distant rows together.
_DUST = 1e-9
_MOST_PATCHED = 12


class FirstChoices:
    """Each variable read by its best sensor: how things stand, but for a few, in a well-metered system."""

    def __init__(self, rows: Rows) -> None:
        self.rows, sensors = rows, slice(rows.sensor_count)
        self.ranked: list[list[int]] = [[] for _ in range(rows.circuit.variable_count)]
        """By variable: its sensors, the quickest and then the sharpest first."""
        measured = rows.measured.tolist()
        for sensor in np.lexsort((rows.doubt[sensors], rows.period[sensors])).tolist():
            self.ranked[measured[sensor]].append(sensor)
        self.sensor_of: Ints = np.array([own[0] if own else -1 for own in self.ranked], dtype=np.intp)
        self.unmetered: Flags = self.sensor_of < 0
        self.pivot = np.zeros(len(rows), dtype=bool)
        self.pivot[self.sensor_of[~self.unmetered]] = True
        self.users: Sparse = rows.matrix.T.tocsr()
        """By variable: the rows that it is in."""
        self.solution = _selection(rows, self.sensor_of)
        self.errors = _errors(rows, self.solution)


class Pivots:
    """A variable is read by its best sensor in force, or else solved from the laws, or else free."""

    def __init__(self, first: FirstChoices, active: Flags) -> None:
        self._first, self._rows = first, first.rows
        self._displaced: list[int] = (first.unmetered | ~active[first.sensor_of]).nonzero()[0].tolist()
        self._sensor_of = first.sensor_of.copy()
        self.chosen: Flags = first.pivot & active
        """By row."""
        unread = []
        for variable in self._displaced:
            self._sensor_of[variable] = sensor = next((s for s in first.ranked[variable] if active[s]), -1)
            if sensor < 0:
                unread.append(variable)
            else:
                self.chosen[sensor] = True
        laws = [row for row in sorted(columns_in(first.users, unread)) if active[row]]
        self._solved, used = eliminate(self._rows, laws, set(unread))
        self.chosen[used] = True
        self.freedom: dict[int, Form] = {}
        """For each variable that is not fixed: how it moves with those that are free."""
        for variable in unread:
            if variable not in self._solved:
                self.freedom[variable] = {variable: 1.0}
            elif unknowns := self._solved[variable].unknowns:
                self.freedom[variable] = {free: -weight for free, weight in unknowns.items()}

    def solution_and_errors(self) -> tuple[Sparse, Sparse]:
        return self._patched() if len(self._displaced) <= _MOST_PATCHED else self._multiplied_out()

    def fixed_rows(self) -> Flags:
        if not self.freedom:
            return np.ones(len(self._rows), dtype=bool)
        moved = _swept(self._rows.matrix @ self._by_variable(self.freedom, len(self._sensor_of)))
        return np.asarray(np.diff(moved.indptr) == 0)

    def _multiplied_out(self) -> tuple[Sparse, Sparse]:
        rows, solution = self._rows, _selection(self._rows, self._sensor_of)
        if self._solved:
            laws = self._by_variable({v: equation.sources for v, equation in self._solved.items()}, len(rows))
            solution = _swept(solution + laws - (laws @ rows.matrix) @ solution)
        return solution, _errors(rows, solution)

    def _patched(self) -> tuple[Sparse, Sparse]:
        """The same matrices, by rewriting only the lines that differ from the first choices'."""
        first, rows = self._first, self._rows
        solution = {variable: self._reading(variable) for variable in self._displaced}
        for variable, equation in self._solved.items():
            terms = [(1.0, equation.sources)]
            for law, weight in equation.sources.items():
                terms += [(-weight * c, self._reading(other)) for other, c in rows[law].form.items()]
            solution[variable] = _sum(terms)
        errors = {}
        for row in columns_in(first.users, self._displaced):
            terms = [(-c, solution.get(v) or self._reading(v)) for v, c in rows[row].form.items()]
            errors[row] = _sum([*terms, (1.0, {row: 1.0})])
        return with_rows(first.solution, solution), with_rows(first.errors, errors)

    def _reading(self, variable: int) -> dict[int, float]:
        sensor = self._sensor_of.item(variable)
        return {sensor: 1.0} if sensor >= 0 else {}

    def _by_variable(self, lines: dict[int, dict[int, float]], width: int) -> Sparse:
        table: list[dict[int, float]] = [{}] * len(self._sensor_of)
        for variable, line in lines.items():
            table[variable] = line
        return sparse_from_dicts(table, width)


def _selection(rows: Rows, sensor_of: Ints) -> Sparse:
    read = sensor_of >= 0
    sensors, pointers = sensor_of[read], np.concatenate([[0], read.cumsum()])
    matrix: Sparse = csr_array((np.ones(len(sensors)), sensors, pointers), shape=(len(read), len(rows)))
    return matrix


def _errors(rows: Rows, solution: Sparse) -> Sparse:
    return _swept(rows.identity - rows.matrix @ solution)


def _swept(matrix: Sparse) -> Sparse:
    matrix.data[np.abs(matrix.data) < _DUST] = 0.0
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def _sum(terms: list[tuple[float, dict[int, float]]]) -> dict[int, float]:
    return {row: weight for row, weight in combine(*terms).items() if abs(weight) >= _DUST}
