"""One diagnosed frame, with all that a test may ask of it and of the past."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.configuration import Configuration, Correction
from buswarden.diagnosis.estimation.discharge import Discharge
from buswarden.diagnosis.estimation.experience import Experience
from buswarden.diagnosis.estimation.history import History
from buswarden.diagnosis.estimation.slow.states import SlowStates
from buswarden.diagnosis.meters.sampling import Sampled
from buswarden.diagnosis.meters.signals import Signals, SwitchReport
from buswarden.diagnosis.timebase import Timebase
from buswarden.network.accuracy import RowAccuracy
from buswarden.network.arrays import Flags, Floats, Ints, filled, median_of_three, product
from buswarden.network.circuit import LIVE, Circuit
from buswarden.network.network import Network
from buswarden.network.relations import Relations
from buswarden.network.rows import Conditions, Law, Rows
from buswarden.topology.parts import Unit

_CORRECTED_SHARE, _CHORD_STEPS = 0.15, 3


class GaugeReport(NamedTuple):
    loads: tuple[str, ...]
    lag: float
    odd: bool
    running: bool | None
    """What it says of its loads, if anything."""
    stopped_for: float
    """Seconds for which it has said that they are not running."""


class Scan(NamedTuple):
    """Every stage reads it, and none changes it."""

    network: Network
    timebase: Timebase
    sampled: Sampled
    signals: Signals
    switches: SwitchReport
    config: Configuration
    accuracy: RowAccuracy
    values: Floats
    slack: Floats
    level: Floats
    state: Floats
    """From the pivots alone; NaN where unobservable."""
    history: History
    experience: Experience
    suspect_rows: frozenset[int] = frozenset()
    """Those in relations that fail with no vetted fault to explain them yet."""
    gauges: Mapping[str, GaugeReport] = {}
    slow: SlowStates = SlowStates()

    @property
    def number(self) -> int:
        return self.sampled.number

    @property
    def time(self) -> float:
        return self.sampled.time

    @property
    def clock(self) -> float:
        return self.sampled.clock

    @property
    def rows(self) -> Rows:
        return self.network.rows

    @property
    def circuit(self) -> Circuit:
        return self.network.circuit

    @property
    def relations(self) -> Relations:
        return self.config.relations

    @property
    def conditions(self) -> Conditions:
        return _conditions(self.clock, self.state, self.values, self.config, self.accuracy)

    def declared_lateness(self, rows: Ints) -> Ints:
        """Scans by which each row is known to trail the truth. A switch's laws trail as its signals do."""
        of_switches = np.append(self.signals.late, 0)[self.rows.switch_of[rows]]
        return np.where(rows < self.rows.sensor_count, of_sensors(self.sampled.trailing, rows), of_switches)

    def largest_level(self, row: int) -> float:
        """In health, or in the scans that are kept. A lone spike does not count."""
        recent = median_of_three(np.abs(self.history.level[self.history.slots(), row]))[1:-1]
        known = self.experience.rows[row]
        return float(np.fmax.reduce(recent, initial=max(known["high"], -known["low"], 0.0)))

    def temperature(self, *units: Unit) -> float:
        """By the first of their gauges that gives one; otherwise NaN."""
        names = (gauge.name for unit in units for gauge in unit.gauges if gauge.quantity == "temperature")
        return next(
            (self.sampled.samples.item(self.network.topology.channel_index[at]) for at in names), np.nan
        )

    def settling(self) -> int:
        """Scans after a real change until every sample tells of it."""
        return int(self.sampled.late.max(initial=0)) * 2 + self.timebase.stride - 1

    def reconfigured(self, config: Configuration) -> "Scan":
        return self._replace(config=config, state=config.relations.state(self.values))

    def shares(self, nodes: list[int]) -> Floats:
        """Of their nominal voltages."""
        return np.asarray(self.state[nodes] / self.circuit.nominal[nodes])

    def live(self, nodes: list[int]) -> Flags:
        return self.shares(nodes) > LIVE

    def gauges_against(self, load: str, seconds: float, longest: float = np.inf) -> int:
        """The load's gauges that show it stopped, less those that still show it running after so long.

        One that has been stopped for more than `longest` tells of something earlier.
        """
        own = [it for it in self.gauges.values() if load in it.loads and it.stopped_for <= longest]
        # A fan coasts for a while.
        running = sum(bool(gauge.running) and seconds > gauge.lag / 3 for gauge in own)
        return sum(gauge.running is False for gauge in own) - running


def of_sensors(table: np.ndarray, rows: Ints) -> np.ndarray:
    """From a table by sensor, with zero for the rows of laws."""
    return np.append(table, table.dtype.type(0)).take(rows, mode="clip")


class Scanner:
    """Gives every row its value and slack, and remembers them."""

    def __init__(self, network: Network, timebase: Timebase) -> None:
        self._network, self._timebase, rows = network, timebase, network.rows
        self.history = History(timebase.scans_for(priors.HISTORY_SAMPLES), len(rows))
        self.experience = Experience(network)
        self._corrections: Sequence[Correction] = ()
        self._discharge = Discharge(rows, timebase)
        self._rated = [law for law in rows.laws.values() if law.rated]
        self._values = np.array([row.value for row in rows.items], dtype=float)

    def values(self, sampled: Sampled) -> Floats:
        """These readings, with the laws' values from the scan before."""
        values = self._values.copy()
        values[: len(sampled.readings)] = sampled.readings
        return values

    def scan(
        self,
        sampled: Sampled,
        signals: Signals,
        switches: SwitchReport,
        config: Configuration,
        accuracy: RowAccuracy,
    ) -> Scan:
        network, rows, values = self._network, self._network.rows, self.values(sampled)
        slack = np.zeros(len(rows))
        state = self._evaluate(values, slack, sampled.clock, config, accuracy)
        slack = self._discharge.loosened(slack, sampled, state, config, accuracy)
        if len(banded := accuracy.deadbanded):
            band = accuracy.deadband[banded]
            slack[banded] = band * (np.abs(values[banded]) < band / 2)
        if sampled.slack is not None:
            slack[: rows.sensor_count] += sampled.slack
        level = product(rows.through, state)
        level[: rows.sensor_count] = sampled.readings
        self._values = values
        if config.premises.corrections:
            values = values.copy()
            for row, strength, proportional in config.premises.corrections:
                error = strength * (float(filled(level[row])) if proportional else 1.0)
                values[row] -= error
                slack[row] += (_CORRECTED_SHARE if proportional else 1.0) * abs(error)
            state = config.relations.state(values)

        if (corrections := config.premises.corrections) != self._corrections:
            for row in {it.row for it in (*corrections, *self._corrections)}:
                self.experience.redescribe(row, sum(it.strength for it in corrections if it.row == row))
            self._corrections = corrections
        history = self.history
        if history.depth < (depth := self._timebase.scans_for(priors.HISTORY_SAMPLES)):
            history.deepen(depth)
        history.push(sampled.number, sampled.time, values, slack, level, sampled.age)
        frame = values, slack, level, state, history, self.experience
        return Scan(network, self._timebase, sampled, signals, switches, config, accuracy, *frame)

    def _evaluate(
        self, values: Floats, slack: Floats, clock: float, config: Configuration, accuracy: RowAccuracy
    ) -> Floats:
        """Fills in the rated laws. Returns the state, which chord steps settle where it rests on them."""
        settling = config.relations.rated_pivots if config.rests_on_curved_rows else []
        if settling:
            values[self._network.rows.curved & np.isnan(values)] = 0.0
        for _ in range(_CHORD_STEPS):
            now = _conditions(clock, config.relations.state(values), values, config, accuracy)
            if not settling:
                break
            before = values.tobytes()
            _fill(settling, now, slack)
            if values.tobytes() == before:
                break
        _fill([law for law in self._rated if law not in settling], now, slack)
        return now.state


def _fill(laws: list[Law], now: Conditions, slack: Floats) -> None:
    for law in laws:
        if evaluated := law.evaluate(now):
            now.values[law.rows], slack[law.rows] = evaluated


def _conditions(
    clock: float, state: Floats, values: Floats, config: Configuration, accuracy: RowAccuracy
) -> Conditions:
    return Conditions(
        clock,
        state,
        config.premises.enabled,
        accuracy.typical,
        accuracy.voltage_error,
        config.relations.pivot,
        values,
    )
