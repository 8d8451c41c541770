"""The network with the switch positions, silent sensors and vetted faults of the moment."""

from collections import Counter
from math import ceil

import numpy as np

from buswarden.diagnosis.model.block import Block
from buswarden.diagnosis.model.discharge import Discharge
from buswarden.diagnosis.model.equipment import Converters, Loads, SetPoints
from buswarden.diagnosis.model.history import History
from buswarden.diagnosis.model.inference import Inference
from buswarden.diagnosis.model.noise import Noise
from buswarden.network.arrays import Flags, Floats, Ints, Sparse, product, sparse_from_dicts
from buswarden.network.circuit import Position
from buswarden.network.islands import Islands
from buswarden.network.network import Network
from buswarden.network.relations import Relations
from buswarden.network.rows import VOLTS

_SAMPLES_KEPT, _SLOWEST_STRIDE = 64, 16
_LANDMARKS, _SAMPLES_A_LANDMARK = 16, 32
_CHORD_STEPS, _GAP_FRAMES, _BLOCKS_KEPT = 3, 3.5, 16


class Model:
    """Callers change `positions`, `enabled`, `stuck` or what is relaxed, and then call `reconfigure`."""

    def __init__(self, network: Network) -> None:
        self.network, self.rows, self.circuit = network, network.rows, network.circuit
        rows, self.period = self.rows, network.topology.period
        self.positions: Ints = self.circuit.normal_positions.copy()
        """As the switches' own signals have it."""
        self.unseen: Flags = np.zeros(len(self.positions), dtype=bool)
        """Switches whose signals are not heard."""
        self.stuck: dict[int, Position] = {}
        """Where a faulty switch seems to be. It may half conduct, so the equations do not rely on that."""
        self.enabled: Flags = np.ones(len(self.circuit.switchable), dtype=bool)
        self.failed: set[str] = set()
        """Supplies and converters that are known to give nothing."""
        self.relaxed: Counter[int] = Counter()
        self.silent: Flags = np.ones(rows.sensor_count, dtype=bool)
        self.since: Ints = np.zeros(len(rows), dtype=np.intp)
        """By row: the frame from which it has held without a break."""
        self.noise = Noise(rows, np.ones(2), np.zeros(2))
        self.frame, self.time, self.switched_at = -1, 0.0, 0
        self.clock = 0.0
        """Seconds of data seen. Unlike `time` it never goes back."""

        slowest = float(rows.period.max(initial=0.0))
        self.stride = int(np.clip(ceil(slowest / self.period - 1e-9), 1, _SLOWEST_STRIDE))
        self.history = History(_SAMPLES_KEPT * self.stride, len(rows))
        self.landmarks = History(_LANDMARKS, len(rows))
        """Means over long stretches, which show what a slow drift started from."""
        self.landmark_span = _SAMPLES_A_LANDMARK * self.stride
        self.converters = Converters(network)
        self._loads, self._set_points = Loads(network), SetPoints(network, self.converters)
        self._discharge, self._inference = Discharge(network), Inference(self.circuit)
        self.doubted_rows: set[int] = set()
        """Rows in relations that fail with no vetted fault to explain them yet."""
        self._curved_inputs = self._tabulate_curved_inputs()
        self._deadbands = np.flatnonzero(rows.deadband)
        self._patience = 2 * np.maximum(np.ceil(rows.period[: rows.sensor_count] / self.period), 1)
        self._absent_for = np.full(rows.sensor_count, np.inf)
        self._all_present = False
        self.values: Floats = np.zeros(len(rows))
        self.slack: Floats = np.zeros(len(rows))
        self.level: Floats = np.zeros(len(rows))
        self._set_points.preset(self.values)
        self.state: Floats = np.full(self.circuit.variable_count, np.nan)
        """From the pivots alone; NaN where unobservable."""
        self._switching = b""
        self._blocks: dict[tuple[Noise, tuple[int, ...]], Block] = {}
        self.wanted: Flags = np.zeros(len(rows), dtype=bool)
        """The rows that should be in force; `relations.active` leaves out those with no value."""
        self.relations: Relations
        self.started = False

    def begin(self, time: float, readings: Floats) -> bool:
        """Take a frame's sensor readings. Returns whether sensors have fallen silent or come back."""
        elapsed = time - self.time if self.started else self.period
        self.frame, self.time = self.frame + 1, time
        self.clock += elapsed if elapsed > 0 else self.period
        if self.started and not 0 <= elapsed <= _GAP_FRAMES * self.stride * self.period:
            self._discharge.restart(self.clock, self.islands)
        self.values[: len(readings)] = readings
        absent = np.isnan(readings)
        was_complete, self._all_present = self._all_present, not absent.any()
        if was_complete and self._all_present:
            return False
        self._absent_for = np.where(absent, self._absent_for + 1, 0)
        before, self.silent = self.silent, self._absent_for >= self._patience
        return not self.started or bool((before != self.silent).any())

    @property
    def complete(self) -> bool:
        """Whether every sensor gave a sample in this frame."""
        return self._all_present

    def reconfigure(self) -> None:
        self._follow_switches()
        self.wanted = self._in_force.copy()
        self.wanted[: self.rows.sensor_count] = ~self.silent
        self.unrelaxed: Flags = self.wanted.copy()
        for row, faults in self.relaxed.items():
            if faults > 0:
                self.wanted[row] = False
        relations = self.network.relations(self.wanted)
        if self.started:
            changed = (relations.active != self.relations.active).nonzero()[0]
            added = relations.active[changed]
            self.since[changed[added]] = self.frame
            # A curved row's past values were worked out from sensors that are no longer trusted.
            self.since[self.curved_rows_resting_on(self.relations, changed[~added])] = self.frame + 1
        self.relations, self.started, self._blocks = relations, True, {}
        self.state = self._from_pivots()
        self._chord_steps = _CHORD_STEPS if np.count_nonzero(relations.pivot & self.network.curved) else 1

    def block(self, owners: list[int], relations: Relations | None = None) -> Block:
        """Those of the relations in force are kept, as a violation is looked at for several frames."""
        if relations is not None and relations is not self.relations:
            return Block(relations, self.noise, tuple(owners))
        if (key := (self.noise, tuple(owners))) not in self._blocks:
            if len(self._blocks) >= _BLOCKS_KEPT:
                self._blocks.clear()
            self._blocks[key] = Block(self.relations, *key)
        return self._blocks[key]

    def block_of_row(self, row: int) -> Block | None:
        """How far a row that is not in force is from what the others say; None if they cannot say."""
        return self.block([row]) if self.relations.fixed[row] and not self.relations.pivot[row] else None

    def _follow_switches(self) -> None:
        in_doubt = self.unseen.copy()
        for switch in self.stuck:
            in_doubt[switch] = True
        self._in_doubt = in_doubt.nonzero()[0]
        self._inference.keep_only(in_doubt)
        self.assumed_positions: Ints = np.where(in_doubt, self._inference.positions, self.positions)
        positions = self.assumed_positions
        if (switching := positions.tobytes() + self.enabled.tobytes()) != self._switching:
            self._switching, self.switched_at = switching, self.frame
            self.islands: Islands = self.network.connectivity.islands(positions, self.enabled)
            self._discharge.reconfigure(self.clock, self.islands)
            self._in_force = self.network.in_force(positions, self.enabled, self.islands)
        self.believed_islands = self.islands
        """With stuck switches and failed supplies taken at their word."""
        if self.stuck or self.failed:
            self.believed_islands = self.network.connectivity.islands(
                self.believed_positions(), self.working()
            )
        self._discharge.draining = (self.islands.supplied & ~self.believed_islands.supplied).nonzero()[0]

    def evaluate(self) -> None:
        """Give every law its value and slack for this frame, and remember the frame."""
        self._infer_positions()
        rows, values, slack = self.rows, self.values, self.slack
        slack.fill(0.0)
        if self._chord_steps > 1:
            values[self.network.curved & np.isnan(values)] = 0.0
        for _ in range(self._chord_steps):
            state = self._from_pivots()
            if len(self._loads.rows):
                self._loads.evaluate(self.clock, state, values, slack)
            if self.converters.units:
                self.converters.evaluate(self.clock, state, self.enabled, values, slack)
        if len(self._set_points.rows):
            self._set_points.evaluate(state, slack)
        self._discharge.evaluate(self.clock, state, slack)
        if len(self._deadbands):
            band = rows.deadband[self._deadbands]
            slack[self._deadbands] = band * (np.abs(values[self._deadbands]) < band / 2)
        self.state, self.level = state, product(rows.through, state)
        self.level[: rows.sensor_count] = values[: rows.sensor_count]
        self.history.push(self.frame, self.time, values, slack, self.level)
        if self.history.count % (span := self.landmark_span) == 0:
            self.landmarks.push(
                self.frame - span + 1, self.time, *self.history.mean(self.history.slots(span))
            )

    def _from_pivots(self) -> Floats:
        state = product(self.relations.solution, self.values)
        state[self.relations.blind] = np.nan
        return state

    def _infer_positions(self) -> None:
        if len(switches := self._in_doubt):
            may_close = self.unseen[switches] & ~np.isin(switches, list(self.stuck))
            if self._inference.update(switches, may_close, self._from_pivots(), self.relations.sigmas):
                self.reconfigure()

    def curved_rows_resting_on(self, relations: Relations, rows: Ints) -> Ints:
        """Those whose values are worked out from a voltage sensor among these rows."""
        if not self.network.voltages_behind:
            return rows[:0]
        sensors = np.zeros(len(self.rows))
        sensors[rows] = (rows < self.rows.sensor_count) & (self.rows.dimension[rows] == VOLTS)
        if not sensors.any():
            return rows[:0]
        return np.flatnonzero(product(self._curved_inputs, product(relations.solution_magnitude, sensors)))

    def believed_positions(self) -> Ints:
        positions = self.positions.copy()
        positions[self._inference.positions == Position.CLOSED] = Position.CLOSED
        positions[list(self.stuck)] = list(self.stuck.values())
        return positions

    def working(self) -> Flags:
        sound = np.array([unit.id not in self.failed for unit in self.circuit.switchable], dtype=bool)
        return np.asarray(self.enabled & sound)

    def _tabulate_curved_inputs(self) -> Sparse:
        inputs: list[dict[int, float]] = [{} for _ in range(len(self.rows))]
        for row, nodes in self.network.voltages_behind.items():
            inputs[row] = dict.fromkeys(nodes, 1.0)
        return sparse_from_dicts(inputs, self.circuit.variable_count)
