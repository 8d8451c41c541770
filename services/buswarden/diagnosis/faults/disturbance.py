"""What a hypothesis may ask about the scans since a violation began, and those before."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, wraps
from math import exp, hypot, isnan, log, sqrt
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults.coincidence import Coincidence
from buswarden.diagnosis.findings import figure
from buswarden.diagnosis.health.surprise import Onset
from buswarden.equipment.load import DrawRange
from buswarden.network.arrays import (
    Flags,
    Floats,
    Ints,
    column_means,
    column_medians,
    entries,
    indices,
    median,
)
from buswarden.network.circuit import AMPERES, LIVE, Form, combine
from buswarden.network.relations import Relations
from buswarden.network.rows import SUSPENDED

_SAMPLES_BEFORE, _MOVED_SIGMAS, _HELD_MARGIN, _LIVELY_SHARE = 6, 6.0, 1.3, 0.3
_STOPPING_ODDS, _IMPOSSIBLE_ODDS, _MOVING_SHARE = 2.5, -10.0, 0.15
# Of the largest current that is read or rated, for a supply that says nothing of its own.
_UNRATED_HEADROOM = 3.0
_Items = tuple[tuple[int, float], ...]
_Method = TypeVar("_Method", bound=Callable[..., Any])


def odds_beyond(amperes: float, most: float) -> float:
    """Log-odds against an explanation that needs more current than there can be."""
    return _IMPOSSIBLE_ODDS * log(max(amperes / max(most, 1e-30), 1.0))


def _jump_odds(jump: float, error: float, sigma: float) -> float:
    """Log-odds that a reading's jump is this error. The truth is mostly still, but may move by much."""
    sigma = hypot(sigma, 2 * priors.SIZE_SHARE * error)
    moving = _MOVING_SHARE * sigma / (error + 2 * sigma)
    faulty, sound = (exp(-((it / sigma) ** 2) / 2) + moving for it in (jump - error, jump))
    return min(max(log(faulty / sound), -priors.OWN_JUMP_ODDS), priors.OWN_JUMP_ODDS)


@dataclass(frozen=True, slots=True)
class Quantity:
    now: float
    before: float
    """NaN when there is no earlier scan."""
    sigma: float
    firm: bool
    """Whether it rests on sensors and exact laws alone."""
    zero_share: float = 0.0
    """Of the scans before, those in which it was zero anyway."""

    @property
    def is_zero(self) -> float:
        """Log-likelihood of its being zero now, with credit for having just become so."""
        became = (
            0.0 if isnan(self.before) else min(8.0 if self.firm else 4.0, (self.before / self.sigma) ** 2 / 4)
        )
        became = min(became, -log(self.zero_share + 1e-9))
        return max(became - max(abs(self.now) / self.sigma - 1, 0) ** 2 / 2, -40.0)


class _Terms(NamedTuple):
    """What holds of a quantity under every hypothesis."""

    rows: Ints
    weights: Floats
    before: float
    sizes: Floats
    """In the scans long before, sorted."""
    firm: bool


class Course(Enum):
    """How a row's error goes in time."""

    STEP = auto()
    RAMP = auto()
    ERRATIC = auto()
    PROPORTIONAL = auto()
    """To the row's level, from the onset on."""
    STANDING = auto()
    """The same, and there before the onset, when the level was too low to show it."""
    LOOSE = auto()
    """Erratic, but always the way that the level goes, and nothing without it."""
    SATURATED = auto()
    """Whatever the truth does while a reading stands at its extreme, or at zero."""

    @property
    def is_proportional(self) -> bool:
        return self in (Course.PROPORTIONAL, Course.STANDING, Course.LOOSE)

    @property
    def is_erratic(self) -> bool:
        return self in (Course.ERRATIC, Course.LOOSE)


FAULT_COURSES = tuple(it for it in Course if it is not Course.SATURATED)


@dataclass(frozen=True)
class Hypothesis:
    rows: tuple[int, ...]
    course: Course
    shape: Floats
    """Of the first row's error, in each scan since the onset."""
    cost: float
    """Log-odds against a shape that was free to follow the data."""

    @cached_property
    def telling(self) -> Flags:
        """The scans in which it shows most, and the same way."""
        top = self.shape[np.abs(self.shape).argmax()]
        return np.asarray(self.shape * top >= top**2 / 2)

    @cached_property
    def typical(self) -> float:
        """The shape in those scans. A fitted size is the error there."""
        return median(self.shape[self.telling]) or 1.0


def _shared(method: _Method) -> _Method:
    """For an answer that is the same under every hypothesis, of which a search tries hundreds."""

    @wraps(method)
    def remembering(seen: "Disturbance", *arguments: object) -> object:
        if (key := (method, arguments)) not in seen.answers:
            seen.answers[key] = method(seen, *arguments)
        return seen.answers[key]

    return cast(_Method, remembering)


class Disturbance:
    course, shape = Course.STEP, np.ones(1)

    def __init__(
        self, scan: Scan, relations: Relations, onset: Onset, since: Ints, nearby: Ints, earliest: int
    ) -> None:
        """`since` holds the slots of the history from the onset on."""
        self.scan, self.relations, self.rows, self.circuit = scan, relations, scan.rows, scan.circuit
        self.sudden, self._onset, self._lead = onset.sudden, onset.scan, onset.own
        self._window, self._since, self._nearby = tuple(since.tolist()), since, nearby
        # The scan just before the onset may already hold a part of the change.
        self._before = scan.history.slots(
            scan.timebase.scans_for(_SAMPLES_BEFORE), since=earliest, before=onset.scan - 1
        )
        self.answers: dict[object, object] = {}

    def under(self, hypothesis: Hypothesis) -> "Disturbance":
        """With the scans in which it shows most as the recent ones."""
        seen = copy(self)
        seen.course, seen._window = hypothesis.course, tuple(self._since[hypothesis.telling].tolist())
        seen.shape = hypothesis.shape / hypothesis.typical
        return seen

    def earlier(self, rows: Ints) -> Floats:
        """Their values, a line a scan."""
        return self.scan.history.readings(self._before, rows)

    def long_before(self, rows: Ints) -> Floats:
        """The same, for as long as they are kept and the switches have stood."""
        history, first = self.scan.history, int(self.scan.config.since[rows].max(initial=0))
        slots = history.slots(since=first, before=self._onset - 1)
        return history.readings(slots if len(slots) > len(self._before) else self._before, rows)

    @_shared
    def record_of(self, sensor: int) -> tuple[Floats, Floats]:
        """Its readings before the onset, and in every scan since."""
        return self.earlier(indices([sensor]))[:, 0], self.scan.history.values[self._since, sensor]

    def recent(self, rows: Ints) -> Floats:
        return self.scan.history.readings(indices(self._window), rows)

    def quantity(self, form: Form, off: int | None = None, error: float = 0.0) -> Quantity | None:
        """A sum of state variables, as it would be if the row `off` were so by `error`."""
        if (terms := self._terms(items := tuple(form.items()))) is None:
            return None
        (now, variances), rows = self._recent_sum(items, self._window), terms.rows.tolist()
        if isnan(now):
            return None
        shift = terms.weights.item(rows.index(off)) * error if off in rows else 0.0
        variance = sum(it for row, it in zip(rows, variances, strict=True) if row != off)
        sigma = sqrt(variance) + 1e-15 + 0.1 * abs(shift)
        zero_share = int(terms.sizes.searchsorted(2 * sigma)) / max(len(terms.sizes), 1)
        return Quantity(now - shift, terms.before, sigma, terms.firm, zero_share)

    @_shared
    def _recent_sum(self, form: _Items, window: tuple[int, ...]) -> tuple[float, list[float]]:
        """Its median, and each term's variance."""
        rows, weights, *_ = cast(_Terms, self._terms(form))
        values, slack, _ = self.scan.history.tables(indices(window), rows)
        variances = weights**2 * (self.scan.accuracy.sigma[rows] ** 2 + slack.min(axis=0) ** 2 / 3)
        return median(values @ weights), variances.tolist()

    @_shared
    def _terms(self, form: _Items) -> _Terms | None:
        if not all(self.relations.observable[variable] for variable, _ in form):
            return None
        parts = ((weight, entries(self.relations.solution, variable)) for variable, weight in form)
        terms = combine(
            *((weight, dict(zip(*map(np.ndarray.tolist, part), strict=True))) for weight, part in parts)
        )
        rows, weights = indices(terms), np.array(list(terms.values()))
        sizes = np.sort(np.abs(self.long_before(rows) @ weights)) if len(self._before) else np.zeros(0)
        return _Terms(
            rows, weights, median(self.earlier(rows) @ weights), sizes, not self.rows.rated[rows].any()
        )

    def volts(self, node: int, off: int | None = None, error: float = 0.0) -> float:
        """The voltage now; where that is not known, what it should be."""
        found = self.quantity({node: 1.0}, off, error)
        return (
            found.now
            if found
            else float(self.circuit.nominal[node] * self.scan.config.islands.supplied[node])
        )

    def spoken_volts(self, node: int) -> str:
        """For a summary, in the user's sign."""
        return figure(self.circuit.signed(node, self.volts(node)))

    @_shared
    def several_moved(self, node: int) -> bool:
        """Whether more than one reading has changed in this node's system."""
        system = self.circuit.system
        sensors = np.flatnonzero(system[self.rows.node[: self.rows.sensor_count]] == system[node])
        change = np.abs(self.scan.values[sensors] - column_means(self.earlier(sensors)))
        return int((change > _MOVED_SIGMAS * self.scan.accuracy.noise[sensors]).sum()) > 1

    def moved(self, rows: list[int]) -> list[int]:
        """The sensors among these whose readings have clearly changed."""
        sensors = indices(row for row in rows if row < self.rows.sensor_count)
        change = np.abs(column_medians(self.recent(sensors)) - column_medians(self.earlier(sensors)))
        return list(sensors[change > _MOVED_SIGMAS * self.scan.accuracy.noise[sensors]].tolist())

    def as_predicted(self, row: int, error: float, *, leaks: bool = False) -> float:
        """Log-odds for a fault of the circuit, which moves readings as surely as a sensor moves its own."""
        if not self._is_seen_to_begin:
            return 0.0
        terms = self._nearby if self._lead is None else entries(self.relations.errors, self._lead)[0]
        alike = terms[
            (terms < self.rows.sensor_count) & (self.rows.dimension[terms] == self.rows.dimension[row])
        ]
        size = abs(error) * sqrt(np.mean(self.shape**2))
        odds = max(
            (_jump_odds(size, size, self._restlessness(it)) for it in alike.tolist()),
            default=priors.OWN_JUMP_ODDS,
        )
        return odds + self.coincidence(row, error, leaks=leaks)

    def own_record(self, sensor: int, errors: Floats, sigma: float) -> float:
        """Log-odds from a sensor's own readings: a faulty one moved by its error, and the truth did not."""
        earlier, recent = self.record_of(sensor)
        if not self.sudden and not isnan(first := (seen := self.scan.experience.rows[sensor])["first"]):
            # One that has crept has been nowhere but between its first reading and its present one.
            jump, error = (
                self.level(sensor, 0.0) - first,
                median(errors[np.abs(errors) >= np.abs(errors).max() / 2]),
            )
            elsewhere = max(seen["high"] - max(first + jump, first), min(first + jump, first) - seen["low"])
            spread = hypot(max(elsewhere / 2, self._restlessness(sensor)), sigma)
            return _jump_odds(jump * np.sign(error), abs(error), spread)
        known = ~np.isnan(moves := recent - median(earlier))
        if not errors[known].any():
            return 0.0
        size = sqrt(np.mean(errors[known] ** 2))
        jump = float(np.mean(moves[known] * errors[known])) / size
        odds = _jump_odds(jump, size, hypot(self._restlessness(sensor), sigma))
        # A stuck sensor shows its error by staying still while the truth moves.
        still = len(recent) > 1 and (recent == earlier[-1]).all()
        return max(odds, 0.0) if still and self.several_moved(self.rows[sensor].node) else odds

    @_shared
    def _restlessness(self, sensor: int) -> float:
        """One sigma of how far its level usually goes in as long as the onset takes."""
        past, noise = self.long_before(indices([sensor]))[:, 0], self.scan.accuracy.noise[sensor]
        span = max(min(len(self._before), len(past) // 2), 1)
        usual = median(np.abs(past[span:] - past[:-span]))
        least = noise * sqrt(1 / len(self._since) + 1 / priors.FEWEST_SAMPLES)
        return float(least if isnan(usual) else max(usual - noise, least))

    def coincidence(self, row: int, error: float, *, leaks: bool = False) -> float:
        island = int(self.scan.config.islands.label[self.rows[row].node]) if leaks else None
        at_first = error * median(self.shape[: self.scan.timebase.scans_for(_SAMPLES_BEFORE)])
        return self._coincidence().odds(row, at_first, island) if self._is_seen_to_begin else 0.0

    def level(self, row: int, error: float) -> float:
        """What the row's relative error multiplies, if it is so far off: a true value, or a current."""
        return self._level(row, self._window) - error * (row < self.rows.sensor_count)

    @_shared
    def _level(self, row: int, window: tuple[int, ...]) -> float:
        level = median(self.scan.history.level[window, row])
        return 0.0 if isnan(level) else level

    @_shared
    def levels_seen(self, row: int) -> tuple[float, float]:
        """The lowest and the highest, before the onset."""
        history, known = self.scan.history, self.scan.experience.rows[row]
        levels = history.level[history.slots(before=self._onset - 1 - self.scan.settling()), row]
        return np.fmin.reduce(levels, initial=known["low"]), np.fmax.reduce(levels, initial=known["high"])

    def sharing_a_reference(self, suspects: list[int]) -> list[tuple[int, ...]]:
        """The sensors of each unit that has several, all suspect. A voltmeter comes first."""
        units = {self.rows[row].unit for row in suspects if row < self.rows.sensor_count}
        groups = (self.rows.sensors_of[unit] for unit in sorted(units))
        working = ([row for row in group if self.relations.active[row]] for group in groups)
        return [tuple(it) for it in working if len(it) > 2 and set(it).issubset(suspects)]

    def corrected_by(self, row: int) -> float:
        return sum(
            it.strength for it in self.scan.config.premises.corrections if it.row == row and it.proportional
        )

    def has_held(self, row: int, strength: float, *, proportional: bool) -> bool:
        """Whether an error of this strength would have shown before now."""
        # A file does not change, so one that has been corrected cannot be wrong by much more.
        if proportional and (corrected := self.corrected_by(row)) and strength / corrected > 1 / 2:
            return True
        known, lead = self.scan.experience.rows[row], self._lead
        # A range says nothing while it holds.
        earliest = self._onset - priors.FEWEST_SAMPLES
        if lead in self.rows.bounds and earliest > max(int(self.scan.config.since[lead]), 0):
            return True
        bound = known["proportional" if proportional else "steady"]
        # A rating's slack is for conditions not met yet, and a day's loads have met the levels seen.
        if proportional and self.rows.rated[row] and self.scan.clock > priors.CREEP_SECONDS:
            level = self.level(row, 0.0)
            if level and known["low"] / _HELD_MARGIN < level < known["high"] * _HELD_MARGIN:
                bound -= median(self.scan.history.slack[self._window, row]) / abs(level)
        if abs(strength) > _HELD_MARGIN * bound:
            return not self._is_new_region(row, strength)
        history, tested = self.scan.history, self.scan.config.since[row] < self._onset - priors.FEWEST_SAMPLES
        if not (self._is_seen_to_begin and tested) or (history.slack[self._before, row] >= SUSPENDED).all():
            return False
        earlier, now = (median(np.abs(history.level[slots, row])) for slots in (self._before, self._window))
        return not proportional or row < self.rows.sensor_count or bool(earlier > now / 2)

    def is_beside_a_mistake(self, row: int, error: float) -> bool:
        """Whether the file is known to be wrong in its section, and by about as much."""
        section, dimension = self.circuit.section[self.rows.node], self.rows.dimension
        return any(
            it.row != row
            and it.proportional
            and (section[it.row], dimension[it.row]) == (section[row], dimension[row])
            and abs(error) < 2 * abs(it.strength) * self.scan.largest_level(it.row)
            for it in self.scan.config.premises.corrections
        )

    def _is_new_region(self, row: int, error: float) -> bool:
        """Whether a load has just turned a current here the other way for the first time."""
        if row < self.rows.sensor_count or not self.rows[row].law.needs_steady_voltage or self._lead is None:
            return False
        terms = entries(self.relations.errors, self._lead)[0]
        for sensor in terms[
            (terms < self.rows.sensor_count) & (self.rows.dimension[terms] == AMPERES)
        ].tolist():
            (low, high), clear = self.levels_seen(sensor), _MOVED_SIGMAS * self.scan.accuracy.sigma[sensor]
            if (now := self.level(sensor, 0.0)) < -2 * clear < -clear < low or now > 2 * clear > clear > high:
                return self.coincidence(row, error) < -priors.COINCIDENCE_ODDS / 2
        return False

    @_shared
    def should_be_moving(self, sensor: int) -> bool:
        """Whether it has steps fine enough to show its noise, in a system whose readings do show theirs."""
        history, peers = self.scan.history, self._nearby[self._nearby < self.rows.sensor_count]
        steps = np.diff(history.readings(history.slots(), peers), axis=0)
        return not self.rows.channels[sensor].is_coarse and bool(
            (np.mean(steps != 0, axis=0) > _LIVELY_SHARE).any()
        )

    def is_frozen(self, row: int) -> bool:
        odds, already = self.frozen_odds(row)
        return already and odds > priors.FROZEN_ODDS / 2

    @_shared
    def frozen_odds(self, row: int) -> tuple[float, bool]:
        """Log-odds that a sensor has stopped, from how seldom it or its peers repeat; and if by the onset."""
        history, count = self.scan.history, self.rows.sensor_count
        slots = history.slots()
        own = history.samples(slots, indices([row]))[:, 0]
        steps = np.diff(own[~np.isnan(own)])
        run = len(steps) - 1 - int(np.flatnonzero(steps).max(initial=-1))
        resting = self.scan.sampled.slack is not None and self.scan.sampled.slack[row] > 0
        if resting or not run:
            return 0.0, False
        if len(steps) - run >= priors.FEWEST_SAMPLES:
            steps = steps[:-run]
        elif self.rows.channels[row].is_coarse:
            return 0.0, False
        else:
            peers = self._nearby[(self._nearby < count) & (self._nearby != row)]
            steps = np.diff(history.readings(history.slots(priors.RECENT_SAMPLES), peers), axis=0)
        repeating = ((steps == 0).sum() + 1) / (steps.size + 1)
        # A reading that often repeats rests on one step for long, so its repeats are not independent.
        odds = -run * log(repeating) * (repeating < _LIVELY_SHARE) - _STOPPING_ODDS
        since = int((~np.isnan(history.samples(history.slots(since=self._onset), indices([row])))).sum())
        return min(max(float(odds), 0.0), priors.FROZEN_ODDS), run >= since - (not self.sudden)

    def odds_of_draws(self, row: int, error: float) -> float:
        """Log-odds against an error that would put a load outside its range, where it now is inside."""
        odds = 0.0
        owners = self.relations.own[entries(self.relations.by_row, row)[0]].tolist()
        for bound in (it for it in owners if self.rows[it].law.is_bound):
            load = self.rows.law(DrawRange).loads[bound]
            if bound not in self._nearby and (draw := self.quantity(load.draw, row, error)):
                volts = self.volts(load.node)
                least, most = np.array(load.spec.power_range) / max(volts, 1e-9)
                beyond = max(least - draw.now, draw.now - most, 0.0) * (
                    volts > LIVE * self.circuit.nominal[load.node]
                )
                odds -= min((beyond / draw.sigma) ** 2 / 2, -_IMPOSSIBLE_ODDS)
        return odds

    @_shared
    def most_amperes(self, node: int) -> float:
        """What the supplies of this node's island can be giving together."""
        circuit, label, ammeters = self.circuit, self.scan.config.islands.label, self._ammeters_around(node)
        largest = float(
            np.fmax.reduce(np.abs(self.scan.values[ammeters]), initial=circuit.rated_current[node])
        )
        own, most = dict(zip(self.rows.measured[ammeters].tolist(), ammeters.tolist(), strict=True)), 0.0
        for unit in (
            unit for unit in circuit.topology.units if not (unit.traits.is_bus or unit.traits.draws)
        ):
            for port in (port for port in circuit.outputs_of(unit) if label[port.bus] == label[node]):
                if port.current in own and not isnan(read := float(self.scan.values[own[port.current]])):
                    most += max(read, 0.0) + float(self.scan.accuracy.sigma[own[port.current]])
                else:
                    most += (
                        unit.power / circuit.nominal[node]
                        if unit.power
                        else _UNRATED_HEADROOM * largest or np.inf
                    )
        return float(most)

    @_shared
    def most_unseen_by(self, ammeter: int) -> float:
        """What can be passing a faulty ammeter, going by its own past and by the others of its island."""
        if len(ammeters := self._ammeters_around(node := self.rows[ammeter].node)) < 2:
            return np.inf
        seen = np.abs(self.scan.values[ammeters]) * (ammeters != ammeter) + self.scan.accuracy.sigma[ammeters]
        own = float(np.fmax.reduce(np.abs(self.earlier(indices([ammeter]))[:, 0]), initial=0.0))
        return _UNRATED_HEADROOM * float(np.nansum(seen) + own + self.circuit.rated_current[node])

    def _ammeters_around(self, node: int) -> Ints:
        label, count = self.scan.config.islands.label, self.rows.sensor_count
        inside = label[self.rows.node[:count]] == label[node]
        return np.flatnonzero((self.rows.dimension[:count] == AMPERES) & inside)

    @property
    def _is_seen_to_begin(self) -> bool:
        return self.sudden and self.course is not Course.STANDING and len(self._before) > 0

    @_shared
    def _coincidence(self) -> Coincidence:
        violated = self._nearby if self._lead is None else entries(self.relations.errors, self._lead)[0]
        # What changes a while after the onset is no coincidence.
        first = self.scan.timebase.scans_for(_SAMPLES_BEFORE) + self.scan.settling()
        readings, since = self.scan.history.readings, self._since[:first]
        return Coincidence(
            self.scan,
            self.relations,
            violated,
            lambda rows: (self.long_before(rows), self.earlier(rows), readings(since, rows)),
        )
