"""Where each switch is, and who is wrong when its command and its position sensor disagree."""

from dataclasses import dataclass

import numpy as np

from buswarden.diagnosis.cases.position import closed_odds, moved_odds
from buswarden.diagnosis.checks.signals import UNKNOWN, Signals
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, Finding, leader_of, observed
from buswarden.diagnosis.verdicts.ledger import Ledger
from buswarden.diagnosis.verdicts.persistence import frames_to_vet
from buswarden.network.arrays import Flags, Ints
from buswarden.network.circuit import Position

OWNER = "switch"
_SENSOR_IS_WRONG = 3.0
"""Log-odds from which the model goes by the command alone."""
_FRAMES_TO_CLEAR = 2
_WORDS = ("open", "closed")


@dataclass(slots=True)
class Dispute:
    reading: int
    frame: int
    time: float
    clock: float
    before: int
    """The position before it began."""
    onset_odds: float | None = None
    odds: float = 0.0
    """Of the position sensor being right."""
    gone_for: int = 0


class Switches:
    def __init__(self, model: Model, ledger: Ledger, signals: Signals) -> None:
        self._model, self._ledger, self._signals = model, ledger, signals
        self._operated = np.array([switch.port.operated for switch in model.circuit.switches], dtype=bool)
        self._to_vet = frames_to_vet(model.period)
        self.disputes: dict[int, Dispute] = {}
        self.tripped: Flags = np.zeros(len(self._operated), dtype=bool)
        self._intended: Ints = signals.state
        self._started = False

    def reports_position(self, switch: int) -> bool:
        independent = self._signals.has_command[switch] or not self._operated[switch]
        return bool(independent and self._signals.state[switch] != UNKNOWN)

    def position_read_since(self, switch: int, frame: int) -> bool:
        return self._signals.state_read_since(switch, frame)

    def locate(self, tripped: Flags) -> None:
        """Set the model's positions from the signals, and note new disputes."""
        model, signals, self.tripped = self._model, self._signals, tripped
        state, normal = signals.state, model.circuit.normal_positions
        fallback = np.where(self._operated & (signals.has_state | signals.has_command), state, normal)
        self._intended = intended = np.where(signals.command != UNKNOWN, signals.command, fallback)
        disputed = (state != UNKNOWN) & (intended != state) & ~tripped
        for switch in np.flatnonzero(disputed).tolist():
            if switch not in self.disputes and switch not in model.stuck:
                before = int(model.positions[switch]) if self._started else Position.UNKNOWN
                self.disputes[switch] = Dispute(
                    int(state[switch]), model.frame, model.time, model.clock, before
                )
        # A breaker whose unit has gone silent may have tripped unseen.
        unseen = (intended == UNKNOWN) | (signals.has_state & (state == UNKNOWN) & self._unit_is_silent())
        positions = np.where(disputed | unseen, Position.UNKNOWN, intended)
        positions[tripped] = np.where(state[tripped] == 0, Position.OPEN, Position.UNKNOWN)
        for switch, dispute in self.disputes.items():
            if dispute.odds <= -_SENSOR_IS_WRONG and not tripped[switch] and not unseen[switch]:
                positions[switch] = intended[switch]
        model.positions, model.unseen, self._started = positions, unseen & ~tripped, True

    def judge(self) -> bool:
        """Returns whether the model's positions need setting again."""
        changed = False
        for switch, dispute in list(self.disputes.items()):
            key = OWNER, self._model.circuit.switches[switch].place
            record, state = self._ledger.records.get(key), self._signals.state[switch]
            standing = state == dispute.reading != self._intended[switch]
            if state == UNKNOWN:
                continue
            # A fault stays while the switch is merely not asked to move.
            latent = state == dispute.reading and record is not None and record.vetted and not record.doubted
            dispute.gone_for = 0 if standing or latent else dispute.gone_for + 1
            if self.tripped[switch] or dispute.gone_for >= (
                _FRAMES_TO_CLEAR if record and record.vetted else 1
            ):
                if not self.tripped[switch]:
                    self._ledger.withdraw(key)
                self._end(switch)
                changed = True
            elif standing:
                if record:
                    record.doubted = False
                changed |= self._weigh(switch, dispute)
        return changed

    def restore(self) -> None:
        for place, record in self._ledger.owned_by(OWNER).items():
            leader, switch = leader_of(record.finding.explanations), self._model.circuit.switch_index[place]
            sensor = next(e for e in record.finding.explanations if e.kind == "sensor_stuck")
            odds = max(e.weight for e in record.finding.explanations if e is not sensor)
            self.disputes[switch] = Dispute(
                int(sensor.size or 0),
                -(10**9),
                record.fault["detected_at"],
                0.0,
                Position.UNKNOWN,
                odds,
                odds,
            )
            if leader is not sensor:
                self._model.stuck[switch] = Position(int(sensor.size or 0))

    def _unit_is_silent(self) -> Flags:
        model, rows = self._model, self._model.rows
        heard = np.zeros(model.circuit.node_count, dtype=bool)
        heard[rows.node[: rows.sensor_count][~np.isnan(model.values[: rows.sensor_count])]] = True
        return np.asarray(~heard[model.circuit.switch_nodes].any(axis=1))

    def _end(self, switch: int) -> None:
        del self.disputes[switch]
        self._model.stuck.pop(switch, None)

    def _weigh(self, switch: int, dispute: Dispute) -> bool:
        model, key = self._model, (OWNER, self._model.circuit.switches[switch].place)
        frames, before = (
            model.frame - dispute.frame + 1,
            (dispute.odds <= -_SENSOR_IS_WRONG, model.stuck.get(switch)),
        )
        vet = frames >= self._to_vet and self._signals.state_read_since(switch, dispute.frame + 2)
        if frames < 2 or before[0]:
            return False
        if vet and dispute.onset_odds is None:
            moved = 0.0 if dispute.before == Position.UNKNOWN else moved_odds(model, switch, dispute.frame)
            dispute.onset_odds = -moved if dispute.before == dispute.reading else moved
        now = closed_odds(model, switch, model.clock - dispute.clock) * (1 if dispute.reading else -1)
        # What the network has once shown clearly stands when it falls silent.
        if now or frames <= self._to_vet:
            dispute.odds = (dispute.onset_odds or 0.0) + now
        finding = self._finding(switch, dispute)
        if not vet:
            dispute.odds = 0.0
            self._ledger.suspect(key, finding)
            return False
        self._ledger.vet(key, finding)
        if dispute.odds >= 0:
            model.stuck[switch] = Position(dispute.reading)
        else:
            model.stuck.pop(switch, None)
        return before != (dispute.odds <= -_SENSOR_IS_WRONG, model.stuck.get(switch))

    def _finding(self, switch: int, dispute: Dispute) -> Finding:
        terminal, sensor = self._model.circuit.switches[switch], self._signals.name(switch, "STATE")
        reads, meant = _WORDS[dispute.reading], _WORDS[1 - dispute.reading]
        stuck = Explanation(
            "switch_stuck_closed" if dispute.reading else "switch_stuck_open",
            terminal.place,
            terminal.unit.id,
            f"{terminal.place} should be {meant} but is {reads}",
            weight=dispute.odds,
        )
        summary = f"{sensor} reads {reads}, but the network shows {terminal.place} {meant}, as intended"
        misread = Explanation("sensor_stuck", sensor, terminal.unit.id, summary, float(dispute.reading))
        channels = [
            sensor,
            *([self._signals.name(switch, "CMD")] if self._signals.has_command[switch] else []),
        ]
        evidence = [
            observed(f"Fails: {sensor} shows the intended position", channels),
            observed(
                f"Log-odds from the network that {terminal.place} is really {reads}", [], dispute.odds, 0.0
            ),
        ]
        return Finding([stuck, misread], dispute.time, evidence)
