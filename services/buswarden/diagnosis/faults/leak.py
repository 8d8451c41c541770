"""Current finds a way to ground that is too poor to trip anything."""

from collections.abc import Iterator

from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults.base import NOT_LIVE, FaultSignature, FaultType
from buswarden.diagnosis.faults.disturbance import Disturbance, odds_beyond
from buswarden.diagnosis.findings import Explanation, figure
from buswarden.equipment.bus import BusBalance
from buswarden.messages.events import Evidence
from buswarden.network.wiring import LineBalance

_ON_A_LINE_ODDS, _ON_A_BAR_ODDS, _CREEPING_ODDS = -0.3, -1.5, -1.5
_LEAST_VOLTAGE_SHARE = 0.15


class Leak(FaultType):
    """Its size is the resistance to ground."""

    kinds, breaks = ("high_impedance_short",), (LineBalance, BusBalance)
    critical = follows_voltage = True

    def explain(self, seen: Disturbance, row: int, error: float, sigma: float) -> Iterator[Explanation]:
        place = seen.rows[row]
        volts = seen.volts(place.node)
        if error <= 0 or volts < _LEAST_VOLTAGE_SHARE * seen.circuit.nominal[place.node]:
            return
        if place.law is BusBalance:
            prior, path = _ON_A_BAR_ODDS, f"enters {place.location} and leaves by none of its ports"
        else:
            line = seen.circuit.line_named[place.location]
            flow = seen.quantity({line.first.current: 1.0, line.second.current: -1.0})
            start, end = (line.second, line.first) if flow and flow.now < 0 else (line.first, line.second)
            prior, path = _ON_A_LINE_ODDS, f"leaves {start.place} and does not arrive at {end.place}"
        weight = prior + _CREEPING_ODDS * (not seen.sudden) + seen.as_predicted(row, error, leaks=True)
        # No leak takes more than the supplies give.
        weight += odds_beyond(error - 3 * sigma, 1.2 * seen.most_amperes(place.node))
        yield self.on(seen, row, error, weight, f"{figure(error)} A {path}", volts / error)._replace(
            heat=volts * error
        )

    def strength(self, scan: Scan, explanation: Explanation) -> float:
        return _nominal(scan, explanation) / explanation.size if explanation.size else explanation.error

    def resized(self, scan: Scan, explanation: Explanation, strength: float) -> Explanation:
        if strength <= 0 or not explanation.size:
            return explanation
        ohms = _nominal(scan, explanation) / strength
        return explanation._replace(
            size=ohms, heat=explanation.heat and explanation.heat * explanation.size / ohms
        )

    def extent(self, size: float, evidence: list[Evidence]) -> float:
        return 1 / size

    def keeps_its_size(self, explanation: Explanation) -> bool:
        return True

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        """The magnitude is the conductance to ground."""
        for row, part in enumerate(point.rows.items):
            if part.law in self.breaks:
                errors = {row: float(point.state[part.node])} if point.is_live(part.node) else {}
                excuse = None if errors else NOT_LIVE
                most = point.most_amperes(part.node) / point.circuit.nominal[part.node]
                yield FaultSignature(
                    self.kinds[0], part.location, errors, most, "ohm", lambda g: 1 / g, excuse=excuse
                )


def _nominal(scan: Scan, explanation: Explanation) -> float:
    return float(scan.circuit.nominal[scan.rows[explanation.row or 0].node])
