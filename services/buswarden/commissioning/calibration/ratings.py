"""What converters lose and loads draw, from the calibrated readings and the exact laws alone.

A rating is replaced only where the data contradict it from start to end. One that holds for a part of
the recording is right, and something has failed.
"""

from collections import Counter
from typing import Any

import numpy as np

from buswarden.commissioning.calibration.fit import Errors
from buswarden.commissioning.calibration.settings import Settings, entry
from buswarden.commissioning.calibration.stretches import Stretch
from buswarden.commissioning.rounding import rounded
from buswarden.equipment.converter import converters_of, variables_of
from buswarden.network.arrays import Flags, Floats, product
from buswarden.network.circuit import LIVE, Consumer
from buswarden.network.network import Network
from buswarden.topology.calibration import Measured
from buswarden.topology.parts import Unit

_FEWEST_MEANS, _END_SHARE, _OFTEN_SHARE = 8, 0.25, 0.1
_OUTLYING_SHARE, _MARGIN = 0.005, 0.2
_WORKING_SIGMAS, _USUAL_EFFICIENCY_TOLERANCE = 10.0, 0.05
# A load that draws less than this of its rating is dead, and one this unsteady has no single rating.
_DEAD_SHARE, _WIDEST_TOLERANCE = 0.1, 0.5


def throughout(marks: Flags) -> bool:
    """Whether they are common both early and late."""
    count = max(round(_END_SHARE * len(marks)), 1)
    return len(marks) >= _FEWEST_MEANS and min(marks[:count].mean(), marks[-count:].mean()) > _OFTEN_SHARE


def span_of(watts: Floats) -> tuple[float, float]:
    low, high = np.quantile(watts, [_OUTLYING_SHARE, 1 - _OUTLYING_SHARE]).tolist()
    return max(low * (1 - _MARGIN), 0.0), max(high * (1 + _MARGIN), 0.0)


def measured(values: Floats) -> Measured:
    """Its sigma is how far they are spread."""
    return Measured(value=rounded(float(np.median(values)), 4), sigma=rounded(values.std(), 3), fixed=True)


class Ratings:
    def __init__(self, calibrated: Network, stretches: list[Stretch], errors: Errors) -> None:
        self._circuit, self._stamps = calibrated.circuit, calibrated.stamps
        sensors = calibrated.rows.sensor_count
        offsets, gains = errors.value[:, :sensors]
        # All the ammeters of a section may be wrong alike, which no calibration shows.
        self._gain = float(calibrated.declared.gain[:sensors].max(initial=0.0))
        states, sigmas = ([np.zeros((self._circuit.variable_count, 0))] for _ in range(2))
        for stretch in stretches:
            if len(means := stretch.steady_means()):
                relations = calibrated.relations(stretch.laws.active)
                state = product(relations.solution[:, :sensors], (means * (1 - gains) - offsets).T)
                state[relations.blind] = np.nan
                states.append(state)
                sigmas.append(np.broadcast_to(relations.sigmas(calibrated.declared)[:, None], state.shape))
        self._state, self._sigma = np.hstack(states), np.hstack(sigmas)
        self.warnings: list[str] = []

    def converters(self) -> dict[str, dict[str, Any]]:
        units = [unit for unit in converters_of(self._circuit) if unit.traits.isolates]
        return {unit.id: found for unit in units if (found := self._converter(unit))}

    def loads(self) -> dict[str, dict[str, Any]]:
        named = Counter(load.location for load in self._circuit.consumers)
        loads = [load for load in self._circuit.consumers if named[load.location] == 1]
        return {load.location: found for load in loads if (found := self._load(load))}

    def _converter(self, unit: Unit) -> dict[str, Any] | None:
        variables = variables_of(self._circuit, unit.id)
        (volts_in, volts_out, given, taken), sigma = self._state[variables], self._sigma[variables]
        working = (
            (given > _WORKING_SIGMAS * sigma[2]) & (-taken > sigma[3]) & (volts_in > 0) & (volts_out > 0)
        )
        if working.sum() < _FEWEST_MEANS:
            return None
        given, taken = (volts_out * given)[working], (-volts_in * taken)[working]
        doubt = np.hypot(volts_out * sigma[2], volts_in * sigma[3])[working] + 2 * self._gain * taken
        efficiency, use = float(given.sum() / taken.sum()), Settings()
        figure = measured(given / taken).model_copy(update={"value": rounded(efficiency, 4)})
        intake = self._stamps[self._circuit.switchable_index[unit.id]].intake
        if not (intake and (unit.losses or unit.efficiency)):
            return entry(unit, {}, {"efficiency": figure})
        rated = np.array([intake(watts) for watts in given.tolist()]) - given
        share = _USUAL_EFFICIENCY_TOLERANCE if unit.tolerance is None else unit.tolerance
        loose = float(np.max(unit.loss_tolerance or 0.0))
        if not throughout(np.abs(taken - given - rated) > share * taken + loose + doubt):
            return entry(unit, {}, {"efficiency": figure})
        declared = given.sum() / (given + rated).sum()
        said = f"{unit.id} runs at {efficiency:.1%}, not at the {declared:.1%} declared"
        if efficiency >= 1 or (unit.losses and not rated.any()):
            self.warnings.append(f"{said}; check its ammeters and its losses")
            return entry(unit, {}, {"efficiency": figure})
        self.warnings.append(f"{said}; a fault that was there throughout would look the same")
        if unit.losses:
            factor = float((taken - given).sum() / rated.sum())
            use["losses"] = tuple((output, loss * factor) for output, loss in unit.losses)
            rated = rated * factor
        else:
            use["efficiency"], rated = efficiency, given * (1 / efficiency - 1)
        # What it loses when idle is no share of anything.
        left = np.quantile(np.abs(taken - given - rated) - share * taken - doubt, 1 - _OUTLYING_SHARE)
        if left > loose:
            use["loss_tolerance"] = float((left + doubt.mean()) * (1 + _MARGIN))
        return entry(unit, use, {"efficiency": figure})

    def _load(self, load: Consumer) -> dict[str, Any] | None:
        spec, variables, weights = load.spec, list(load.draw), np.array(list(load.draw.values()))
        volts, amperes = self._state[load.node], weights @ self._state[variables]
        doubt = np.abs(weights) @ self._sigma[variables]
        live = (volts > LIVE * self._circuit.nominal[load.node]) & np.isfinite(amperes + doubt)
        if live.sum() < _FEWEST_MEANS:
            return None
        volts, watts, doubt = volts[live], (volts * amperes)[live], (volts * doubt)[live]
        doubt = doubt + self._gain * np.abs(watts)
        figures, use = {"power": measured(watts)}, Settings()
        if spec.power_range:
            (low, high), (least, most) = spec.power_range, span_of(watts)
            alive = np.median(watts) >= _DEAD_SHARE * low or low == 0
            if alive and throughout((watts < low - doubt) | (watts > high + doubt)):
                use["power_range"] = min(low, least), max(high, most)
        elif spec.tolerance is not None and (spec.power or spec.resistance):
            rated = volts**2 / spec.resistance if spec.resistance else np.full(len(volts), spec.power)
            ratio = float(np.median(watts / rated))
            if ratio > _DEAD_SHARE and throughout(np.abs(watts - rated) > spec.tolerance * rated + doubt):
                use = (
                    {"resistance": spec.resistance / ratio}
                    if spec.resistance
                    else {"power": rated[0] * ratio}
                )
                spread = np.quantile((np.abs(watts - ratio * rated) - doubt) / rated, 1 - _OUTLYING_SHARE)
                if spec.tolerance < (needed := float(spread / ratio * (1 + _MARGIN))) <= _WIDEST_TOLERANCE:
                    use["tolerance"] = needed
        if use:
            self.warnings.append(
                f"{load.location} draws about {figures['power'].value:.3g} W and often breaks its bounds; "
                "a fault that was there throughout would look the same"
            )
        return entry(spec, use, figures)
