"""A supply or converter does not hold the voltage that it must."""

from collections.abc import Iterator

from buswarden.diagnosis.bank.scene import Scene
from buswarden.diagnosis.verdicts.findings import Explanation, figure
from buswarden.messages.events import FaultKind

_TOO_LOW, _TOO_HIGH = -0.3, -1.0


def off_set_point(scene: Scene, row: int, error: float, sigma: float) -> Iterator[Explanation]:
    unit = scene.circuit.topology.unit_by_id[scene.rows[row].unit]
    kind: FaultKind = "source_failure" if unit.is_supply else "converter_failure"
    weight = _TOO_HIGH if error > 0 else _TOO_LOW
    given = scene.quantity({port.current: 1.0 for port in scene.circuit.outputs_of(unit)})
    if given and error < 0:
        weight += max(given.is_zero, 0.0)
    volts = scene.volts(scene.rows[row].node)
    summary = f"{unit.id} stands at {figure(volts)} V where it should hold {figure(unit.voltage or 0.0)} V"
    yield Explanation(kind, unit.id, unit.id, summary, None, weight, row, error)
