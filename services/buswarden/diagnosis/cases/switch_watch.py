"""The watch on a switch that is stuck although its signals do not say so."""

from collections import deque

from buswarden.diagnosis.cases.position import BY_RATINGS, closed_odds
from buswarden.diagnosis.cases.readout import Readout
from buswarden.diagnosis.cases.recovery import has_stepped_back
from buswarden.diagnosis.cases.row_watch import excess_of
from buswarden.diagnosis.model.equipment import LIVE
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES

_SAMPLES_IN_A_LEVEL, _SAMPLES_BACK = 5, 12


class SwitchWatch:
    """It is repaired when it is seen in the position that it could not reach.

    In a mesh that position may show only as the sudden end of the fault's current or voltage.
    """

    def __init__(self, model: Model, explanation: Explanation, switch: int, onset: int | None) -> None:
        self._model, self.explanation, self._switch = model, explanation, switch
        closed = explanation.kind == "switch_stuck_closed"
        self._sign = 1.0 if closed else -1.0
        row = model.network.gap_rows[switch] if closed else model.network.contact_rows[switch]
        self._readout = Readout(model, int(row), onset)
        self._frames = 0
        self._switchings: deque[float] = deque(maxlen=_SAMPLES_BACK)

    def is_repaired(self, *, doubted: bool) -> bool:
        model, seen = self._model, self._readout.observe()
        self._frames += 1
        if model.switched_at == model.frame:
            self._switchings.append(model.clock)
        odds = self._sign * closed_odds(model, self._switch, 0.0)
        if self._frames <= FEWEST_FRAMES or odds > 0:
            return False
        return odds <= -BY_RATINGS or doubted or (seen and self._has_just_ended())

    def statistic(self) -> float | None:
        return excess_of(self._readout)

    def _has_just_ended(self) -> bool:
        model, sides = self._model, self._model.circuit.switch_nodes[self._switch]
        recent = self._readout.recent(_SAMPLES_BACK)
        earlier = recent[:-FEWEST_FRAMES][:_SAMPLES_IN_A_LEVEL]
        if len(earlier) < FEWEST_FRAMES or (model.state[sides] < LIVE * model.circuit.nominal[sides]).any():
            return False
        level = sorted((sample.error for sample in earlier), key=abs)[len(earlier) // 2]
        if abs(level) <= earlier[-1].tolerance or not has_stepped_back(self._readout, level):
            return False
        # Another switch that moved just then may have ended it instead.
        ended = max(sample.clock for sample in recent if abs(sample.error) > abs(level) / 2)
        return not any(0 <= clock - ended <= 2.5 * model.period for clock in self._switchings)
