"""A load with a tolerance draws nothing, or something else than it should."""

from collections.abc import Iterator
from math import hypot, inf

from buswarden.diagnosis.bank.scene import Quantity, Scene
from buswarden.diagnosis.model.equipment import LIVE
from buswarden.diagnosis.verdicts.findings import Explanation, figure
from buswarden.network.ratings import conductance

_FAILURE, _CHANGE, _CREEPING_TO_NOTHING = -0.5, 2.3, -3.0
_GAUGE_SHOWS_IT_RUNNING = -1.0


def failed_or_changed(scene: Scene, row: int, error: float, sigma: float) -> Iterator[Explanation]:
    load = scene.rows.loads[row]
    volts = scene.volts(load.node)
    if volts < LIVE * scene.circuit.nominal[load.node]:
        return
    rated = conductance(load.spec, volts) * volts
    spread = hypot(sigma, rated * max((load.spec.tolerance or 0.0) / 2, 0.08))
    if error < 0:
        draw = Quantity(rated + error, rated, spread, False)
        weight = _FAILURE + draw.is_zero + _CREEPING_TO_NOTHING * (not scene.sudden)
        summary = f"{load.location} has {figure(volts)} V and draws nothing"
        yield Explanation("load_failure", load.location, load.unit, summary, None, weight, row, error)
    if rated + error > -2 * spread:
        weight = _CHANGE + _GAUGE_SHOWS_IT_RUNNING * (scene.witnesses.gauges_against(load.location, inf) < 0)
        change = error / rated if rated else None
        summary = changed(load.location, error)
        yield Explanation("load_change", load.location, load.unit, summary, change, weight, row, error)


def changed(location: str, error: float) -> str:
    return f"{location} draws {figure(abs(error))} A {'more' if error > 0 else 'less'} than it should"
