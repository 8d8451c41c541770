"""A switch is not where its signals say."""

from collections.abc import Iterator
from math import hypot, isnan, log1p

import numpy as np

from buswarden.diagnosis.bank.scene import Quantity, Scene
from buswarden.diagnosis.model.equipment import LIVE
from buswarden.diagnosis.verdicts.findings import Explanation, figure
from buswarden.network.circuit import Position, Terminal
from buswarden.network.rows import AMPERES

_PRIOR = -0.5
_POSITION_SENSOR_TOO = -1.0
"""A sensor of the real position would have to have failed as well."""
_SIZEABLE_SIGMAS = 30.0
_NOTHING_FELL, _NOTHING_TO_CONDUCT = -6.0, -12.0


def silent_prior(scene: Scene, switch: int) -> float:
    return _PRIOR + _POSITION_SENSOR_TOO * scene.witnesses.reports_position(switch)


def stuck_open(scene: Scene, row: int, error: float, sigma: float) -> Iterator[Explanation]:
    if (index := scene.circuit.switch_index.get(scene.rows[row].location)) is None or scene.model.unseen[
        index
    ]:
        return
    switch, weight = scene.circuit.switches[index], silent_prior(scene, index)
    current = scene.quantity({switch.current: 1.0}, row, error)
    if current:
        weight += current.is_zero + _upstream_credit(scene, switch, current)
    weight += _NOTHING_TO_CONDUCT * _is_dark(scene, switch, row, error)
    if current is None or isnan(current.before) or abs(current.before) < 4 * current.sigma:
        # With no current to stop, opening shows only as a side that has lost its voltage.
        node = switch.line if error > 0 else switch.bus
        lower = scene.quantity({node: 1.0}, row, error)
        if lower and lower.now < LIVE * scene.circuit.nominal[node]:
            weight += 2
        elif lower and lower.before - lower.now < abs(error) / 2:
            weight += _NOTHING_FELL
    summary = f"{switch.place} should be closed, but {figure(abs(error))} V stands across it"
    yield Explanation("switch_stuck_open", switch.place, switch.unit.id, summary, None, weight, row, error)


def conducting(scene: Scene, row: int, error: float, sigma: float) -> Iterator[Explanation]:
    index = scene.circuit.switch_index[scene.rows[row].location]
    if scene.model.unseen[index] or index in scene.model.stuck:
        return
    switch = scene.circuit.switches[index]
    summary = f"{switch.place} should be open, but {figure(abs(error))} A flows through it"
    yield _stuck_closed(scene, index, row, error, summary)


def energising(scene: Scene, row: int, error: float, sigma: float) -> Iterator[Explanation]:
    """A section that should be dead is live: any open switch on its border may be the cause."""
    label, node = scene.model.islands.label, scene.rows[row].node
    sides = label[scene.circuit.switch_nodes] == label[node]
    on_border = (sides[:, 0] != sides[:, 1]) & (scene.model.positions == Position.OPEN)
    for index in np.flatnonzero(on_border).tolist():
        place = scene.circuit.switches[index].place
        summary = f"{place} should be open, but the section behind it stands at {figure(scene.volts(node))} V"
        if error > 0:
            yield _stuck_closed(scene, index, row, error, summary)


def _stuck_closed(scene: Scene, index: int, row: int, error: float, summary: str) -> Explanation:
    switch, weight = scene.circuit.switches[index], silent_prior(scene, index)
    if across := _across(scene, switch, row, error):
        weight += across.is_zero
    weight += _NOTHING_TO_CONDUCT * _is_dark(scene, switch, row, error)
    return Explanation("switch_stuck_closed", switch.place, switch.unit.id, summary, None, weight, row, error)


def _upstream_credit(scene: Scene, switch: Terminal, current: Quantity) -> float:
    """When a feeder's current and its branch's have both stopped, the feeder accounts for more."""
    if switch.port.loads or isnan(current.before) or current.is_zero <= 0:
        return 0.0
    return log1p(abs(current.before) / (_SIZEABLE_SIGMAS * scene.rows.typical_noise[AMPERES]))


def _is_dark(scene: Scene, switch: Terminal, row: int, error: float) -> bool:
    return all(
        scene.volts(node, row, error) < LIVE / 2 * scene.circuit.nominal[node]
        for node in (switch.bus, switch.line)
    )


def _across(scene: Scene, switch: Terminal, row: int, error: float) -> Quantity | None:
    across = scene.quantity({switch.bus: 1.0, switch.line: -1.0})
    if across is None or not across.firm:
        return None
    current = scene.quantity({switch.current: 1.0}, row, error)
    drop = switch.port.resistance * (current.now if current else 0.0)
    return Quantity(across.now - drop, across.before, hypot(across.sigma, drop / 2), True)
