"""A switch whose position sensor disagrees with what it is meant to be: which of the two is wrong?"""

from dataclasses import dataclass

from buswarden.diagnosis.estimation.history import BEFORE_ANY_SCAN
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults import sensor_stuck, switch
from buswarden.diagnosis.findings import NOTHING, Assessment, Finding, OpenFaults, Patience, observed
from buswarden.diagnosis.meters.signals import UNKNOWN
from buswarden.diagnosis.rules.position import closed_odds, moved_odds
from buswarden.network.arrays import Ints
from buswarden.network.circuit import Circuit, Position

# A position sensor often lags its command by a sample.
CHECK, _PATIENCE = "switch", Patience(suspect=2)
_CLEARLY_WRONG_ODDS = -3.0
_WORDS = ("open", "closed")


@dataclass(slots=True)
class _Dispute:
    index: int
    reading: int
    scan: int
    time: float
    clock: float = 0.0
    before: int = Position.UNKNOWN
    """The position before it began."""
    onset_odds: float | None = None
    odds: float = 0.0
    """Log-odds of the position sensor being right."""

    def weigh(self, scan: Scan) -> None:
        if self.onset_odds is None:
            moved = 0.0 if self.before == Position.UNKNOWN else moved_odds(scan, self.index, self.scan)
            self.odds = self.onset_odds = -moved if self.before == self.reading else moved
        # What the network has once shown stands when it falls silent.
        if closed := closed_odds(scan, self.index, scan.clock - self.clock):
            self.odds = self.onset_odds + (closed if self.reading else -closed)

    def finding(self, scan: Scan) -> Finding:
        terminal, sensor = scan.circuit.switches[self.index], scan.signals.name(self.index, "STATE")
        place, reads, meant = terminal.place, _WORDS[self.reading], _WORDS[1 - self.reading]
        stuck = switch.stuck(
            terminal, bool(self.reading), f"{place} should be {meant} but is {reads}", self.odds
        )
        summary = f"{sensor} reads {reads}, but voltages and currents show {place} {meant}, as intended"
        misread = sensor_stuck.contradicted(sensor, terminal.unit.id, float(self.reading), summary, 0.0)
        command = [scan.signals.name(self.index, "CMD")] if scan.signals.has_command[self.index] else []
        evidence = [
            observed(f"Failed the check that {sensor} shows the intended position", [sensor, *command]),
            observed(
                f"How far voltages and currents confirm that {place} is {reads}, in log-odds",
                [],
                self.odds,
                0.0,
            ),
        ]
        return Finding([stuck, misread], self.time, evidence)


class Disputes:
    def __init__(self) -> None:
        self._open: dict[str, _Dispute] = {}
        self._positions: Ints | None = None

    def overruled(self) -> list[int]:
        """The switches whose sensors are so clearly wrong that the model can go by the command alone."""
        return [dispute.index for dispute in self._open.values() if dispute.odds <= _CLEARLY_WRONG_ODDS]

    def assess(self, scan: Scan, faults: OpenFaults) -> Assessment:
        earlier, self._positions = self._positions, scan.config.premises.positions
        for index in scan.switches.disputed:
            if (
                place := scan.circuit.switches[index].place
            ) not in self._open and index not in scan.config.premises.stuck:
                before = Position.UNKNOWN if earlier is None else int(earlier[index])
                self._open[place] = _Dispute(
                    index, int(scan.signals.state[index]), scan.number, scan.time, scan.clock, before
                )
        if not self._open:
            return NOTHING
        present, lasted, undecided, mine = {}, set(), set(), faults.of(CHECK)
        for place, dispute in list(self._open.items()):
            state, vetted = scan.signals.state[dispute.index], place in mine and mine[place].vetted
            if state == dispute.reading and dispute.index in scan.switches.disputed:
                if self._has_lasted(scan, dispute):
                    lasted.add(place)
                    if dispute.odds > _CLEARLY_WRONG_ODDS:
                        dispute.weigh(scan)
                present[place] = dispute.finding(scan)
            elif state == UNKNOWN or (vetted and state == dispute.reading):
                # A fault stays while the switch is merely not asked to move.
                undecided.add(place)
            elif not vetted:
                del self._open[place]
        return Assessment(CHECK, _PATIENCE, present, lasted, undecided)

    def restore(self, circuit: Circuit, faults: OpenFaults) -> None:
        for place, fault in faults.of(CHECK).items():
            (stuck, misread), index = fault.finding.explanations, circuit.switch_index[place]
            dispute = _Dispute(index, int(misread.size or 0), BEFORE_ANY_SCAN, fault.finding.detected_at)
            self._open[place], dispute.odds, dispute.onset_odds = dispute, stuck.weight, stuck.weight

    def _has_lasted(self, scan: Scan, dispute: _Dispute) -> bool:
        long_enough = scan.number - dispute.scan + 1 >= scan.timebase.scans_to_vet + scan.settling()
        return long_enough and scan.signals.state_read_since(dispute.index, dispute.scan + 2)
