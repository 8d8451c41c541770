"""Whether model and hardware agree: the start-up check, and the noise as it really is."""

import numpy as np

from buswarden.diagnosis.bank.wording import claim
from buswarden.diagnosis.model.history import column_medians, median
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.model.noise import Noise
from buswarden.diagnosis.model.terms import Terms
from buswarden.diagnosis.verdicts.ledger import Ledger
from buswarden.filters.consistency import consistency
from buswarden.messages.state import Startup
from buswarden.network.arrays import Floats, Ints
from buswarden.network.rows import AMPERES, VOLTS

_STARTUP_SAMPLES, _EARLY_SAMPLES, _EARLY_INTERVAL, _LATER_INTERVAL = 12, 64, 4, 128
_MOST_RELATIONS, _FEWEST_FOR_COLOUR = 256, 8
_SIGMAS, _WORTH_ADAPTING, _MOST_LISTED = 5.0, 1.2, 10
# So few samples cannot score much more than this.
_WHITENESS_SIGMAS = 3.0
_QUANTITIES = ("voltage", "current")


class Agreement:
    """Noise is judged over many relations at once, so that one noisy sensor is never learnt as normal."""

    def __init__(self, model: Model, ledger: Ledger) -> None:
        self._model, self._ledger = model, ledger
        self._frames = 0
        self.startup: Startup = {"status": "checking", "findings": []}

    def learn_noise(self) -> bool:
        """Returns whether the model's noise scale has changed."""
        self._frames += 1
        samples, rest = divmod(self._frames, self._model.stride)
        interval = (
            1
            if samples <= _EARLY_INTERVAL
            else _EARLY_INTERVAL
            if samples <= _EARLY_SAMPLES
            else _LATER_INTERVAL
        )
        if rest or samples < 2 or samples % interval:
            return False
        model, before = self._model, self._model.noise.scale
        own, series, _ = self._standardised()
        pools = (series[:, model.rows.dimension[own] == dimension] for dimension in (VOLTS, AMPERES))
        scale, colour = np.array([_scale_and_colour(pooled) for pooled in pools]).T
        model.noise = Noise(model.rows, scale, colour)
        return bool((before != scale).any())

    def check_startup(self) -> None:
        if self._frames != _STARTUP_SAMPLES * self._model.stride:
            return
        model = self._model
        findings = [
            f"From the first frames: {fault['summary']}"
            for fault in self._ledger.faults()
            if fault["evidence"] and fault["evidence"][0]["trace"]
        ]
        for quantity, times in zip(_QUANTITIES, model.noise.scale.tolist(), strict=True):
            if times > 1:
                findings.append(
                    f"The {quantity} sensors are {times:.3g} times as noisy as declared; allowing for that"
                )
        own, series, bound = self._standardised()
        scale = model.noise.scale[model.rows.dimension[own]]
        tests = consistency(series / scale)
        failures = {
            "off on average": np.abs(tests.mean_score) - bound / scale * np.sqrt(tests.count) > _SIGMAS,
            "noisier than declared": tests.variance_score > _SIGMAS,
            "not white": (tests.whiteness_score > _WHITENESS_SIGMAS) & (tests.variance > 1),
        }
        findings += [
            f"The check that {claim(model.relations, row)[0]} is {name}"
            for name, failed in failures.items()
            for row in own[failed][:_MOST_LISTED].tolist()
        ]
        if findings:
            self.startup = {"status": "disagrees", "findings": findings}
        elif len(model.relations.own) and model.relations.checked[: model.rows.sensor_count].any():
            self.startup = {"status": "agrees", "findings": []}
        else:
            self.startup = {
                "status": "cannot_tell",
                "findings": ["No reading can be checked against another"],
            }

    def _standardised(self) -> tuple[Ints, Floats, Floats]:
        """A spread of relations: their own rows, their past and their tolerance, in declared sigmas."""
        model, rows, history = self._model, self._model.rows, self._model.history
        chosen = np.arange(0, len(model.relations.own), len(model.relations.own) // _MOST_RELATIONS + 1)
        terms = Terms(model, chosen)
        sums = terms.past(history.slots(self._frames), most_slack=0.0)
        sums = sums[~np.isnan(sums).all(axis=1)]
        noise = np.sqrt(terms.total((terms.weights * rows.noise[terms.rows]) ** 2))
        tolerance = rows.offset + rows.gain * np.abs(np.nan_to_num(model.level))
        bound = terms.total(np.abs(terms.weights) * tolerance[terms.rows])
        centre = column_medians(sums)
        spread = 3 * np.fmax(1.5 * column_medians(np.abs(sums - centre)), noise)
        return (
            model.relations.own[chosen],
            np.clip(sums, centre - spread, centre + spread) / noise,
            bound / noise,
        )


def _scale_and_colour(series: Floats) -> tuple[float, float]:
    """Each is taken at the low end of what the samples support."""
    steps = np.abs(np.diff(series, axis=0)).ravel()
    if not (count := int((~np.isnan(steps)).sum())):
        return 1.0, 0.0
    tests, colour = consistency(series), 0.0
    if (enough := tests.count >= _FEWEST_FOR_COLOUR).any():
        correlation = median((tests.correlation * (1 + 3 / np.maximum(tests.count, 1)))[enough])
        # Noise far below the declared figure does no harm, whatever its colour.
        correlation *= min(4 * median(tests.variance[enough]), 1.0)
        colour = float(np.clip(correlation - 2 / np.sqrt(tests.count[enough].sum()), 0, 0.95))
    # The median step of white noise is 0.954 of its sigma.
    scale = median(steps) / 0.954 / np.sqrt(1 - colour)
    return (float(scale) if scale * (1 - 3 / np.sqrt(count)) > _WORTH_ADAPTING else 1.0), colour
