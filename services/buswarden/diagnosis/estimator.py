"""The dynamic state estimator."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse.linalg import splu

from buswarden.diagnosis.model.history import SUSPENDED
from buswarden.diagnosis.model.model import Model
from buswarden.network.arrays import Flags, Floats, Ints, Sparse, product, with_data
from buswarden.network.relations import Relations
from buswarden.network.rows import AMPERES

MEMORY = 32
"""Frames after which the oldest begin to fade, as under a little process noise."""
_JUMP_SIGMAS, _CREEP_SIGMAS, _CREEP_RATE = 5.0, 1.6, 0.2
_MOST_IMPUTED, _PATTERNS_KEPT = 200, 8
_LARGEST_EXACT, _DRAWS = 2_000_000, 64


class Solver:
    """Weighted least squares for one set of rows, factored once.

    Only exact laws correct the readings. Ratings stand in for what is not measured, and no more.
    """

    def __init__(self, relations: Relations) -> None:
        rows, self._solution = relations.rows, relations.solution
        self._rows, self.blind = rows, np.flatnonzero(~relations.observable)
        self._parity = relations.matrix[np.flatnonzero(relations.magnitude @ rows.soft.astype(float) == 0)]
        self._weighted: Sparse = with_data(
            self._parity, self._parity.data * rows.doubt[self._parity.indices] ** 2
        ).T.tocsr()
        covariance = (self._parity @ self._weighted).tocsc()
        options = {"SymmetricMode": True}
        self._factor = (
            splu(covariance, "MMD_AT_PLUS_A", 0.0, options=options) if covariance.shape[0] else None
        )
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
        signs, draws = (
            np.random.default_rng(0).choice([-1.0, 1.0], (len(used), _DRAWS)),
            np.zeros((2, len(rows), _DRAWS)),
        )
        draws[:, used] = signs * np.array(spreads)[:, :, None]
        return (self.solve(draws[0]) ** 2).mean(axis=1), (self.solve(draws[1]) ** 2).mean(axis=1)


class Estimator:
    """A Kalman filter whose process noise is zero between jumps and unbounded at one.

    While the rows stay the same, that filter's estimate is the running mean of the frames' static
    solutions since the jump, so it needs no dense covariance. Each island jumps by itself.
    """

    def __init__(self, model: Model) -> None:
        self._model, circuit = model, model.circuit
        self._solvers: WeakKeyDictionary[Relations, Solver] = WeakKeyDictionary()
        self._solver: Solver | None = None
        self._node_of = np.concatenate(
            [
                np.arange(circuit.node_count),
                np.zeros(circuit.variable_count - circuit.node_count, dtype=np.intp),
            ]
        )
        for terminal in circuit.terminals.values():
            self._node_of[terminal.current] = terminal.line
        for load in circuit.consumers:
            self._node_of[list(load.draw)] = load.node
        self._mean, self._creep, self.count = np.zeros((3, circuit.variable_count))
        self._prediction, self._predicted_from = self._mean, self.count
        self.last_jump = 0
        self._per_sigma = np.zeros(circuit.variable_count)

    def update(self) -> None:
        model = self._model
        solver, values = self._solver_for(model.relations), model.values
        if np.isnan(values.sum()) and (absent := np.flatnonzero(np.isnan(values) & solver.used)).size:
            solver, values = self._without(solver, absent)
        if solver is not self._solver:
            self._solver, self.count = solver, np.zeros(len(self.count))
            self._per_sigma = (
                solver.per_sigma
                / model.noise_scale[(np.arange(len(self.count)) >= model.circuit.node_count).astype(int)]
            )
        innovation = solver.solve(values) - self._mean
        surprise = innovation * self._per_sigma
        self._creep += _CREEP_RATE * (surprise - self._creep)
        # Right after a jump the mean is itself one noisy frame.
        jumped = (
            np.maximum(np.abs(surprise), np.abs(self._creep) * (_JUMP_SIGMAS / _CREEP_SIGMAS)) > _JUMP_SIGMAS
        )
        if jumped.any():
            label = model.islands.label[self._node_of]
            restarted = np.zeros(model.islands.count, dtype=bool)
            restarted[label[jumped]] = True
            if self.count[jumped].any():
                self.last_jump = model.frame
            self.count, self._creep = self.count * ~restarted[label], self._creep * ~restarted[label]
        self._prediction, self._predicted_from = self._mean, self.count
        self.count = np.minimum(self.count + 1, MEMORY)
        self._mean = self._mean + innovation / self.count

    def state(self) -> Floats:
        """NaN where unobservable."""
        if self._solver is None:
            return np.full(len(self._mean), np.nan)
        state = self._mean.copy()
        state[self._slack() >= SUSPENDED / 1e3] = np.nan
        state[self._solver.blind] = np.nan
        return state

    def sigmas(self) -> Floats:
        assert self._solver is not None
        noise, calibration = self._solver.variances
        scale = self._model.noise_scale[(np.arange(len(noise)) >= self._model.circuit.node_count).astype(int)]
        return np.asarray(np.sqrt(noise * scale**2 / self.count + calibration + self._slack() ** 2 / 3))

    def gain_error(self) -> Floats:
        """By sensor: what gain errors add at the present current. Other sensors average some of it out."""
        rows, sensors = self._model.rows, self._model.rows.sensor_count
        return np.asarray(
            0.4
            * rows.gain[:sensors]
            * np.abs(self._mean[rows.measured])
            * (rows.dimension[:sensors] == AMPERES)
        )

    def lag(self) -> Floats:
        """By how much the estimate may trail a change that was too small to count as a jump."""
        return np.asarray(np.abs(self._creep) / np.where(self._per_sigma > 0, self._per_sigma, np.inf))

    def innovations(self) -> Floats:
        """By sensor: its reading less the prediction, in sigmas. NaN at a jump, which is not predicted."""
        assert self._solver is not None
        rows, sensors = self._model.rows, self._model.rows.sensor_count
        count = np.where(self._predicted_from > 0, self._predicted_from, np.nan)[rows.measured]
        variance = rows.noise[:sensors] ** 2 + self._solver.variances[0][rows.measured] / count
        error = self._model.values[:sensors] - self._prediction[rows.measured]
        return np.where(self._solver.used[:sensors], error / np.sqrt(variance), np.nan)

    def _slack(self) -> Floats:
        """What each variable inherits from ratings that stand in for a sensor."""
        model = self._model
        return product(model.relations.solution_magnitude, model.slack * model.rows.soft)

    def _solver_for(self, relations: Relations) -> Solver:
        if (solver := self._solvers.get(relations)) is None:
            solver = self._solvers[relations] = Solver(relations)
        return solver

    def _without(self, solver: Solver, absent: Ints) -> tuple[Solver, Floats]:
        model, values = self._model, self._model.values.copy()
        values[absent] = product(model.rows.matrix, self._mean)[absent]
        if len(absent) <= _MOST_IMPUTED:
            solver.impute(values, absent)
            return solver, values
        wanted = model.wanted.copy()
        wanted[absent] = False
        return self._solver_for(model.network.relations(wanted)), np.nan_to_num(values)
