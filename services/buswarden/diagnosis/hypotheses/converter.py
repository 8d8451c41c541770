"""A converter takes more than its output needs."""

from collections.abc import Iterator

from buswarden.diagnosis.bank.scene import Scene
from buswarden.diagnosis.verdicts.findings import Explanation

_PRIOR = -0.3


def lossy(scene: Scene, row: int, error: float, sigma: float) -> Iterator[Explanation]:
    unit = scene.circuit.topology.unit_by_id[scene.rows[row].unit]
    intake, output = scene.circuit.input_of(unit), scene.circuit.outputs_of(unit)[0]
    taken = scene.quantity({intake.current: -1.0}, row, error)
    given = scene.quantity({output.current: 1.0}, row, error)
    if error > 0 and taken and given and (watts := taken.now * scene.volts(intake.bus)) > 0:
        efficiency = max(given.now * scene.volts(output.bus) / watts, 0.0)
        yield Explanation(
            "converter_efficiency",
            unit.id,
            unit.id,
            wasteful(unit.id, efficiency),
            efficiency,
            _PRIOR,
            row,
            error,
        )


def wasteful(unit: str, efficiency: float) -> str:
    return f"{unit} gives out only {efficiency:.0%} of the power that it takes"
