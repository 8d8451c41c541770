"""A consumer, whether it is a unit or hangs on a port."""

from collections.abc import Iterator, Sequence

import numpy as np

from buswarden.equipment.base import LEAST_SLACK, PoweredSince
from buswarden.network.arrays import Floats, Ints, product, sparse_from_dicts
from buswarden.network.circuit import LIVE, Circuit, Consumer, combine
from buswarden.network.rows import SUSPENDED, Conditions, Law, Row

_INRUSH_SECONDS, _RECALLED_FRAMES = 2.0, 12
_BROWN_OUT = 0.5  # Of the nominal voltage. Below it a regulated load no longer gets its power.


class Draw(Law):
    """Amperes drawn beyond a load's rating."""

    name, claim = "LOAD", "{} draws what it is rated to"
    rated, vagueness, needs_steady_voltage, varies_alone = True, 2.0, True, True

    def __init__(self, circuit: Circuit, rows: Ints, items: Sequence[Row]) -> None:
        super().__init__(circuit, rows, items)
        loads = _promising(circuit)
        self.loads = dict(zip(rows.tolist(), loads, strict=True))
        """By row."""
        self._nominal = circuit.nominal[self.nodes]
        self._siemens = np.array([load.conductance(circuit.nominal[load.node]) for load in loads])
        self._resistive = np.array([bool(load.spec.resistance) for load in loads], dtype=bool)
        tolerance = np.array([load.spec.tolerance for load in loads], dtype=float)
        # A resistance at the low end of its range draws more than the same share above its rating.
        self._tolerance = np.where(self._resistive, tolerance / (1 - np.minimum(tolerance, 0.9)), tolerance)
        self._powered = PoweredSince(self._nominal)

    def evaluate(self, now: Conditions) -> tuple[Floats, Floats]:
        volts = now.state[self.nodes]
        live = volts > LIVE * self._nominal
        passive = self._siemens * volts
        regulated = self._siemens * self._nominal**2 / np.maximum(volts, LIVE * self._nominal)
        draw = np.where(self._resistive | ~live, passive, regulated)
        # In a brown-out a regulated load may draw anything up to its full power at half voltage.
        share = np.where(live, self._tolerance + ~self._resistive * now.voltage_error[self.nodes], 3.0)
        starting = live & (self._powered.seconds(now.clock, volts) < _INRUSH_SECONDS)
        slack = np.where(starting, SUSPENDED, np.fmax(share * np.abs(draw), LEAST_SLACK))
        return np.where(self._resistive, 0.0, passive - draw), slack

    def slopes(self, place: int, state: Floats) -> dict[int, float]:
        node = int(self.nodes[place])
        regulating = state[node] > LIVE * self._nominal[place]
        return {} if self._resistive[place] else {node: float(2 * self._siemens[place] * regulating)}


class DrawRange(Law):
    """Amperes drawn beyond a load's `power_range`.

    Where nothing else gives the draw, the whole range stands in for it. Otherwise a draw within the range
    says nothing, and one outside is measured from the nearer end, however wide the range is.
    """

    name, claim = "LOAD_RANGE", "{} draws within its range"
    rated, vagueness, needs_steady_voltage, is_bound = True, 50.0, True, True
    is_inequality = True

    def __init__(self, circuit: Circuit, rows: Ints, items: Sequence[Row]) -> None:
        super().__init__(circuit, rows, items)
        loads = [load for load in circuit.consumers if load.spec.power_range]
        self.loads = dict(zip(rows.tolist(), loads, strict=True))
        """By row."""
        self._nominal = circuit.nominal[self.nodes]
        self._least, self._most = np.array([load.spec.power_range for load in loads], dtype=float).T
        self._currents = [next(iter(load.draw)) for load in loads]
        self._draws = sparse_from_dicts([load.draw for load in loads], circuit.variable_count)
        self._amperes = self._most / self._nominal
        self._silence = np.full(len(loads), SUSPENDED)
        self._recalled = _RECALLED_FRAMES * circuit.topology.period
        self._excess, self._left_at = np.zeros(len(loads)), np.full(len(loads), -np.inf)
        """By how much, and when, each was last seen outside its range."""
        self._last_left_at, self._powered = -np.inf, PoweredSince(self._nominal)

    def evaluate(self, now: Conditions) -> tuple[Floats, Floats]:
        volts, draw, stands_in = now.state[self.nodes], product(self._draws, now.state), now.pivot[self.rows]
        live = volts > LIVE * self._nominal
        per_watt = np.abs(volts) / np.maximum(volts, _BROWN_OUT * self._nominal) ** 2
        least, most = self._least * per_watt * live, self._most * per_watt
        powered_for = self._powered.seconds(now.clock, volts)
        amperes = np.minimum(np.maximum(draw, least), most)
        within, stand_ins = amperes == draw, np.count_nonzero(stands_in)
        if now.clock - self._last_left_at > self._recalled and not (stand_ins or np.count_nonzero(~within)):
            self._amperes = draw
            return -draw, self._silence
        starting, error = live & (powered_for < _INRUSH_SECONDS), now.voltage_error[self.nodes]
        slack, judged = error * amperes, live & ~(starting | stands_in)
        if stand_ins:
            amperes = np.where(stands_in, (least + most) / 2, amperes)
            slack = np.where(stands_in, (most - least) / 2 + error * most, slack)
        self._amperes, excess = amperes, np.abs(draw - amperes)
        if np.count_nonzero(outside := judged & (excess > slack + now.noise[self._currents])):
            self._excess[outside], self._left_at[outside] = excess[outside], now.clock
            self._last_left_at = now.clock
        # Just after an excursion the return counts as a sample, or separate spikes would stand in a row.
        returned = judged & within & (now.clock - self._left_at <= self._recalled)
        slack = np.fmax(np.maximum(slack, self._excess * returned), LEAST_SLACK)
        return -amperes, np.where(returned | (judged & ~within) | (stands_in & ~starting), slack, SUSPENDED)

    def slopes(self, place: int, state: Floats) -> dict[int, float]:
        return {int(self.nodes[place]): float(np.nan_to_num(self._amperes[place]) / self._nominal[place])}


def rows(circuit: Circuit) -> Iterator[Row]:
    for load in _promising(circuit):
        rated = {load.node: load.conductance(float(circuit.nominal[load.node]))}
        yield Draw.row(load.location, load.unit, load.node, combine((1, load.draw), (-1, rated)))
    for load in circuit.consumers:
        if load.spec.power_range:
            yield DrawRange.row(load.location, load.unit, load.node, load.draw)


def _promising(circuit: Circuit) -> list[Consumer]:
    """The loads whose rating is a fact."""
    return [
        load
        for load in circuit.consumers
        if load.spec.tolerance is not None and (load.spec.power is not None or load.spec.resistance)
    ]
