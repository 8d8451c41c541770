"""A switch whose position sensor disagrees with what it is meant to be: which of the two is wrong?"""

from dataclasses import dataclass

from buswarden.diagnosis.cases.position import closed_odds, moved_odds
from buswarden.diagnosis.checks.signals import Signals
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, Finding, observed
from buswarden.messages.events import FaultKind
from buswarden.network.circuit import Position

_CLEARLY = 3.0
_LONG_AGO = -(10**9)
_WORDS = ("open", "closed")


@dataclass(slots=True)
class Dispute:
    switch: int
    reading: int
    frame: int
    time: float
    clock: float = 0.0
    before: int = Position.UNKNOWN
    """The position before it began."""
    onset_odds: float | None = None
    odds: float = 0.0
    """Log-odds of the position sensor being right."""
    gone_for: int = 0

    @classmethod
    def restored(cls, switch: int, finding: Finding) -> "Dispute":
        stuck, misread = finding.explanations
        reading, odds = int(misread.size or 0), stuck.weight
        return cls(switch, reading, _LONG_AGO, finding.detected_at, onset_odds=odds, odds=odds)

    @property
    def sensor_is_wrong(self) -> bool:
        """Clearly enough for the model to go by the command alone."""
        return self.odds <= -_CLEARLY

    def weigh(self, model: Model) -> None:
        if self.onset_odds is None:
            moved = 0.0 if self.before == Position.UNKNOWN else moved_odds(model, self.switch, self.frame)
            self.odds = self.onset_odds = -moved if self.before == self.reading else moved
        # What the network has once shown stands when it falls silent.
        if closed := closed_odds(model, self.switch, model.clock - self.clock):
            self.odds = self.onset_odds + (closed if self.reading else -closed)

    def finding(self, model: Model, signals: Signals) -> Finding:
        terminal, sensor = model.circuit.switches[self.switch], signals.name(self.switch, "STATE")
        place, unit = terminal.place, terminal.unit.id
        reads, meant = _WORDS[self.reading], _WORDS[1 - self.reading]
        kind: FaultKind = "switch_stuck_closed" if self.reading else "switch_stuck_open"
        stuck = Explanation(kind, place, unit, f"{place} should be {meant} but is {reads}", weight=self.odds)
        summary = f"{sensor} reads {reads}, but the network shows {place} {meant}, as intended"
        misread = Explanation("sensor_stuck", sensor, unit, summary, float(self.reading))
        command = [signals.name(self.switch, "CMD")] if signals.has_command[self.switch] else []
        evidence = [
            observed(f"Fails: {sensor} shows the intended position", [sensor, *command]),
            observed(f"Log-odds from the network that {place} is really {reads}", [], self.odds, 0.0),
        ]
        return Finding([stuck, misread], self.time, evidence)
