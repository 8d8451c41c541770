"""A battery's voltage and current move together, which checks the meters that nothing else does."""

from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from math import hypot, sqrt
from statistics import fmean, stdev

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.estimation.slow.battery import BatteryState, Sample
from buswarden.diagnosis.findings import (
    Assessment,
    Explanation,
    Finding,
    OpenFaults,
    Patience,
    figure,
    observed,
)
from buswarden.equipment.battery import is_described, is_followed, is_regulated
from buswarden.network.arrays import entries
from buswarden.topology import Topology

CHECK, _PATIENCE = "battery meters", Patience(vet=1, clear=1)
_SIDE_SAMPLES = priors.FEWEST_SAMPLES + 1
_JUMP_SIGMAS, _LEAST_SHARE = 6.0, 0.005
_STILL_SHARE = 0.25
"""Of a jump: what may move before it, after it, and in the other meter."""
_MOST_RISE_RATIO, _RESISTANCE_ODDS = 5.0, -0.5


@dataclass
class _Jump:
    finding: Finding
    steps: int
    """How many samples of the resistance there were by then."""
    ohms: float


def checks(topology: Topology) -> list["_MeterCheck"]:
    units = [
        unit.id
        for unit in topology.units
        if is_followed(unit) and is_described(unit) and not is_regulated(unit)
    ]
    return [_MeterCheck(units)] if units else []


class _MeterCheck:
    """The voltage behind the resistance cannot jump. If it seems to, the meter that moved alone is wrong."""

    def __init__(self, units: list[str]) -> None:
        self._recent = {unit: deque[Sample](maxlen=2 * _SIDE_SAMPLES) for unit in units}
        self._jumps: dict[str, _Jump] = {}

    def assess(self, scan: Scan, faults: OpenFaults) -> Assessment:
        mine, present, healed = faults.of(CHECK), dict[str, Finding](), set[str]()
        for battery in scan.slow.batteries:
            if battery.unit.id not in self._recent:
                continue
            unit, found = battery.unit.id, self._jump(scan, battery)
            was_noisy = unit in mine and mine[unit].finding.leader.kind == "sensor_noise"
            if noisy := self._noise(scan, battery, was_noisy):
                present[unit] = noisy
            elif was_noisy:
                healed |= {unit} if len(self._recent[unit]) == 2 * _SIDE_SAMPLES else set()
            elif found and unit not in mine:
                self._jumps[unit], present[unit] = _Jump(found, battery.steps.count, battery.ohms), found
            elif found and _undoes(found, mine[unit].finding):
                healed.add(unit)
            elif unit in mine and (jump := self._jumps.get(unit)) and (apart := _told_apart(battery, jump)):
                present[unit] = apart
        # The network's own account of a meter needs no second.
        told = {it.fault["location"] for _, it in faults.vetted(other_than=CHECK)} if present else set()
        present = {unit: it for unit, it in present.items() if it.leader.location not in told}
        return Assessment(CHECK, _PATIENCE, present, (), mine.keys() - healed)

    def _noise(self, scan: Scan, battery: BatteryState, standing: bool) -> Finding | None:
        """The voltage goes to and fro by far more than any likely resistance makes of the current."""
        unit, row, recent = battery.unit.id, battery.terminals.rows[0], self._recent[battery.unit.id]
        if len(recent) < 2 * _SIDE_SAMPLES or row < 0 or not scan.config.wanted[row]:
            return None
        least = max(_JUMP_SIGMAS * battery.terminals.voltmeter.noise, _LEAST_SHARE * recent[-1].volts)
        if max(volts := [it.volts for it in recent]) - min(volts) <= least:
            return None
        most_ohms = _MOST_RISE_RATIO * battery.ohms
        steps = [
            (b.volts - a.volts) * (abs(b.volts - a.volts) > least + most_ohms * abs(b.amperes - a.amperes))
            for a, b in pairwise(recent)
        ]
        # Near full or empty it does move by itself, but turns only when the current does.
        count, turns = sum(map(bool, steps)), sum(a * b < 0 for a, b in pairwise(steps))
        is_noisy = count > 0 if standing else count >= _SIDE_SAMPLES and turns > 1
        if not (is_noisy and battery.ohms_when_new()):
            return None
        name, sigma = scan.rows[row].location, stdev(volts)
        summary = f"{name} has {figure(sigma)} V of noise, which the current of {unit} does not explain"
        return _finding(
            battery, [Explanation("sensor_noise", name, unit, summary, sigma)], scan.time, sigma, least
        )

    def _jump(self, scan: Scan, battery: BatteryState) -> Finding | None:
        recent, now = self._recent[battery.unit.id], battery.latest
        if now is None or (recent and recent[-1] is now):
            return None
        if recent and not 0 < now.time - recent[-1].time <= battery.longest_step:
            recent.clear()
        recent.append(now)
        if len(recent) < 2 * _SIDE_SAMPLES:
            return None
        meters, ohms = battery.terminals, battery.ohms
        first, second, least = recent[_SIDE_SAMPLES - 1], recent[_SIDE_SAMPLES], _LEAST_SHARE * now.volts
        if (step := abs(second.volts - first.volts + ohms * (second.amperes - first.amperes))) < least:
            return None
        noise = hypot(meters.voltmeter.noise, ohms * meters.ammeter.noise)
        if step < (least := max(_JUMP_SIGMAS * noise * sqrt(2 / _SIDE_SAMPLES), least)):
            return None
        inner = [sample.volts + ohms * sample.amperes for sample in recent]
        before, after = inner[:_SIDE_SAMPLES], inner[_SIDE_SAMPLES:]
        jump = fmean(after) - fmean(before)
        if abs(jump) < least or max(max(it) - min(it) for it in (before, after)) > max(
            _STILL_SHARE * abs(jump), min(4 * noise, abs(jump) / 2)
        ):
            return None
        samples = list(recent)
        volts = fmean(it.volts for it in samples[_SIDE_SAMPLES:]) - fmean(
            it.volts for it in samples[:_SIDE_SAMPLES]
        )
        explanations = _explanations(scan, battery, volts, jump)
        return (
            _finding(battery, explanations, samples[_SIDE_SAMPLES].time, jump, least)
            if explanations
            else None
        )


def _finding(
    battery: BatteryState, explanations: list[Explanation], time: float, size: float, least: float
) -> Finding:
    claim = f"Failed the check that the voltage of {battery.unit.id} follows from its current"
    return Finding(
        explanations, time, [observed(claim, battery.terminals.channels, size, least)], yields=True
    )


def _explanations(scan: Scan, battery: BatteryState, volts: float, jump: float) -> list[Explanation]:
    """`volts` of the jump were the voltmeter's."""
    (voltmeter, ammeter, *others), unit, ohms = battery.terminals.rows, battery.unit.id, battery.ohms
    if abs(jump - volts) < _STILL_SHARE * abs(jump):
        row, error, symbol, other = voltmeter, jump, "V", "current"
    elif abs(volts) < _STILL_SHARE * abs(jump) and not others and battery.ohms_when_new():
        row, error, symbol, other = ammeter, (jump - volts) / ohms, "A", "voltage"
    else:
        return []
    if row < 0 or not scan.config.wanted[row] or _is_checked_exactly(scan, row):
        return []
    name = scan.rows[row].location
    summary = f"{name} jumped by {figure(error)} {symbol}, and the {other} of {unit} did not change with it"
    found = [Explanation("sensor_bias", name, unit, summary, error)]
    amperes = battery.latest.amperes if battery.latest else 0.0
    if row == voltmeter and amperes and 0 < -jump / amperes < _MOST_RISE_RATIO * ohms:
        risen = ohms - jump / amperes
        summary = f"The internal resistance of {unit} jumped from {figure(ohms)} Ω to {figure(risen)} Ω"
        found.append(Explanation("battery_resistance", unit, unit, summary, risen, _RESISTANCE_ODDS))
    return found


def _is_checked_exactly(scan: Scan, row: int) -> bool:
    """A relation that rests on a rating may be too vague to show the jump."""
    relations = (
        entries(scan.relations.matrix, it)[0] for it in entries(scan.relations.by_row, row)[0].tolist()
    )
    return any(not scan.rows.rated[terms].any() for terms in relations)


def _undoes(new: Finding, old: Finding) -> bool:
    """Whether the meter has jumped back, or the resistance."""
    back, away = new.explanations[0], old.explanations[0]
    near = abs((back.size or 0.0) + (away.size or 0.0)) < abs(away.size or 0.0) / 2
    return back.location == away.location and near


def _told_apart(battery: BatteryState, jump: _Jump) -> Finding | None:
    """The next change of current tells a risen resistance from a biased voltmeter."""
    if len(jump.finding.explanations) < 2 or battery.steps.count == jump.steps:
        return None
    (meter, resistance), since = jump.finding.explanations, battery.steps.count - jump.steps
    between = (jump.ohms + (resistance.size or 0.0)) / 2
    votes = sum(1 if ohms > between else -1 for ohms in battery.steps.recent[-since:])
    if votes <= -priors.FEWEST_SAMPLES:
        return jump.finding._replace(explanations=[meter])
    return jump.finding._replace(
        explanations=[meter, resistance._replace(weight=_RESISTANCE_ODDS + 2 * votes)]
    )
