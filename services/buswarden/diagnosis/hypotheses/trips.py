"""Tripped protection, grouped so that one short circuit is one fault."""

from dataclasses import dataclass

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.history import BEFORE_ANY_SCAN
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults import sensor_stuck
from buswarden.diagnosis.faults.short_circuit import at_port, common_shorts
from buswarden.diagnosis.findings import (
    NOTHING,
    Assessment,
    Explanation,
    Finding,
    Key,
    OpenFaults,
    Patience,
    observed,
)
from buswarden.diagnosis.hypotheses import disputes
from buswarden.diagnosis.meters.signals import UNKNOWN
from buswarden.diagnosis.rules.position import CERTAIN_ODDS, closed_odds
from buswarden.network.arrays import Flags
from buswarden.network.circuit import Circuit, Position

_CHECK, _PATIENCE = "trip", Patience(clear=1)


@dataclass(eq=False, slots=True)
class _Short:
    breakers: set[int]
    scan: int
    clock: float
    time: float
    explanations: list[Explanation]
    settled: Finding | None = None
    """Once there is nothing more to weigh."""


class Trips:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._shorts = circuit, dict[str, _Short]()
        self._tripped: Flags | None = None

    def breakers(self) -> list[int]:
        """Those known to have tripped."""
        return [breaker for short in self._shorts.values() for breaker in short.breakers]

    def assess(self, scan: Scan) -> Assessment:
        if scan.switches.tripped is self._tripped and not self._shorts:
            return NOTHING
        takes_over = self._regroup(scan) if scan.switches.tripped is not self._tripped else []
        present, lasted = {}, set()
        for name, short in self._shorts.items():
            if short.settled and all(scan.signals.state[breaker] != 1 for breaker in short.breakers):
                present[name] = short.settled
            else:
                present[name] = self._weigh(scan, short)
            if short.settled:
                lasted.add(name)
        return Assessment(_CHECK, _PATIENCE, present, lasted, (), takes_over)

    def snapshot(self) -> dict[str, list[str]]:
        switches = self._circuit.switches
        return {
            name: [switches[it].place for it in sorted(short.breakers)]
            for name, short in self._shorts.items()
        }

    def restore(self, saved: dict[str, list[str]], faults: OpenFaults) -> None:
        for name, (finding, *_) in faults.of(_CHECK).items():
            breakers = {self._circuit.switch_index[place] for place in saved[name]}
            shorts = [e for e in finding.explanations if e.kind != sensor_stuck.KIND]
            self._shorts[name] = _Short(
                breakers, BEFORE_ANY_SCAN, -np.inf, finding.detected_at, shorts, finding
            )

    def _regroup(self, scan: Scan) -> list[tuple[Key, str]]:
        self._tripped = scan.switches.tripped
        tripped, takes_over = set(np.flatnonzero(self._tripped).tolist()), list[tuple[Key, str]]()
        for short in self._shorts.values():
            short.breakers &= tripped
        self._shorts = {name: short for name, short in self._shorts.items() if short.breakers}
        for breaker in sorted(tripped.difference(self.breakers())):
            terminal = self._circuit.switches[breaker]
            name = f"{terminal.place}@{scan.time}"
            self._shorts[name] = _Short({breaker}, scan.number, scan.clock, scan.time, [at_port(terminal)])
            takes_over.append(((disputes.CHECK, terminal.place), name))
        return takes_over + self._merge(scan) if takes_over else []

    def _merge(self, scan: Scan) -> list[tuple[Key, str]]:
        circuit, takes_over = self._circuit, list[tuple[Key, str]]()
        positions = np.where(scan.switches.tripped, Position.OPEN, scan.config.believed.positions)
        islands = scan.network.connectivity.islands(positions, scan.config.premises.enabled)
        recent = [
            short
            for short in self._shorts.values()
            if scan.number - short.scan <= priors.SAME_EVENT_SAMPLES + scan.settling()
        ]
        tripped = [circuit.switches[breaker] for short in recent for breaker in sorted(short.breakers)]
        for terminals, explanations in common_shorts(circuit, islands, tripped):
            breakers = {circuit.switch_index[terminal.place] for terminal in terminals}
            first, *others = [name for name, short in self._shorts.items() if short.breakers & breakers]
            self._shorts[first].explanations, self._shorts[first].settled = explanations, None
            for other in others:
                self._shorts[first].breakers |= self._shorts.pop(other).breakers
                takes_over.append(((_CHECK, other), first))
        return takes_over

    def _weigh(self, scan: Scan, short: _Short) -> Finding:
        signals, explanations, breaker, wait = scan.signals, short.explanations, min(short.breakers), 1
        flags = [signals.name(it, "TRIP") for it in sorted(short.breakers) if signals.trip[it] != UNKNOWN]
        if len(short.breakers) == 1 and flags and signals.state[breaker] != 0:
            # The flag is all that speaks of a trip, so the network must bear it out.
            wait, odds = (
                priors.FEWEST_SAMPLES - 1 + scan.settling(),
                closed_odds(scan, breaker, scan.clock - short.clock),
            )
            if odds >= (0 if signals.state[breaker] == 1 else CERTAIN_ODDS):
                terminal = self._circuit.switches[breaker]
                summary = f"{flags[0]} says tripped, but {terminal.place} is still closed"
                explanations = [
                    sensor_stuck.contradicted(flags[0], terminal.unit.id, 1.0, summary, odds + 1),
                    *explanations,
                ]
        finding = Finding(
            explanations, short.time, [observed("Protection reports a trip", flags)], "reactive"
        )
        short.settled = finding if scan.number - short.scan >= wait else None
        return finding
