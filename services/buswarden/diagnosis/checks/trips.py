"""Tripped protection, grouped so that one short circuit is one fault."""

from dataclasses import dataclass

import numpy as np

from buswarden.diagnosis.cases.position import CERTAIN, closed_odds
from buswarden.diagnosis.checks import switches
from buswarden.diagnosis.checks.signals import UNKNOWN, Signals
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, Finding, observed
from buswarden.diagnosis.verdicts.ledger import Ledger
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES
from buswarden.network.arrays import Flags
from buswarden.network.circuit import Position

_OWNER = "trip"
_SAME_EVENT_FRAMES = 4
_TWO_SEPARATE_SHORTS = -4.0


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
        self._tripped[
            [switch for switch in reported if trip[switch] == UNKNOWN and self._signals.state[switch] != 1]
        ] = True
        return self._tripped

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
            self.shorts.append(Short(name, {switch}, model.frame, model.time, [self._at_port(switch, 0.0)]))
            self._ledger.hand_over((switches.OWNER, self._circuit.switches[switch].place), (_OWNER, name))
        if fresh:
            self._merge([short for short in self.shorts if model.frame - short.frame <= _SAME_EVENT_FRAMES])

    def _merge(self, recent: list[Short]) -> None:
        """Breakers that have just cut off the same section, each from a supply, saw the same short."""
        positions = self._model.believed_positions()
        positions[self._tripped] = Position.OPEN
        islands = self._model.network.connectivity.islands(positions, self._model.enabled)
        borders: dict[int, set[int]] = {}
        for switch in (member for short in recent for member in short.members):
            for inner, outer in (
                self._circuit.switch_nodes[switch],
                self._circuit.switch_nodes[switch][::-1],
            ):
                if not islands.supplied[inner] and (
                    islands.supplied[outer] or self._far_end_tripped(switch, inner)
                ):
                    borders.setdefault(int(islands.label[inner]), set()).add(switch)
        for label, members in borders.items():
            first, *others = [short for short in self.shorts if short.members & members]
            if others:
                first.members, first.vetted = (
                    members.union(*(short.members for short in (first, *others))),
                    False,
                )
                first.explanations = self._inside(islands.label == label, sorted(members))
                for short in others:
                    self.shorts.remove(short)
                    self._ledger.hand_over((_OWNER, short.name), (_OWNER, first.name))

    def _far_end_tripped(self, switch: int, inner: int) -> bool:
        terminal = self._circuit.switches[switch]
        line = self._circuit.line_at.get(terminal.place)
        if line is None or inner != terminal.line:
            return False
        ends = [self._circuit.switch_index.get(end.place) for end in (line.first, line.second)]
        return all(end is not None and self._tripped[end] for end in ends)

    def _inside(self, section: Flags, members: list[int]) -> list[Explanation]:
        circuit = self._circuit
        terminals = [circuit.switches[switch] for switch in members]
        opened = " and ".join(terminal.place for terminal in terminals)
        places = {t.unit.id: t.unit.id for t in terminals if section[t.bus]}
        if len(places) != 1 or not all(section[t.bus] for t in terminals):
            places = {
                u.id: u.id
                for node in np.flatnonzero(section)
                if (u := circuit.node_units[node]).kind == "junction"
            } | places
        if not places:
            lines = [circuit.line_at[t.place] for t in terminals if t.place in circuit.line_at]
            places = {line.connection.name: line.first.unit.id for line in lines}
        found = [
            Explanation("short_circuit", place, unit, f"A short circuit on {place} tripped {opened}")
            for place, unit in places.items()
        ]
        on_a_line = all(place in circuit.line_named for place in places)
        return found + [
            self._at_port(m, _TWO_SEPARATE_SHORTS)
            for m in members
            if (len(members) == 2 and not on_a_line) or not found
        ]

    def _at_port(self, switch: int, weight: float) -> Explanation:
        terminal = self._circuit.switches[switch]
        return Explanation(
            "short_circuit",
            terminal.place,
            terminal.unit.id,
            f"Protection tripped {terminal.place}",
            weight=weight,
        )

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
