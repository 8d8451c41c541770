"""Current finds a way to ground that is too poor to trip anything."""

from collections.abc import Iterator

from buswarden.diagnosis.bank.scene import Scene
from buswarden.diagnosis.verdicts.findings import Explanation, figure
from buswarden.network.laws import Law

_ON_A_LINE, _ON_A_BAR, _CREEPING = -0.3, -1.5, -1.5
_LEAST_VOLTAGE = 0.15


def to_ground(scene: Scene, row: int, error: float, sigma: float) -> Iterator[Explanation]:
    place = scene.rows[row]
    volts = scene.volts(place.node)
    if error <= 0 or volts < _LEAST_VOLTAGE * scene.circuit.nominal[place.node]:
        return
    if place.law == Law.BAR_BALANCE:
        prior, summary = (
            _ON_A_BAR,
            f"{figure(error)} A enters {place.location} and leaves by none of its ports",
        )
    else:
        line = scene.circuit.line_named[place.location]
        flow = scene.quantity({line.first.current: 1.0, line.second.current: -1.0})
        start, end = (line.second, line.first) if flow and flow.now < 0 else (line.first, line.second)
        prior, summary = (
            _ON_A_LINE,
            f"{figure(error)} A leaves {start.place} and does not arrive at {end.place}",
        )
    weight = prior + _CREEPING * (not scene.sudden)
    yield Explanation(
        "high_impedance_short", place.location, place.unit, summary, volts / error, weight, row, error
    )
