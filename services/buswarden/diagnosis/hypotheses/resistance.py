"""A line, or a contact at one of its ends, has gained resistance."""

from collections.abc import Iterator

from buswarden.diagnosis.bank.scene import Scene
from buswarden.diagnosis.verdicts.findings import Explanation, figure
from buswarden.network.circuit import Line

_OF_LINE, _OF_CONTACT, _BROKEN = -0.3, -2.0, -4.0
_DROP_NOT_MEASURED = -2.5
_FLOWING_SIGMAS = 3.0


def of_line(scene: Scene, row: int, error: float, sigma: float) -> Iterator[Explanation]:
    line = scene.circuit.line_named[scene.rows[row].location]
    yield from _added(scene, line, row, error, _OF_LINE)
    current = scene.quantity(scene.rows[row].through, row, error)
    if current and abs(current.now) <= _FLOWING_SIGMAS * current.sigma:
        name = line.connection.name
        summary = f"{name} is open: {figure(abs(error))} V stands across it and nothing flows"
        yield Explanation(
            "line_resistance", name, line.first.unit.id, summary, None, _BROKEN + current.is_zero, row, error
        )


def of_contact(scene: Scene, row: int, error: float, sigma: float) -> Iterator[Explanation]:
    if line := scene.circuit.line_at.get(scene.rows[row].location):
        yield from _added(scene, line, row, error, _OF_CONTACT)


def _added(scene: Scene, line: Line, row: int, error: float, prior: float) -> Iterator[Explanation]:
    current, name, unit = (
        scene.quantity(scene.rows[row].through, row, error),
        line.connection.name,
        line.first.unit.id,
    )
    summary = f"{scene.rows[row].location} drops {figure(abs(error))} V more than it should"
    prior += _DROP_NOT_MEASURED * bool(scene.relations.pivot[row])
    if current is None:
        yield Explanation("line_resistance", name, unit, summary, None, prior - 1, row, error)
    elif current.now * error > 0 and abs(current.now) > _FLOWING_SIGMAS * current.sigma:
        summary += f" at {figure(abs(current.now))} A"
        yield Explanation("line_resistance", name, unit, summary, error / current.now, prior, row, error)
