"""Watches on relaxed laws: leaks, resistances, loads, supplies, converters and the unexplained."""

from collections import deque

from buswarden.diagnosis.cases.drive import drive, expected_error
from buswarden.diagnosis.cases.efficiency import EfficiencyTracker
from buswarden.diagnosis.cases.readout import Readout
from buswarden.diagnosis.cases.recovery import has_recovered, is_quiet, looks_healthy
from buswarden.diagnosis.hypotheses.converter import wasteful
from buswarden.diagnosis.hypotheses.load import changed
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation

_SAMPLES_IN_A_SIZE, _SAMPLES_TO_QUIETEN = 12, 10


def excess_of(readout: Readout) -> float | None:
    if not readout.samples:
        return None
    latest = readout.samples[-1]
    return max(abs(latest.error) - latest.tolerance, 0.0) / readout.noise


class LawWatch:
    def __init__(self, model: Model, explanation: Explanation, readout: Readout) -> None:
        self._model, self.explanation, self.readout = model, explanation, readout
        self._faulty: deque[tuple[float, float]] = deque(maxlen=_SAMPLES_IN_A_SIZE)
        self._tracker = (
            EfficiencyTracker(model, explanation) if explanation.kind == "converter_efficiency" else None
        )

    def is_repaired(self, *, doubted: bool) -> bool:
        readout = self.readout
        if not readout.observe():
            return doubted
        if not looks_healthy(readout, readout.samples[-1]):
            self._resize(readout.samples[-1].error)
            return False
        return (doubted and is_quiet(readout)) or has_recovered(
            readout, expected_error(self._model, self.explanation)
        )

    def statistic(self) -> float | None:
        return excess_of(self.readout)

    def _resize(self, error: float) -> None:
        model, old = self._model, self.explanation
        if self._tracker and (efficiency := self._tracker.update()) is not None:
            self.explanation = old._replace(
                size=efficiency, error=error, summary=wasteful(old.unit, efficiency)
            )
            return
        if now := drive(model, old):
            self._faulty.append((error / now, abs(now)))
        if len(self._faulty) < _SAMPLES_IN_A_SIZE:
            return
        strength = sorted(self._faulty)[_SAMPLES_IN_A_SIZE // 2][0]
        self._faulty.clear()
        if old.kind == "high_impedance_short" and strength > 0:
            self.explanation = old._replace(
                size=float(model.circuit.nominal[model.rows[self.readout.row].node]) / strength
            )
        elif old.kind == "line_resistance" and old.size and strength > 0:
            self.explanation = old._replace(size=strength)
        elif old.kind == "load_change" and old.size and old.error:
            self.explanation = old._replace(
                size=old.size * strength / old.error,
                error=strength,
                summary=changed(old.location, strength),
            )
        else:
            self.explanation = old._replace(error=strength)


class UnexplainedWatch:
    """With no model of the fault there is no telling when it should show, so a quiet spell clears it."""

    def __init__(self, model: Model, explanation: Explanation, rows: list[int]) -> None:
        self.explanation = explanation
        self._readouts = [Readout(model, row, None) for row in rows]

    def is_repaired(self, *, doubted: bool) -> bool:
        seen = [readout for readout in self._readouts if readout.observe()]
        return all(is_quiet(readout, _SAMPLES_TO_QUIETEN) for readout in seen) if seen else doubted

    def statistic(self) -> float | None:
        return max(
            (excess for readout in self._readouts if (excess := excess_of(readout)) is not None), default=None
        )
