"""A load with a tolerance draws nothing, or something else than it should."""

from collections.abc import Iterator
from math import hypot

from buswarden.diagnosis.bank.scene import Scene
from buswarden.diagnosis.model.equipment import LIVE
from buswarden.diagnosis.verdicts.findings import Explanation, figure
from buswarden.network.ratings import conductance

_FAILURE, _CHANGE = 2.5, 0.3
_GAUGE_AGREES, _GAUGE_DISAGREES = 3.0, -2.0


def failed_or_changed(scene: Scene, row: int, error: float, sigma: float) -> Iterator[Explanation]:
    load = scene.rows.loads[row]
    volts = scene.volts(load.node)
    if volts < LIVE * scene.circuit.nominal[load.node]:
        return
    rated = conductance(load.spec, volts) * volts
    spread = hypot(sigma, rated * max((load.spec.tolerance or 0.0) / 2, 0.08))
    seems_off = scene.witnesses.load_seems_off(load.location)
    gauge = 0.0 if seems_off is None else _GAUGE_AGREES if seems_off else _GAUGE_DISAGREES
    if error < 0:
        weight = _FAILURE + gauge - min(((rated + error) / spread) ** 2 / 2, 40.0) - 3 * (not scene.sudden)
        summary = f"{load.location} has {figure(volts)} V and draws nothing"
        yield Explanation("load_failure", load.location, load.unit, summary, None, weight, row, error)
    if rated + error > -2 * spread:
        change = error / rated if rated else None
        summary = changed(load.location, error)
        yield Explanation(
            "load_change", load.location, load.unit, summary, change, _CHANGE + gauge / 2, row, error
        )


def changed(location: str, error: float) -> str:
    return f"{location} draws {figure(abs(error))} A {'more' if error > 0 else 'less'} than it should"
