"""Tripped protection, grouped so that one short circuit is one fault."""

from dataclasses import dataclass

import numpy as np

from buswarden.diagnosis.cases.position import CERTAIN, closed_odds
from buswarden.diagnosis.checks import switches
from buswarden.diagnosis.checks.shorts import at_port, common_shorts
from buswarden.diagnosis.checks.signals import UNKNOWN, Signals
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, Finding, observed
from buswarden.diagnosis.verdicts.ledger import Ledger
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES
from buswarden.network.arrays import Flags
from buswarden.network.circuit import Position

_OWNER = "trip"
_SAME_EVENT_FRAMES = 4


@dataclass(eq=False, slots=True)
class Short:
    name: str
    members: set[int]
    frame: int
    time: float
    explanations: list[Explanation]
    vetted: bool = False


class Trips:
    def __init__(self, model: Model, ledger: Ledger, signals: Signals) -> None:
        self._model, self._ledger, self._signals, self._circuit = model, ledger, signals, model.circuit
        self.shorts: list[Short] = []
        self._tripped: Flags = np.zeros(len(model.circuit.switches), dtype=bool)

    def latch(self, reported: set[int]) -> Flags:
        """Which switches are tripped. A trip stands while its unit is silent; alarms may tell of more."""
        trip = self._signals.trip
        unheard = (trip == UNKNOWN) & (self._signals.state != 1)
        self._tripped = (trip == 1) | (unheard & self._tripped)
        self._tripped[[switch for switch in reported if unheard[switch]]] = True
        return np.asarray(self._tripped)

    def judge(self, changed: bool) -> None:
        if changed:
            self._regroup()
        for short in self.shorts:
            if not short.vetted or any(self._signals.state[switch] == 1 for switch in short.members):
                self._publish(short)

    def snapshot(self) -> dict[str, list[str]]:
        return {
            s.name: [self._circuit.switches[member].place for member in sorted(s.members)]
            for s in self.shorts
        }

    def restore(self, saved: dict[str, list[str]]) -> None:
        for name, record in self._ledger.owned_by(_OWNER).items():
            members = {self._circuit.switch_index[place] for place in saved[name]}
            self.shorts.append(
                Short(name, members, -(10**9), record.fault["detected_at"], record.finding.explanations, True)
            )
            self._tripped[list(members)] = True

    def _regroup(self) -> None:
        model, tripped = self._model, set(np.flatnonzero(self._tripped).tolist())
        for short in list(self.shorts):
            short.members &= tripped
            if not short.members:
                self.shorts.remove(short)
                self._ledger.withdraw((_OWNER, short.name))
        fresh = tripped - {member for short in self.shorts for member in short.members}
        for switch in sorted(fresh):
            name = f"{self._circuit.switches[switch].place}@{model.time}"
            self.shorts.append(
                Short(name, {switch}, model.frame, model.time, [at_port(self._circuit.switches[switch])])
            )
            self._ledger.hand_over((switches.OWNER, self._circuit.switches[switch].place), (_OWNER, name))
        if fresh:
            self._merge([short for short in self.shorts if model.frame - short.frame <= _SAME_EVENT_FRAMES])

    def _merge(self, recent: list[Short]) -> None:
        circuit, positions = self._circuit, self._model.believed_positions()
        positions[self._tripped] = Position.OPEN
        islands = self._model.network.connectivity.islands(positions, self._model.enabled)
        tripped = [circuit.switches[member] for short in recent for member in sorted(short.members)]
        for terminals, explanations in common_shorts(circuit, islands, tripped):
            members = {circuit.switch_index[terminal.place] for terminal in terminals}
            first, *others = [short for short in self.shorts if short.members & members]
            first.explanations, first.vetted = explanations, False
            for short in others:
                first.members |= short.members
                self.shorts.remove(short)
                self._ledger.hand_over((_OWNER, short.name), (_OWNER, first.name))

    def _publish(self, short: Short) -> None:
        signals, model, explanations = self._signals, self._model, short.explanations
        flags = [
            signals.name(switch, "TRIP")
            for switch in sorted(short.members)
            if signals.trip[switch] != UNKNOWN
        ]
        switch, wait = min(short.members), 1
        if len(short.members) == 1 and flags and signals.state[switch] != 0:
            # The flag is all that speaks of a trip, so the network must bear it out.
            wait = FEWEST_FRAMES - 1
            if (odds := closed_odds(model, switch, model.frame - short.frame)) >= (
                0 if signals.state[switch] == 1 else CERTAIN
            ):
                terminal = self._circuit.switches[switch]
                summary = f"{flags[0]} says tripped, but {terminal.place} is still closed"
                explanations = [
                    Explanation("sensor_stuck", flags[0], terminal.unit.id, summary, 1.0, odds + 1),
                    *explanations,
                ]
        finding = Finding(
            explanations, short.time, [observed("Fails: protection has not tripped", flags)], "reactive"
        )
        if model.frame - short.frame >= wait:
            self._ledger.vet((_OWNER, short.name), finding)
            short.vetted = True
        else:
            self._ledger.suspect((_OWNER, short.name), finding)
