"""What a hypothesis may ask about the frames since a violation began, and those before."""

from dataclasses import dataclass
from functools import cached_property
from math import exp, isnan, log, sqrt
from typing import Protocol

import numpy as np

from buswarden.diagnosis.bank.violations import Violation
from buswarden.diagnosis.model.history import column_means, median
from buswarden.diagnosis.model.model import Model
from buswarden.network.arrays import Floats, Ints, entries
from buswarden.network.circuit import Form
from buswarden.network.laws import Law
from buswarden.network.relations import Relations

_SAMPLES_JUST_BEFORE = 6


class Witnesses(Protocol):
    """What the checks outside the filter bank know."""

    def reports_position(self, switch: int) -> bool:
        """Whether the switch has a position sensor that is independent of what it is told."""

    def position_read_since(self, switch: int, frame: int) -> bool:
        """False while a slow position sensor may not yet have told of a move."""

    def gauges_against(self, location: str, seconds: float) -> int:
        """The load's gauges that show it stopped, less those that still show it running after so long."""


@dataclass(frozen=True, slots=True)
class Quantity:
    now: float
    before: float
    """NaN when there is no earlier frame."""
    sigma: float
    firm: bool
    """Whether it rests on sensors and exact laws alone."""

    @property
    def is_zero(self) -> float:
        """Log-likelihood of its being zero now, with credit for having just become so."""
        became = 0.0 if isnan(self.before) else min(8.0, (self.before / self.sigma) ** 2 / 4)
        return max(became - max(abs(self.now) / self.sigma - 1, 0) ** 2 / 2, -40.0)


class Scene:
    def __init__(
        self,
        model: Model,
        relations: Relations,
        witnesses: Witnesses,
        window: Ints,
        signs: Floats,
        landmark: int | None,
        lead: Violation,
    ) -> None:
        """`window` holds history slots. `signs` undoes the swings of a noisy sensor, frame by frame."""
        self.model, self.relations, self.witnesses = model, relations, witnesses
        self.rows, self.circuit = model.rows, model.circuit
        self.sudden, self._onset = lead.sudden, lead.onset
        self._window, self._signs, self._landmark = window, signs.tolist(), landmark
        self._expressions: dict[tuple[tuple[int, float], ...], tuple[Ints, Floats]] = {}

    @property
    def scattered(self) -> bool:
        return -1.0 in self._signs

    @cached_property
    def _before(self) -> Ints:
        history = self.model.history
        slots = history.slots()
        # The frame just before the onset may already hold a part of the change.
        earlier: Ints = slots[history.frames[slots] < self._onset - 1]
        return earlier[-_SAMPLES_JUST_BEFORE * self.model.stride :]

    def _earlier(self, columns: Ints) -> Floats:
        if self._landmark is not None:
            return np.atleast_2d(self.model.landmarks.values[self._landmark, columns])
        return self.model.history.values[self._before[:, None], columns]

    def quantity(self, form: Form, relaxed: int | None = None, error: float = 0.0) -> Quantity | None:
        """A sum of state variables, as it would be if the row `relaxed` were off by `error`."""
        if not self.relations.observable[list(form)].all():
            return None
        columns, weights = self._expression(form)
        history, rows = self.model.history, self.rows
        now = median(history.values[self._window[:, None], columns] @ weights)
        if isnan(now):
            return None
        others = np.abs(weights) * (columns != relaxed)
        slack = history.slack[self._window[:, None], columns].min(axis=0)
        sigma = sqrt(float(others**2 @ (rows.doubt[columns] ** 2 + slack**2 / 3))) + 1e-9
        through_relaxed = float(weights[columns == relaxed].sum()) * error
        before = median(self._earlier(columns) @ weights)
        return Quantity(
            now - through_relaxed, before, sigma + 0.1 * abs(through_relaxed), not rows.soft[columns].any()
        )

    def volts(self, node: int, relaxed: int | None = None, error: float = 0.0) -> float:
        """The voltage now; where that is not known, what it should be."""
        found = self.quantity({node: 1.0}, relaxed, error)
        return found.now if found else float(self.circuit.nominal[node] * self.model.islands.supplied[node])

    def movement_of(self, sensor: int, error: float, sigma: float) -> float:
        """Log-odds from the sensor's own record: a faulty one jumped by its error.

        They are kept modest, because the truth is usually still but can move as well.
        """
        earlier, recent = (
            self._earlier(np.array([sensor]))[:, 0],
            self.model.history.values[:, sensor][self._window].tolist(),
        )
        level = median(earlier)
        jumps = [
            (value - level) * sign
            for value, sign in zip(recent, self._signs, strict=True)
            if not isnan(value - level)
        ]
        if not jumps:
            return 0.0
        jump, noise = sum(jumps) / len(jumps), self.model.noise.sigma.item(sensor)
        spread = sqrt(noise**2 * (1 / len(recent) + 0.3) + sigma**2 + (0.15 * error) ** 2)
        moving = 0.2 / (4 * abs(error) + 8 * spread)

        def density(true_jump: float) -> float:
            return 0.8 * exp(-((true_jump / spread) ** 2) / 2) / (2.507 * spread) + moving

        odds = min(max(log(density(jump - error) / density(jump)), -3.7), 3.7)
        # A stuck sensor shows its error by staying still while the truth moves.
        still = len(recent) > 1 and all(value == earlier[-1] for value in recent)
        return max(odds, 0.0) if still and self._others_moved else odds

    @cached_property
    def _others_moved(self) -> bool:
        sensors = np.flatnonzero(self.rows.law == Law.SENSOR)
        change = np.abs(self.model.values[sensors] - column_means(self._earlier(sensors)))
        return int((change > 6 * self.rows.noise[sensors]).sum()) > 1

    def _expression(self, form: Form) -> tuple[Ints, Floats]:
        key = tuple(form.items())
        if key not in self._expressions:
            terms: dict[int, float] = {}
            for variable, coefficient in form.items():
                for column, weight in zip(
                    *(part.tolist() for part in entries(self.relations.solution, variable)), strict=True
                ):
                    terms[column] = terms.get(column, 0.0) + coefficient * weight
            self._expressions[key] = np.array(list(terms), dtype=np.intp), np.array(list(terms.values()))
        return self._expressions[key]
