"""Track a converter's efficiency with an unscented Kalman filter."""

import numpy as np

from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation
from buswarden.filters.unscented import UnscentedFilter
from buswarden.network.arrays import Floats
from buswarden.network.rows import AMPERES, VOLTS

_FIRST_DOUBT, _WANDER_A_FRAME, _LEAST_EFFICIENCY = 0.03, 0.002, 0.02


class EfficiencyTracker:
    """The state is input volts, output volts, output amperes and efficiency.

    The first three may jump, so they start afresh from the readings in each frame. Only the
    efficiency is carried on, and the input current is what corrects it.
    """

    def __init__(self, model: Model, explanation: Explanation) -> None:
        unit = model.circuit.topology.unit_by_id[explanation.unit]
        intake, output = model.circuit.input_of(unit), model.circuit.outputs_of(unit)[0]
        self._model, self._variables = model, [intake.bus, output.bus, output.current, intake.current]
        self._efficiency, self._variance = explanation.size or 0.0, _FIRST_DOUBT**2

    def update(self) -> float | None:
        *point, current_out_of_input = self._model.state[self._variables].tolist()
        if not np.isfinite([*point, current_out_of_input]).all() or self._efficiency < _LEAST_EFFICIENCY:
            return None
        noise = (self._model.rows.typical_noise * self._model.noise.scale)[[VOLTS, VOLTS, AMPERES]] ** 2
        tracker = UnscentedFilter(
            np.array([*point, self._efficiency]), np.diag([*noise, self._variance + _WANDER_A_FRAME**2])
        )
        tracker.update(np.array([-current_out_of_input]), np.array([[noise[-1]]]), _input_current)
        self._efficiency, self._variance = float(tracker.state[-1]), float(tracker.covariance[-1, -1])
        return self._efficiency


def _input_current(state: Floats) -> Floats:
    volts_in, volts_out, amperes_out, efficiency = state
    return np.array([volts_out * amperes_out / max(efficiency * volts_in, 1e-9)])
