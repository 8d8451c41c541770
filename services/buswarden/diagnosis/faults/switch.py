"""A switch is not where it is meant to be."""

from collections import deque
from collections.abc import Iterator
from math import hypot, isnan, log1p

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults.base import IDLE, NOT_LIVE, FaultSignature, FaultType
from buswarden.diagnosis.faults.disturbance import Disturbance, Quantity
from buswarden.diagnosis.faults.watch import Watch, is_gone
from buswarden.diagnosis.findings import Explanation, figure
from buswarden.diagnosis.health.row_error import RowError
from buswarden.diagnosis.health.surprise import Onset
from buswarden.diagnosis.rules.position import BY_RATINGS_ODDS, closed_odds
from buswarden.equipment.battery import protects_itself
from buswarden.network.arrays import median
from buswarden.network.circuit import LIVE, Circuit, Position, Terminal
from buswarden.network.wiring import BodyDiode, Contact, Dead, Gap

_PRIOR_ODDS, _POSITION_SENSOR_FAILED_TOO_ODDS = -0.5, -1.0
_SIDE_DIED_ODDS, _NOTHING_FELL_ODDS, _NOTHING_TO_CONDUCT_ODDS = 2.0, -6.0, -12.0
_SIZEABLE_SIGMAS, _LEVEL_SAMPLES, _RECALLED_SAMPLES = 30.0, 5, 12


def stuck(switch: Terminal, closed: bool, summary: str, weight: float) -> Explanation:
    kinds = StuckClosed.kinds if closed else StuckOpen.kinds
    return Explanation(kinds[0], switch.place, switch.unit.id, summary, None, weight)


class _Stuck(FaultType):
    critical = True

    def watch(self, scan: Scan, explanation: Explanation, onset: Onset | None) -> Watch:
        return _PositionWatch(self, scan, explanation, onset)

    def is_to_blame(self, scan: Scan, explanation: Explanation) -> bool:
        """Nothing says where a switch with no signals is meant to be."""
        port = scan.circuit.terminals[explanation.location].port
        return not port.operated or port.is_directional or not {"STATE", "CMD"}.isdisjoint(port.sensor_map)

    def _at(
        self, seen: Disturbance, index: int, row: int, error: float, weight: float, summary: str
    ) -> Explanation:
        switch = seen.circuit.switches[index]
        weight += _PRIOR_ODDS + _POSITION_SENSOR_FAILED_TOO_ODDS * seen.scan.signals.reports_position(index)
        sides = switch.bus, switch.line
        if all(seen.volts(node, row, error) < LIVE / 2 * seen.circuit.nominal[node] for node in sides):
            weight += _NOTHING_TO_CONDUCT_ODDS
        return stuck(switch, self.position == Position.CLOSED, summary, weight)._replace(row=row, error=error)


class StuckOpen(_Stuck):
    kinds, breaks, position = ("switch_stuck_open",), (Contact, BodyDiode), Position.OPEN

    def explain(self, seen: Disturbance, row: int, error: float, sigma: float) -> Iterator[Explanation]:
        index = seen.circuit.switch_index.get(seen.rows[row].location)
        if index is None or seen.scan.switches.unseen[index] or protects_itself(seen.circuit.switches[index]):
            return
        switch, weight = seen.circuit.switches[index], 0.0
        if current := seen.quantity({switch.current: 1.0}, row, error):
            weight += current.is_zero
            # When a feeder's current and its branch's have both stopped, the feeder accounts for more.
            if not switch.port.loads and not isnan(current.before) and current.is_zero > 0:
                weight += log1p(
                    abs(current.before) / (_SIZEABLE_SIGMAS * seen.scan.accuracy.typical[switch.current])
                )
        if current is None or isnan(current.before) or abs(current.before) < 4 * current.sigma:
            # With no current to stop, opening shows only as a side that has lost its voltage.
            node = switch.line if error > 0 else switch.bus
            lower = seen.quantity({node: 1.0}, row, error)
            if lower and lower.now < LIVE * seen.circuit.nominal[node]:
                weight += _SIDE_DIED_ODDS
            elif lower and lower.before - lower.now < abs(error) / 2:
                weight += _NOTHING_FELL_ODDS
        summary = f"{switch.place} should be closed, but {figure(abs(error))} V stands across it"
        yield self._at(seen, index, row, error, weight, summary)

    def stopped_loads(self, circuit: Circuit, explanation: Explanation) -> set[str]:
        line = circuit.terminals[explanation.location].line
        return {load.location for load in circuit.consumers if load.node == line}

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        for switch in point.circuit.switches:
            if (volts := point.thevenin.opened.get(switch.place)) is not None:
                flowing, errors = (
                    point.flows({switch.current: 1.0}),
                    {point.rows.at(Contact, switch.place): volts},
                )
                live = point.is_live(switch.bus) or point.is_live(switch.line)
                excuse = NOT_LIVE if not live else None if flowing else IDLE
                stops = flowing and point.is_known([switch.current])
                yield FaultSignature(self.kinds[0], switch.place, errors, stops_current=stops, excuse=excuse)


class StuckClosed(_Stuck):
    kinds, breaks, position = ("switch_stuck_closed",), (Gap, Dead), Position.CLOSED

    def explain(self, seen: Disturbance, row: int, error: float, sigma: float) -> Iterator[Explanation]:
        part, premises, label = seen.rows[row], seen.scan.config.premises, seen.scan.config.islands.label
        if part.law is Gap:
            index = seen.circuit.switch_index[part.location]
            suspects = [] if premises.unseen[index] or index in premises.stuck else [index]
            sign = f"{figure(abs(error))} A flows through it"
        else:
            # A section that should be dead is live: any open switch on its border may be the cause.
            inside = label[seen.circuit.switch_nodes] == label[part.node]
            on_border = (inside[:, 0] != inside[:, 1]) & (premises.positions == Position.OPEN)
            suspects = np.flatnonzero(on_border & (error > 0)).tolist()
            sign = f"the section behind it stands at {seen.spoken_volts(part.node)} V"
        for index in suspects:
            switch = seen.circuit.switches[index]
            weight = _no_drop(seen, switch, row, error)
            yield self._at(seen, index, row, error, weight, f"{switch.place} should be open, but {sign}")

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        label, dead_rows = point.scan.config.islands.label, point.rows.law(Dead).rows
        for switch in point.circuit.switches:
            if (amperes := point.thevenin.closed.get(place := switch.place)) is None:
                continue
            errors = {point.rows.at(Gap, place): -amperes}
            dark, fed = sorted((switch.bus, switch.line), key=point.is_live)
            if point.is_live(fed) and not point.is_live(dark):
                errors[int(dead_rows[(label == label[dark]).argmax()])] = float(point.state[fed])
            yield FaultSignature(
                self.kinds[0], place, errors, excuse=None if point.is_live(fed) else NOT_LIVE
            )


def _no_drop(seen: Disturbance, switch: Terminal, row: int, error: float) -> float:
    """Log-likelihood that the voltage across it is that of a closed switch."""
    across = seen.quantity({switch.bus: 1.0, switch.line: -1.0})
    if across is None or not across.firm:
        return 0.0
    current = seen.quantity({switch.current: 1.0}, row, error)
    drop = switch.port.resistance * (current.now if current else 0.0)
    return Quantity(across.now - drop, across.before, hypot(across.sigma, drop / 2), True).is_zero


class _PositionWatch(Watch):
    """It is repaired when it is seen in the position that it could not reach.

    In a mesh that position may show only as the sudden end of the fault's current or voltage.
    """

    def __init__(self, fault: FaultType, scan: Scan, explanation: Explanation, onset: Onset | None) -> None:
        super().__init__(fault, scan, explanation, onset)
        self._switch, closed = (
            scan.circuit.switch_index[explanation.location],
            fault.position == Position.CLOSED,
        )
        self._sign, self._scans = 1.0 if closed else -1.0, 0
        row = scan.rows.at(Gap if closed else Contact, explanation.location)
        self.error = RowError(row, onset and onset._replace(sudden=True))
        self._switchings: deque[float] = deque(maxlen=_RECALLED_SAMPLES)

    def is_repaired(self, scan: Scan, claimed: bool) -> bool:
        seen = self.error.is_due(scan) and self.error.observe(scan)
        self._scans += 1
        if scan.config.switched_at == scan.number:
            self._switchings.append(scan.time)
        odds = self._sign * closed_odds(scan, self._switch, 0.0)
        if self._scans <= priors.FEWEST_SAMPLES or odds > 0:
            return False
        return odds <= -BY_RATINGS_ODDS or claimed or (seen and self._has_just_ended(scan))

    def _has_just_ended(self, scan: Scan) -> bool:
        series, sides = (
            self.error.series[-_RECALLED_SAMPLES:],
            scan.circuit.switch_nodes[self._switch].tolist(),
        )
        earlier = series[: -priors.FEWEST_SAMPLES][:_LEVEL_SAMPLES]
        if earlier.size < priors.FEWEST_SAMPLES or (scan.shares(sides) < LIVE).any():
            return False
        level = median(earlier.error)
        if not is_gone(series, np.full(series.size, level), self.error):
            return False
        # Another switch that moved just then may have ended it instead.
        ended = series.time[np.abs(series.error) > abs(level) / 2].max()
        return not any(0 <= clock - ended <= 2.5 * scan.timebase.period for clock in self._switchings)
