"""The learnt baseline, in a form that can be stored."""

from base64 import b64decode, b64encode

import numpy as np

from buswarden.diagnosis.model.model import Model

_SAMPLES_AVERAGED, _SAMPLES_UNTRUSTED = 24, 8


def save_baseline(model: Model) -> str | None:
    """Each row's mean value, slack and level. The latest frames may hold a fault not yet found."""
    slots = model.history.slots((_SAMPLES_AVERAGED + _SAMPLES_UNTRUSTED) * model.stride)[
        : _SAMPLES_AVERAGED * model.stride
    ]
    if model.history.count < (_SAMPLES_AVERAGED + _SAMPLES_UNTRUSTED) * model.stride or not model.started:
        return None
    values, slack, level = model.history.mean(slots)
    values[~model.relations.active | (model.since > model.history.frames[slots[0]])] = np.nan
    return b64encode(np.array([values, slack, level], dtype="<f8").tobytes()).decode()


def load_baseline(model: Model, saved: str) -> None:
    """The means take the place of the frames from which they came."""
    values, slack, level = np.frombuffer(b64decode(saved), dtype="<f8").reshape(3, len(model.rows))
    for _ in range(_SAMPLES_AVERAGED * model.stride):
        model.frame += 1
        model.history.push(model.frame, model.time, values, slack, level)
