"""Alarms from the lower layers: each is a hypothesis, to be vetted or dismissed."""

from collections.abc import Sequence
from math import log

from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults.short_circuit import ShortCircuit
from buswarden.diagnosis.findings import (
    NOTHING,
    Assessment,
    Explanation,
    Finding,
    OpenFaults,
    Patience,
    observed,
)
from buswarden.messages.wire import Alarm
from buswarden.network.circuit import Circuit

_CHECK, _MONITORS = "alarm", "monitor"
_EXTRA_SCANS_TO_CONFIRM = 3
# After a restart, a unit's standing alarms take a moment to arrive again.
_HEARD_AGAIN_SECONDS = 10.0


class AlarmCheck:
    """What the network could show must be borne out by it, or is dismissed.

    A finding of the same kind and place takes over the alarm's id. What only a unit monitor can see
    is vetted once it stands.
    """

    def __init__(self, circuit: Circuit) -> None:
        self._switches = circuit.switch_index
        self._standing: dict[str, tuple[str, Alarm]] = {}
        self._heard: set[str] = set()
        self._raised_in: dict[str, int] = {}

    def report(self, unit: str, alarms: Sequence[Alarm]) -> None:
        self._heard.add(unit)
        self._standing = {name: it for name, it in self._standing.items() if it[0] != unit}
        self._standing |= {f"{unit} {alarm.kind} {alarm.location}": (unit, alarm) for alarm in alarms}

    def breakers(self) -> list[int]:
        """Those said to have tripped."""
        shorts = (alarm.location for _, alarm in self._standing.values() if alarm.kind in ShortCircuit.kinds)
        return [self._switches[location] for location in shorts if location in self._switches]

    def suspicions(self, scan: Scan, faults: OpenFaults) -> Assessment:
        """Ask before the other checks, so that a fault is credited to the layer that saw it first."""
        if not (self._standing or self._raised_in):
            return NOTHING
        standing = {name: it for name, it in self._standing.items() if it[1].layer != "monitor"}
        new = {name: it for name, it in standing.items() if name not in self._raised_in}
        self._raised_in = {name: self._raised_in.get(name, scan.number) for name in standing}
        present = {name: _finding(*it) for name, it in new.items() if not faults.name(it[1].location)}
        patience = scan.timebase.scans_for(scan.timebase.scans_to_vet) + _EXTRA_SCANS_TO_CONFIRM
        waiting = {name for name, raised in self._raised_in.items() if scan.number - raised < patience}
        return Assessment(_CHECK, Patience(clear=1), present, undecided=waiting)

    def assess(self, scan: Scan, faults: OpenFaults) -> Assessment:
        """The monitors' alarms."""
        if not (self._standing or faults):
            return NOTHING
        mine, known = (
            faults.of(_MONITORS),
            {(it.fault["kind"], it.fault["location"]) for _, it in faults.vetted(_MONITORS)},
        )
        present = {
            name: _finding(unit, alarm)
            for name, (unit, alarm) in self._standing.items()
            if alarm.layer == "monitor" and (alarm.kind, alarm.location) not in known
        }
        # An alarm that takes the place of another at the same spot is that one, renamed.
        gone = {it.fault["location"]: name for name, it in mine.items() if name not in self._standing}
        new = (
            (gone.pop(self._standing[name][1].location, ""), name)
            for name in sorted(present.keys() - mine.keys())
        )
        takes_over = [((_MONITORS, old), name) for old, name in new if old]
        just_started = scan.clock <= scan.timebase.stretched(_HEARD_AGAIN_SECONDS)
        unheard = {name for name, it in mine.items() if just_started and it.fault["unit"] not in self._heard}
        return Assessment(_MONITORS, Patience(vet=2, clear=1), present, (), unheard, takes_over)


def _finding(unit: str, alarm: Alarm) -> Finding:
    rest = max(1 - sum(other["confidence"] for other in alarm.alternatives), 1e-6)
    summary = alarm.summary or f"{unit} reports {alarm.kind.replace('_', ' ')} at {alarm.location}"
    explanations = [Explanation(alarm.kind, alarm.location, unit, summary, alarm.size, log(rest))]
    for other in alarm.alternatives:
        weight = log(min(max(other["confidence"], 1e-6), rest))
        explanations.append(Explanation(other["kind"], other["location"], unit, summary, None, weight))
    evidence = observed(f"Alarm from the {alarm.layer} layer of {unit}", [])
    return Finding(
        explanations, alarm.since, [evidence], alarm.layer, alarm.severity, alarm.advice, yields=True
    )
