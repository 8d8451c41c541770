"""What it can mean when a row is off. A kind of fault is one module: its signature, prior and wording.

Weights are logs of odds against a sensor fault that left no trace of its own onset.
"""

from collections.abc import Callable, Iterable

from buswarden.diagnosis.bank.scene import Scene
from buswarden.diagnosis.hypotheses import (
    converter,
    leak,
    load,
    resistance,
    sensor,
    source,
    switch,
    unexplained,
)
from buswarden.diagnosis.verdicts.findings import Explanation
from buswarden.network.laws import Law

Hypothesis = Callable[[Scene, int, float, float], Iterable[Explanation]]
"""From a scene, a row, its error and that error's sigma."""

_BY_LAW: dict[Law, tuple[Hypothesis, ...]] = {
    Law.SENSOR: (sensor.faulty,),
    Law.OHM: (resistance.of_line,),
    Law.CONTACT: (switch.stuck_open, resistance.of_contact),
    Law.LINE_BALANCE: (leak.to_ground,),
    Law.BAR_BALANCE: (leak.to_ground,),
    Law.GAP: (switch.conducting,),
    Law.DEAD: (switch.energising,),
    Law.LOAD: (load.failed_or_changed,),
    Law.SUPPLY: (source.off_set_point,),
    Law.POWER: (converter.lossy,),
}


def explain(scene: Scene, row: int, error: float, sigma: float) -> list[Explanation]:
    hypotheses = _BY_LAW.get(scene.rows[row].law, ())
    found = [explanation for hypothesis in hypotheses for explanation in hypothesis(scene, row, error, sigma)]
    return [*found, unexplained.at_row(scene.rows, row, error)]
