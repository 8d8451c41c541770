"""Alarms from the lower layers: each is a hypothesis, to be vetted or dismissed."""

from collections.abc import Sequence
from math import log

from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, Finding, observed
from buswarden.diagnosis.verdicts.ledger import Ledger
from buswarden.diagnosis.verdicts.persistence import Persistence, frames_to_vet
from buswarden.messages.wire import Alarm

_OWNER, _MONITORS = "alarm", "monitor"
_EXTRA_FRAMES_TO_CONFIRM = 3
# After a restart, a unit's standing alarms take a moment to arrive again.
_FRAMES_TO_HEAR_AGAIN = 10


class Reports:
    """What the network could show must be borne out by it, or is dismissed.

    A finding of the same kind and place takes over the alarm's id. What only a unit monitor can see
    is vetted once it stands.
    """

    def __init__(self, model: Model, ledger: Ledger) -> None:
        self._model, self._ledger = model, ledger
        self._standing: dict[str, dict[str, Alarm]] = {}
        self._raised_in: dict[str, int] = {}
        self._patience = frames_to_vet(model.period) * model.stride + _EXTRA_FRAMES_TO_CONFIRM
        self._monitors = Persistence(ledger, _MONITORS, vet_after=2, clear_after=1)
        self._frames = 0
        self.trips: set[int] = set()

    def report(self, unit: str, alarms: Sequence[Alarm]) -> bool:
        """Returns whether the set of reported trips has changed."""
        self._standing[unit] = {f"{unit} {alarm.kind} {alarm.location}": alarm for alarm in alarms}
        index, before = self._model.circuit.switch_index, self.trips
        standing = [alarm for each in self._standing.values() for alarm in each.values()]
        self.trips = {
            index[a.location] for a in standing if a.kind == "short_circuit" and a.location in index
        }
        return self.trips != before

    def raise_new(self) -> None:
        """Before the frame's checks, so that a fault is credited to the layer that saw it first."""
        for unit, alarms in self._standing.items():
            for name, alarm in alarms.items():
                if alarm.layer != "monitor" and name not in self._raised_in:
                    self._raised_in[name] = self._model.frame
                    if not self._ledger.names(alarm.location):
                        self._ledger.suspect((_OWNER, name), _finding(unit, alarm))

    def judge(self) -> None:
        self._frames += 1
        if not (self._raised_in or self._monitors.busy or any(self._standing.values())):
            return
        standing = {
            name: (unit, alarm) for unit, alarms in self._standing.items() for name, alarm in alarms.items()
        }
        for name, frame in list(self._raised_in.items()):
            if name not in standing or self._model.frame - frame >= self._patience:
                self._ledger.withdraw((_OWNER, name))
            if name not in standing:
                del self._raised_in[name]
        present = self._monitor_findings(standing)
        unheard = {
            name
            for name, record in self._ledger.owned_by(_MONITORS).items()
            if record.fault["unit"] not in self._standing
        }
        self._monitors.update(present, unknown=unheard if self._frames <= _FRAMES_TO_HEAR_AGAIN else ())

    def _monitor_findings(self, standing: dict[str, tuple[str, Alarm]]) -> dict[str, Finding]:
        records, mine = self._ledger.records, self._ledger.owned_by(_MONITORS)
        known = {
            (r.fault["kind"], r.fault["location"])
            for key, r in records.items()
            if r.vetted and key[0] != _MONITORS
        }
        present = {
            name: _finding(unit, alarm)
            for name, (unit, alarm) in standing.items()
            if alarm.layer == "monitor" and (alarm.kind, alarm.location) not in known
        }
        # An alarm that takes the place of another at the same spot is that one, renamed.
        gone = {record.fault["location"]: name for name, record in mine.items() if name not in standing}
        for name in sorted(present.keys() - mine.keys()):
            if old := gone.pop(standing[name][1].location, None):
                self._ledger.hand_over((_MONITORS, old), (_MONITORS, name))
        return present


def _finding(unit: str, alarm: Alarm) -> Finding:
    rest = max(1 - sum(other["confidence"] for other in alarm.alternatives), 1e-6)
    summary = alarm.summary or f"{unit} reports {alarm.kind.replace('_', ' ')} at {alarm.location}"
    explanations = [Explanation(alarm.kind, alarm.location, unit, summary, alarm.size, log(rest))]
    explanations += [
        Explanation(
            other["kind"],
            other["location"],
            unit,
            summary,
            weight=min(log(max(other["confidence"], 1e-6)), log(rest)),
        )
        for other in alarm.alternatives
    ]
    evidence = observed(f"Alarm from the {alarm.layer} layer of {unit}", [])
    return Finding(
        explanations, alarm.since, [evidence], alarm.layer, alarm.severity, alarm.advice, yields=True
    )
