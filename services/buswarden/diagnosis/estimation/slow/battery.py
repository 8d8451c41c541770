"""One battery: volts = open-circuit volts - resistance * amperes, each side with its own slow course."""

from dataclasses import dataclass
from math import exp, hypot, inf, isnan, nan, sqrt
from statistics import median
from typing import Any, NamedTuple

from buswarden.diagnosis.estimation.slow.charge import UNPROVEN_CAPACITY_SHARE, Belief, Interval
from buswarden.diagnosis.estimation.slow.charge_counter import ChargeCounter
from buswarden.diagnosis.estimation.slow.charge_filter import ChargeFilter
from buswarden.diagnosis.estimation.slow.resistance import STEP_SIGMAS, StepResistance
from buswarden.diagnosis.estimation.slow.terminals import Terminals
from buswarden.diagnosis.timebase import Timebase
from buswarden.equipment import battery as laws
from buswarden.network.network import Network
from buswarden.topology.parts import Unit

REGULATED_SECONDS, _CHARGE_SECONDS = 60.0, 20.0
"""Between looks at a battery behind a regulator, and between corrections of any other's charge."""
_USUAL_SAG_SHARE = 0.03
"""Of its voltage, at the current that empties it in an hour. It stands in until the resistance is known."""
_RELAXATION_SECONDS = 30.0
_NEARLY_EMPTY_SHARE, _NEARLY_FULL_SHARE = 0.15, 0.95
"""Beyond them, any cell's voltage runs away by itself as it is discharged, or charged."""
_MEASURED_SHARE = 0.05
_SAME_WARMTH_SECONDS, _MOST_COMMON_RATIO = 1800.0, 2.5


class Sample(NamedTuple):
    time: float
    volts: float
    amperes: float


@dataclass
class Past:
    time: float = nan
    """Of the last sample that was counted."""
    amperes: float = 0.0
    most_amperes: float = 0.0
    stepped_at: float = nan
    common: float = 1.0
    first_capacity: float | None = None
    first_temperature: float = nan
    temperature: float = nan


class BatteryState:
    def __init__(self, network: Network, timebase: Timebase, unit: Unit) -> None:
        self.unit, self.terminals, self.regulated = unit, Terminals(network, unit), laws.is_regulated(unit)
        self.thermometer, self.charge_gauge = (_gauge(network, unit, it) for it in ("temperature", "charge"))
        spacing = timebase.period * timebase.stride
        self.longest_step = 3.5 * spacing
        self._longest_gap = 3.5 * max(spacing, REGULATED_SECONDS if self.regulated else _CHARGE_SECONDS)
        self._relaxed = 2 - exp(-spacing / _RELAXATION_SECONDS)
        self.neighbours: list[BatteryState] = []
        """The batteries of its section, itself included."""
        self.latest: Sample | None = None
        self._nominal = float(network.circuit.nominal[self.terminals.variables[0]])
        self.renew()

    def renew(self) -> None:
        """It has been replaced."""
        self.steps, self.past = StepResistance(), Past()
        self._charge: ChargeFilter | ChargeCounter = (
            ChargeFilter(self.unit, self.terminals, regulated=self.regulated)
            if self.unit.ocv or self.charge_gauge is not None
            else ChargeCounter(self.unit, self.terminals)
        )
        self.ohms = self._likely_ohms()
        self._seconds = self._drawn = self._variance = 0.0

    def resistance(self) -> Belief | None:
        declared = self.unit.resistance
        return self.steps.estimate() or ((declared, declared / 3) if declared else None)

    def charge(self) -> Belief | None:
        return self._charge.charge()

    def capacity(self) -> Belief | None:
        rated = self.unit.capacity
        return self._charge.capacity() or ((rated, UNPROVEN_CAPACITY_SHARE * rated) if rated else None)

    def ohms_when_new(self) -> float | None:
        """As its sampling shows them: a step that is seen late includes some relaxation."""
        declared, learnt = self.unit.resistance, self.steps.when_new
        if not declared:
            return learnt
        return min(max(learnt or inf, declared), declared * self._relaxed)

    def neighbours_factors(self, time: float) -> list[float]:
        """Their resistances at about that time, each over its own when new."""
        return [
            max(median(it.steps.recent[-3:]), median(it.steps.recent)) / new
            for it in self.neighbours
            if it is not self
            and abs(time - it.past.stepped_at) < _SAME_WARMTH_SECONDS
            and (new := it.ohms_when_new())
        ]

    def observe(self, now: Sample, temperature: float, gauge: float, *, trusted: bool, smooth: bool) -> bool:
        """Returns whether an estimate has moved. Without trust in its meters, the charge is not followed."""
        last, past, self.latest = self.latest, self.past, now
        if not isnan(temperature):
            past.temperature = temperature
            past.first_temperature = temperature if isnan(past.first_temperature) else past.first_temperature
        samples = self.steps.count
        if last and smooth and not self.regulated and 0 < now.time - last.time <= self.longest_step:
            self._step(last, now)
        return (trusted and self._count(now, gauge)) or self.steps.count > samples

    def _likely_ohms(self) -> float:
        known, past = self.steps.estimate(), self.past
        amperes = self.unit.capacity or max(past.most_amperes, 100 * self.terminals.ammeter.noise)
        return (
            (known and known[0])
            or self.unit.resistance
            or self.unit.droop
            or _USUAL_SAG_SHARE * self._nominal / amperes
        )

    def _step(self, last: Sample, now: Sample) -> None:
        meters, change = self.terminals, now.amperes - last.amperes
        if abs(change) < STEP_SIGMAS * sqrt(2) * meters.ammeter.noise:
            return
        if (charge := self.charge()) and (
            charge[0] + charge[1] < _NEARLY_EMPTY_SHARE
            or (charge[0] > _NEARLY_FULL_SHARE and min(last.amperes, now.amperes) < 0)
        ):
            return
        noise = sqrt(2) * meters.voltmeter.noise
        if (ohms := self.steps.pool(now.volts - last.volts, change, noise, self.ohms)) is not None:
            self.steps.add(ohms, self._common_factor(now.time))
            self.ohms, self.past.stepped_at = self._likely_ohms(), now.time

    def _common_factor(self, time: float) -> float:
        """With no thermometer, what most batteries of a section do together is put down to temperature."""
        if self.thermometer is None and len(factors := self.neighbours_factors(time)) > 1:
            self.past.common = min(max(median(factors), 1 / _MOST_COMMON_RATIO), _MOST_COMMON_RATIO)
        return self.past.common

    def _count(self, now: Sample, gauge: float) -> bool:
        past = self.past
        past.most_amperes = max(past.most_amperes, abs(now.amperes))
        seconds = now.time - past.time
        gap = not 0 <= seconds <= self._longest_gap
        if gap:
            unseen = past.most_amperes * seconds / 3600 / 2 if seconds > 0 else inf
            self._drawn, self._variance = 0.0, min(unseen, 1e9) ** 2
        else:
            self._seconds += seconds
            self._drawn += (now.amperes + past.amperes) * seconds / 7200
            # The current changed at some moment between the two samples.
            self._variance += (
                hypot(now.amperes - past.amperes, self.terminals.ammeter.noise) * seconds / 3600
            ) ** 2 / 12
        past.time, past.amperes = now.time, now.amperes
        if gap or self._seconds >= _CHARGE_SECONDS:
            counted = self._seconds, self._drawn, sqrt(self._variance), gap
            self._charge.update(Interval(*counted, now.volts, now.amperes, self.ohms, gauge))
            self._seconds = self._drawn = self._variance = 0.0
            if past.first_capacity is None and (it := self.capacity()) and it[1] < _MEASURED_SHARE * it[0]:
                past.first_capacity = it[0]
        return not self._seconds

    def save(self) -> dict[str, Any]:
        return {"past": vars(self.past), "steps": vars(self.steps), "charge": vars(self._charge.memory)}

    def load(self, saved: dict[str, Any]) -> None:
        self.past, self.steps = Past(**saved["past"]), StepResistance(**saved["steps"])
        self._charge.recall(saved["charge"])
        self.ohms = self._likely_ohms()


def _gauge(network: Network, unit: Unit, quantity: str) -> int | None:
    return next(
        (network.topology.channel_index[it.name] for it in unit.gauges if it.quantity == quantity), None
    )
