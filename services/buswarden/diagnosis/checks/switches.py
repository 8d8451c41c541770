"""Where each switch is, going by its signals."""

import numpy as np

from buswarden.diagnosis.checks.dispute import Dispute
from buswarden.diagnosis.checks.signals import UNKNOWN, Signals
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.ledger import Key, Ledger
from buswarden.diagnosis.verdicts.persistence import frames_to_vet
from buswarden.network.arrays import Flags, Ints
from buswarden.network.circuit import Position

OWNER = "switch"
_FRAMES_TO_CLEAR = 2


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
                    switch, int(state[switch]), model.frame, model.time, model.clock, before
                )
        # A breaker whose unit has gone silent may have tripped unseen.
        unseen = (intended == UNKNOWN) | (signals.has_state & (state == UNKNOWN) & self._unit_is_silent())
        positions = np.where(disputed | unseen, Position.UNKNOWN, intended)
        positions[tripped] = np.where(state[tripped] == 0, Position.OPEN, Position.UNKNOWN)
        for switch, dispute in self.disputes.items():
            if dispute.sensor_is_wrong and not tripped[switch] and not unseen[switch]:
                positions[switch] = intended[switch]
        model.positions, model.unseen, self._started = positions, unseen & ~tripped, True

    def judge(self) -> bool:
        """Returns whether the model's positions need setting again."""
        before = self._beliefs()
        for dispute in list(self.disputes.values()):
            if self._signals.state[dispute.switch] != UNKNOWN:
                self._follow(dispute)
        return before != self._beliefs()

    def restore(self) -> None:
        for place, record in self._ledger.owned_by(OWNER).items():
            switch = self._model.circuit.switch_index[place]
            self.disputes[switch] = Dispute.restored(switch, record.finding)
            self._believe(self.disputes[switch])

    def _unit_is_silent(self) -> Flags:
        model, rows = self._model, self._model.rows
        heard = np.zeros(model.circuit.node_count, dtype=bool)
        heard[rows.node[: rows.sensor_count][~np.isnan(model.values[: rows.sensor_count])]] = True
        return np.asarray(~heard[model.circuit.switch_nodes].any(axis=1))

    def _beliefs(self) -> list[tuple[int, bool, Position | None]]:
        return [
            (switch, it.sensor_is_wrong, self._model.stuck.get(switch))
            for switch, it in self.disputes.items()
        ]

    def _follow(self, dispute: Dispute) -> None:
        switch, key = dispute.switch, (OWNER, self._model.circuit.switches[dispute.switch].place)
        record, unchanged = self._ledger.records.get(key), self._signals.state[switch] == dispute.reading
        vetted = record is not None and record.vetted
        standing = unchanged and self._intended[switch] != dispute.reading
        if record and standing:
            record.doubted = False
        # A fault stays while the switch is merely not asked to move.
        latent = unchanged and record is not None and vetted and not record.doubted
        dispute.gone_for = 0 if standing or latent else dispute.gone_for + 1
        if self.tripped[switch] or dispute.gone_for >= (_FRAMES_TO_CLEAR if vetted else 1):
            del self.disputes[switch]
            self._model.stuck.pop(switch, None)
            self._ledger.withdraw(key)
        elif standing and not dispute.sensor_is_wrong:
            self._publish(dispute, key)

    def _publish(self, dispute: Dispute, key: Key) -> None:
        model, frames = self._model, self._model.frame - dispute.frame + 1
        if frames >= self._to_vet and self._signals.state_read_since(dispute.switch, dispute.frame + 2):
            dispute.weigh(model)
            self._believe(dispute)
            self._ledger.vet(key, dispute.finding(model, self._signals))
        # A position sensor often lags its command by a frame.
        elif frames > 1:
            self._ledger.suspect(key, dispute.finding(model, self._signals))

    def _believe(self, dispute: Dispute) -> None:
        if dispute.odds >= 0:
            self._model.stuck[dispute.switch] = Position(dispute.reading)
        else:
            self._model.stuck.pop(dispute.switch, None)
