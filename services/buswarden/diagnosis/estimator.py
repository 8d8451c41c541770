"""The dynamic state estimator."""

from weakref import WeakKeyDictionary

import numpy as np

from buswarden.diagnosis.model.history import SUSPENDED
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.solver import Solver
from buswarden.network.arrays import Floats, Ints, product
from buswarden.network.relations import Relations
from buswarden.network.rows import AMPERES, VOLTS

MEMORY = 32
"""Frames after which the oldest begin to fade, as under a little process noise."""
_JUMP_SIGMAS, _CREEP_SIGMAS, _CREEP_RATE = 5.0, 1.6, 0.2
_MOST_IMPUTED = 200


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
        self._dimension = np.where(np.arange(circuit.variable_count) < circuit.node_count, VOLTS, AMPERES)
        self._mean, self._creep, self.count = np.zeros((3, circuit.variable_count))
        self._prediction, self._predicted_from = self._mean, self.count
        self.last_jump = 0
        self._per_sigma = np.zeros(circuit.variable_count)

    def update(self) -> None:
        model = self._model
        solver, values = self._solver_for(model.relations), model.values
        if np.isnan(values.sum()) and (absent := np.flatnonzero(np.isnan(values) & solver.used)).size:
            solver, values = self._without(solver, absent)
        if self._solver is None or solver.active is not self._solver.active:
            self.count = np.zeros(len(self.count))
            self._per_sigma = solver.per_sigma / model.noise.scale[self._dimension]
        self._solver = solver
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
        scale = self._model.noise.scale[self._dimension]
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
            solver = self._solvers[relations] = Solver(relations, self._solver)
        return solver

    def _without(self, solver: Solver, absent: Ints) -> tuple[Solver, Floats]:
        model, values = self._model, self._model.values.copy()
        values[absent] = product(model.rows.matrix, self._mean)[absent]
        if len(absent) <= _MOST_IMPUTED:
            # Round-off in a borrowed factorisation would hide that an absent sample has no stand-in.
            if solver.borrows:
                solver = self._solvers[model.relations] = Solver(model.relations)
            solver.factorisation.impute(values, absent)
            return solver, values
        wanted = model.wanted.copy()
        wanted[absent] = False
        return self._solver_for(model.network.relations(wanted)), np.nan_to_num(values)
