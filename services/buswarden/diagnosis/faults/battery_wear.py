"""A battery's resistance has risen, or its capacity has fallen."""

from collections.abc import Iterator, Mapping
from math import exp, isnan

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.estimation.slow.battery import BatteryState
from buswarden.diagnosis.estimation.slow.resistance import RECENT_SAMPLES
from buswarden.diagnosis.faults import battery_meters
from buswarden.diagnosis.faults.base import Check, FaultSignature, FaultType, WearReading
from buswarden.diagnosis.findings import (
    NOTHING,
    Assessment,
    Explanation,
    Finding,
    OpenFaults,
    Patience,
    figure,
    observed,
)
from buswarden.diagnosis.health.expectation import Deviation
from buswarden.diagnosis.timebase import Timebase
from buswarden.equipment.battery import is_followed, is_regulated
from buswarden.messages.events import Evidence, FaultKind
from buswarden.network.network import Network

_CHECK, _PATIENCE = "battery wear", Patience(vet=1, clear=1)
_RESISTANCE: FaultKind = "battery_resistance"
_CAPACITY: FaultKind = "battery_capacity"
_RISEN_RATIO, _APART_RATIO, _RECOVERED_SHARE = 1.6, 1.4, 0.8
"""To the resistance when new. Charge and current move it by a third, and each estimate is a tenth off."""
_END_OF_LIFE_SHARE, _KNOWN_SHARE = 0.8, 0.1
# For each degree colder, a cell's resistance rises and its capacity falls by up to these shares.
_COLD_RESISTANCE_SHARE, _COLD_CAPACITY_SHARE, _RATED_DEGREES = 0.04, 0.01, 25.0


class BatteryWear(FaultType):
    kinds = (_RESISTANCE, _CAPACITY)

    def check(self, network: Network, timebase: Timebase) -> Check | None:
        return _WearCheck() if any(map(is_followed, network.topology.units)) else None

    def wear(self, scan: Scan, deviations: Mapping[int, Deviation]) -> Iterator[WearReading]:
        for battery in scan.slow.batteries:
            unit, warmth = battery.unit, battery.past.temperature
            if (ohms := battery.steps.estimate()) and (new := battery.ohms_when_new()):
                yield WearReading(f"{unit.id}.RESISTANCE", ohms, new, new * _worn_ratio(battery), warmth)
            if (first := battery.past.first_capacity) and (held := battery.capacity()):
                yield WearReading(f"{unit.id}.CAPACITY", held, first, _least_capacity(battery), warmth)

    def extent(self, size: float, evidence: list[Evidence]) -> float:
        return abs(size - (evidence[0]["threshold"] or 0.0)) + size / priors.RECENT_SAMPLES

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        for unit in point.circuit.switchable:
            if unit.traits.stores and unit.ports:
                ports = point.circuit.ports_of(unit)
                known = point.is_known([ports[0].bus, *(port.current for port in ports)])
                unmetered = None if known else "no sensors give its voltage and current"
                hidden = "a regulator hides its cells"
                yield FaultSignature(
                    _RESISTANCE, unit.id, excuse=hidden if is_regulated(unit) else unmetered, by_rule=True
                )
                yield FaultSignature(
                    _CAPACITY, unit.id, excuse=unmetered if is_followed(unit) else hidden, by_rule=True
                )


class _WearCheck:
    """A fault stands until the estimate shows it gone, or it is marked repaired."""

    def assess(self, scan: Scan, faults: OpenFaults) -> Assessment:
        if scan.slow.batteries_at != scan.number:
            return NOTHING
        present, undecided, mine = dict[str, Finding](), set[str](), faults.of(_CHECK)
        for battery in scan.slow.batteries:
            unit = battery.unit.id
            verdicts = _resistance(battery, f"{_RESISTANCE} {unit}" in mine), _capacity(battery)
            for kind, verdict in zip((_RESISTANCE, _CAPACITY), verdicts, strict=True):
                if isinstance(verdict, Finding):
                    present[f"{kind} {unit}"] = verdict
                elif not verdict:
                    undecided.add(f"{kind} {unit}")
        jumps = [
            ((battery_meters.CHECK, name), key)
            for name, it in faults.of(battery_meters.CHECK).items()
            if (key := f"{_RESISTANCE} {name}") in present and len(it.finding.explanations) > 1
        ]
        return Assessment(_CHECK, _PATIENCE, present, (), undecided, jumps)


def _colder(battery: BatteryState, than: float) -> float:
    return 0.0 if isnan(degrees := than - battery.past.temperature) else min(max(degrees, 0.0), 60.0)


def _worn_ratio(battery: BatteryState) -> float:
    """Of the resistance at which it counts as worn, at this temperature, to that when new."""
    then = battery.past.first_temperature
    cold = _colder(battery, max(then, _RATED_DEGREES) if battery.unit.resistance else then)
    return _RISEN_RATIO * exp(_COLD_RESISTANCE_SHARE * cold)


def _ratio_beside_others(battery: BatteryState) -> float:
    """The same. One in parallel shows what charge and current do, and a thermometer what the cold may."""
    alone = _worn_ratio(battery)
    if battery.thermometer is None or not (others := battery.neighbours_factors(battery.past.stepped_at)):
        return alone
    colder = alone / min(map(_worn_ratio, battery.neighbours))
    return min(alone, max(_APART_RATIO * colder * max(others), 1 / _RECOVERED_SHARE))


def _least_capacity(battery: BatteryState) -> float:
    cold = 1 - _COLD_CAPACITY_SHARE * _colder(battery, min(battery.past.first_temperature, _RATED_DEGREES))
    new = battery.unit.capacity or battery.past.first_capacity or 0.0
    return (battery.unit.end_of_life or _END_OF_LIFE_SHARE) * new * cold


def _resistance(battery: BatteryState, standing: bool) -> Finding | bool:
    """True if it is seen healthy. Five of the seven samples must have risen."""
    samples, new = sorted(battery.steps.levelled), battery.ohms_when_new()
    if len(samples) < RECENT_SAMPLES or not new:
        return False
    # No limit is lower than this.
    if (not standing and samples[2] < new / _RECOVERED_SHARE) or not (now := battery.resistance()):
        return False
    limit = new * _ratio_beside_others(battery)
    if samples[2] < limit or samples[1] < _RECOVERED_SHARE * limit:
        # The cold may raise it, but need not.
        return samples[-2] < _RECOVERED_SHARE * limit * _RISEN_RATIO / _worn_ratio(battery)
    summary = f"has an internal resistance of {figure(now[0])} Ω, up from {figure(new)} Ω when new"
    return _finding(battery, _RESISTANCE, summary, now[0], limit * battery.past.common)


def _capacity(battery: BatteryState) -> Finding | bool:
    new, now = battery.unit.capacity or battery.past.first_capacity, battery.capacity()
    if not new or not now or now[1] > _KNOWN_SHARE * new:
        return False
    if now[0] + now[1] >= (least := _least_capacity(battery)):
        return now[0] - 2 * now[1] > (battery.unit.end_of_life or _END_OF_LIFE_SHARE) * new
    summary = f"holds {figure(now[0])} Ah, {now[0] / new:.0%} of the {figure(new)} Ah that it held when new"
    return _finding(battery, _CAPACITY, summary, now[0], least)


def _finding(battery: BatteryState, kind: FaultKind, summary: str, size: float, limit: float) -> Finding:
    unit, kept = battery.unit.id, kind.removeprefix("battery_")
    evidence = observed(
        f"Failed the check that {unit} keeps its {kept}", battery.terminals.channels, size, limit
    )
    time = battery.latest.time if battery.latest else battery.past.time
    return Finding([Explanation(kind, unit, unit, f"{unit} {summary}", size)], time, [evidence])
