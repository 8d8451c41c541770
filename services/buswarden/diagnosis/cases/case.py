"""One vetted network fault, with the explanations that are still open."""

from dataclasses import dataclass, field

from buswarden.diagnosis.bank.bank import Verdict
from buswarden.diagnosis.cases.readout import Readout
from buswarden.diagnosis.cases.row_watch import LawWatch, UnexplainedWatch
from buswarden.diagnosis.cases.sensor_watch import SensorWatch
from buswarden.diagnosis.cases.switch_watch import SwitchWatch
from buswarden.diagnosis.cases.watch import Watch
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, Finding, leader_of, ranked
from buswarden.diagnosis.verdicts.ledger import Key
from buswarden.network.circuit import Position
from buswarden.network.relations import Relations

# Log-odds behind the leader at which an explanation is no longer kept.
_RULED_OUT, _RULED_OUT_IF_UNEXPLAINED = 9.0, 5.0


@dataclass(eq=False)
class Case:
    key: Key
    finding: Finding
    """Its explanations are kept best first."""
    opened: int
    onset: int | None = None
    verdict: Verdict | None = None
    """What the bank saw, so that it can look again at more frames."""
    also_relax: tuple[int, ...] = ()
    suspected_as: Key | None = None
    watch: Watch = field(init=False)
    weighed_in: int = 0
    """The frame from which the configuration stood when the explanations were last weighed."""
    waited: int = 0
    """Frames spent waiting for a new configuration to stand still."""
    drives: list[tuple[float, list[float]]] = field(default_factory=list)
    """Recent errors, each with what would have driven it under each explanation."""
    published: Finding | None = None

    @property
    def leader(self) -> Explanation:
        return self.finding.explanations[0]

    @property
    def moves_a_switch(self) -> bool:
        return self.leader.kind.startswith("switch_")

    def enter(self, model: Model, episode: int = 1) -> None:
        """Make the leading explanation part of the model, and start to watch it."""
        leader, row, self.weighed_in = self.leader, self.leader.row or 0, model.switched_at
        if self.moves_a_switch:
            switch = model.circuit.switch_index[leader.location]
            model.stuck[switch] = Position.OPEN if leader.kind == "switch_stuck_open" else Position.CLOSED
            self.watch = SwitchWatch(model, leader, switch, self.onset)
            return
        for each in (row, *self.also_relax):
            model.relaxed[each] += 1
        readout = Readout(model, row, self.onset, sudden=self.verdict is None or self.verdict.lead.sudden)
        if leader.kind.startswith("sensor_"):
            self.watch = SensorWatch(model, leader, readout, episode)
        elif leader.kind == "unexplained":
            self.watch = UnexplainedWatch(model, leader, [row, *self.also_relax])
        else:
            self.watch = LawWatch(model, leader, readout)
        if leader.kind == "source_failure" and leader.error < 0:
            model.failed.add(leader.unit)

    def leave(self, model: Model) -> None:
        if self.moves_a_switch:
            model.stuck.pop(model.circuit.switch_index[self.leader.location], None)
        else:
            model.relaxed.subtract((self.leader.row or 0, *self.also_relax))
        if self.leader.kind == "source_failure":
            model.failed.discard(self.leader.unit)

    def relations_without(self, model: Model) -> Relations:
        """As they would be if this fault had not been vetted."""
        wanted, row = model.wanted.copy(), self.leader.row
        if row is not None and model.relaxed[row] == 1:
            wanted[row] = model.unrelaxed[row]
        return model.network.relations(wanted)

    def revise(self, model: Model, explanations: list[Explanation]) -> None:
        new, old = best_first(explanations), self.leader
        overtaken = (new[0].identity, new[0].row) != (old.identity, old.row)
        if overtaken:
            self.leave(model)
        else:
            new[0] = old._replace(weight=new[0].weight)
        advice = self.finding.advice if len(ranked(new)) > 1 else None
        self.finding, self.drives = self.finding._replace(explanations=new, advice=advice), []
        if overtaken:
            self.enter(model)
            model.reconfigure()

    def take_in_watch(self) -> None:
        """The watch has the latest kind, size and wording of the leader."""
        if self.watch.explanation is not self.leader:
            self.watch.explanation = leader = self.watch.explanation._replace(weight=self.leader.weight)
            self.finding = self.finding._replace(explanations=[leader, *self.finding.explanations[1:]])


def best_first(explanations: list[Explanation]) -> list[Explanation]:
    best = leader_of(explanations).weight
    kept = [
        e
        for e in explanations
        if best - e.weight < (_RULED_OUT_IF_UNEXPLAINED if e.kind == "unexplained" else _RULED_OUT)
    ]
    return sorted(kept, key=lambda explanation: -explanation.weight)
