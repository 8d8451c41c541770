"""The kinds of fault, one module each: prior, signature, sizes, recovery and wording."""

from buswarden.diagnosis import priors
from buswarden.diagnosis.faults import (
    battery_offline,
    battery_wear,
    cells,
    converter_efficiency,
    converter_failure,
    data_link,
    diode,
    habits,
    leak,
    limit,
    line_resistance,
    load,
    mismatch,
    sensor,
    short_circuit,
    source_degraded,
    source_failure,
    switch,
    unexplained,
)
from buswarden.diagnosis.faults.base import FaultType
from buswarden.diagnosis.faults.disturbance import Course, Disturbance, Hypothesis
from buswarden.diagnosis.findings import Explanation
from buswarden.messages.events import FaultKind

FAULT_TYPES: tuple[FaultType, ...] = (
    sensor.FaultySensor(),
    habits.Saturation(),
    habits.Magnitude(),
    leak.Leak(),
    switch.StuckOpen(),
    switch.StuckClosed(),
    line_resistance.LineResistance(),
    diode.DiodeOpen(),
    diode.DiodeShort(),
    converter_efficiency.LostEfficiency(),
    converter_failure.ConverterFailure(),
    source_failure.SourceFailure(),
    source_degraded.SourceDegraded(),
    battery_wear.BatteryWear(),
    battery_offline.BatteryOffline(),
    cells.CellFault(),
    load.LoadFailure(),
    load.LoadChange(),
    short_circuit.ShortCircuit(),
    data_link.DataLink(),
    limit.LimitBreach(),
    mismatch.Mismatch(),
    unexplained.Unexplained(),
)
"""Their checks run in this order."""
_BY_KIND = {kind: fault for fault in FAULT_TYPES for kind in fault.kinds}
_ONLY_REPORTED = FaultType()


def type_of(kind: FaultKind) -> FaultType:
    """Unit monitors report some kinds that the network knows nothing of."""
    return _BY_KIND.get(kind, _ONLY_REPORTED)


def explain(seen: Disturbance, hypothesis: Hypothesis, error: float, sigma: float) -> list[Explanation]:
    """Everything that it can mean when a row is off on this course."""
    (row, *others), course, seen = hypothesis.rows, hypothesis.course, seen.under(hypothesis)
    if others:
        return [sensor.of_shared_reference(seen, row, others, error, sigma)]
    able = (it for it in FAULT_TYPES if issubclass(seen.rows[row].law, it.breaks) and course in it.courses)
    # Only a sensor's error can swing both ways.
    if row >= seen.rows.sensor_count and course is Course.ERRATIC and (seen.shape < -1 / 2).any():
        able = (it for it in able if isinstance(it, unexplained.Unexplained | mismatch.Mismatch))
    odds = priors.UNSTEADY_ODDS * (course.is_erratic or course is Course.RAMP) - hypothesis.cost
    odds += seen.odds_of_draws(row, error)
    found = (explanation for fault in able for explanation in fault.explain(seen, row, error, sigma))
    return [explanation._replace(weight=explanation.weight + odds) for explanation in found]
