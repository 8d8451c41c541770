"""How long an excluded sensor has given the very same reading."""

from bisect import bisect_left
from math import isnan
from operator import ne

from buswarden.diagnosis.model.model import Model

_TOO_MANY_IF_FINE, _TOO_MANY_IF_COARSE = 3, 6


class Repeats:
    def __init__(self, model: Model, row: int, onset: int | None, stuck_at: float | None) -> None:
        """Without an `onset`, as after a restart, the sensor's past is not known."""
        self._model, self._row, history = model, row, model.history
        slots = history.slots(0 if onset is None else None)
        readings = history.values[:, row][slots].tolist()
        first = bisect_left(history.frames[slots].tolist(), onset or 0)
        before = [value for value in readings[:first] if not isnan(value)]
        since = [value for value in readings[first:] if not isnan(value)]
        self.no_past = onset is not None and len(before) < 2 and history.count <= history.depth
        """Whether the sensor was faulty from its first samples."""
        self._was_lively = len(before) > 3 and 2 * sum(map(ne, before, before[1:])) > len(before) - 1
        self.reading = since[-1] if since else stuck_at
        self.count = next((n for n, value in enumerate(reversed(since)) if value != self.reading), len(since))
        self._counted_in = model.frame if since else None

    @property
    def defy_noise(self) -> bool:
        channel = self._model.rows[self._row].channel
        too_many = _TOO_MANY_IF_COARSE if channel is None or channel.is_coarse else _TOO_MANY_IF_FINE
        return self._was_lively and self.count >= too_many

    def update(self) -> bool:
        """Returns whether there was a new reading."""
        reading = float(self._model.values[self._row])
        if isnan(reading) or self._counted_in == self._model.frame:
            return False
        self.count = self.count + 1 if reading == self.reading else 1
        self.reading = reading
        return True
