"""Whether the currents bear out a gauge that says its load is in trouble."""

from math import isnan

import numpy as np

from buswarden.diagnosis.model.history import column_medians
from buswarden.diagnosis.model.model import Model
from buswarden.messages.events import FaultKind
from buswarden.network.circuit import Consumer
from buswarden.network.ratings import conductance
from buswarden.network.rows import AMPERES

# Log-odds against the gauge itself being wrong.
_STOPPED, _CHANGED, _UNCHANGED = 4.0, 2.0, -6.0
_SECONDS_TO_NOTICE, _SIGMAS = 6.0, 5.0


def load_trouble(model: Model, load: Consumer, seems_off: bool) -> tuple[FaultKind, float]:
    """A load that stops or changes takes its current with it, a little before its gauge shows."""
    rows, history, label = model.rows, model.history, model.islands.label
    least = _SIGMAS * rows.typical_noise[AMPERES]
    own = sum(weight * float(model.state[variable]) for variable, weight in load.draw.items())
    metered = not isnan(own) and np.isfinite(model.relations.sigmas[list(load.draw)]).all()
    if metered and seems_off and abs(own) < least:
        return "load_failure", _STOPPED

    if metered:
        sensors = model.network.rests_on(model.relations, list(load.draw))
    else:
        sensors = np.flatnonzero(
            (rows.dimension == AMPERES) & (label[rows.node] == label[load.node]) & model.wanted
        )
    sensors = sensors[sensors < rows.sensor_count]
    slots = history.slots(round(_SECONDS_TO_NOTICE / model.period) + 3)
    table = np.abs(history.values[slots[history.frames[slots] >= model.switched_at, None], sensors])
    falls = column_medians(table[:3]) - column_medians(table[-2:])
    clear = np.abs(falls) > _SIGMAS * rows.noise[sensors]
    if len(table) < 5 or np.isnan(falls).all():
        return "load_failure" if seems_off else "load_change", 0.0 if seems_off else _UNCHANGED / 2
    volts = float(model.circuit.nominal[load.node])
    rated = conductance(load.spec, volts) * volts
    if seems_off and not metered and (clear & (falls > rated / 2)).any():
        return "load_failure", _STOPPED
    if clear.any():
        return "load_change", _CHANGED
    return (
        "load_failure" if seems_off else "load_change",
        _UNCHANGED if metered or rated > least else _UNCHANGED / 2,
    )
