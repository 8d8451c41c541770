"""A converter that has what it needs and gives nothing."""

import numpy as np

from buswarden.diagnosis.checks.switches import Switches
from buswarden.diagnosis.model.equipment import LIVE
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, Finding, figure, observed
from buswarden.diagnosis.verdicts.ledger import Ledger
from buswarden.diagnosis.verdicts.persistence import Persistence, frames_to_vet
from buswarden.network.laws import Law
from buswarden.network.rows import AMPERES

_OWNER = "converter"
# Shares of the nominal or rated voltage.
_SOUND_INPUT, _SAGGING, _BELOW_ITS_OWN = 0.85, 0.96, 0.98
_IDLE_SIGMAS, _GIVING_SIGMAS = 4.0, 8.0
_UNSEEN_SWITCH, _SEEN_SWITCH, _LONE_SENSOR = -1.5, -4.0, -2.0


class ConverterCheck:
    """Its output has collapsed, or something else holds it well below where the converter used to."""

    def __init__(self, model: Model, ledger: Ledger, switches: Switches) -> None:
        self._model, self._ledger, self._switches, self._converters = (
            model,
            ledger,
            switches,
            model.converters,
        )
        nominal_in, nominal_out = model.circuit.nominal[self._converters.variables[:2]]
        self._sound, self._collapsed = _SOUND_INPUT * nominal_in, LIVE * nominal_out
        self._sagging = np.array([_SAGGING * (unit.voltage or 0.0) for unit in self._converters.units])
        self._held = np.zeros(len(self._sound))
        """The output voltage when each last gave current."""
        self._noise = model.rows.typical_noise[AMPERES]
        self._persistence = Persistence(
            ledger, _OWNER, vet_after=frames_to_vet(model.period), suspect_after=2, clear_after=3
        )

    def judge(self, doubted_rows: set[int]) -> None:
        model, converters = self._model, self._converters
        volts_in, volts_out, amperes = model.state[converters.variables]
        giving = amperes > _GIVING_SIGMAS * self._noise
        if giving.all() and not self._persistence.busy:
            self._held = volts_out
            return
        self._held = np.where(giving, volts_out, self._held)
        idle = amperes < _IDLE_SIGMAS * self._noise
        sagging = idle & (volts_out < np.minimum(self._sagging, _BELOW_ITS_OWN * self._held))
        failed = (
            converters.started
            & (volts_in > self._sound)
            & (sagging | (~giving & (volts_out < self._collapsed)))
        )
        if not failed.any() and not self._persistence.busy:
            return
        working = converters.started & (giving | (volts_out > np.maximum(self._sagging, self._collapsed)))
        present, mine = dict[str, Finding](), self._ledger.owned_by(_OWNER)
        for index in np.flatnonzero(failed).tolist():
            unit = converters.units[index].id
            variables = converters.variables[:, index].tolist()
            sources = model.network.rests_on(model.relations, variables).tolist()
            if doubted_rows.isdisjoint(sources) and (unit in mine or not self._ledger.names(unit)):
                present[unit] = self._finding(index, sources)
        unknown = {
            unit.id
            for unit, sound, bad in zip(converters.units, working, failed, strict=True)
            if not sound and (bad or self._is_vetted(unit.id))
        }
        self._persistence.update(present, unknown=unknown)
        failed_now = model.failed - mine.keys() | {
            unit for unit in self._ledger.owned_by(_OWNER) if self._is_vetted(unit)
        }
        if failed_now != model.failed:
            model.failed = failed_now
            model.reconfigure()

    def _is_vetted(self, unit: str) -> bool:
        return (_OWNER, unit) in self._ledger.records and self._ledger.records[_OWNER, unit].vetted

    def _finding(self, index: int, sources: list[int]) -> Finding:
        model, unit = self._model, self._converters.units[index].id
        node_in, node_out, _ = self._converters.variables[:, index].tolist()
        summary = f"{unit} has {figure(model.state[node_in])} V at its input and gives nothing"
        explanations = [Explanation("converter_failure", unit, unit, summary)]
        for row in model.network.rests_on(model.relations, [node_in, node_out]).tolist():
            place, owner = model.rows[row].location, model.rows[row].unit
            if model.rows[row].law == Law.CONTACT and place in model.circuit.switch_index:
                seen = self._switches.reports_position(model.circuit.switch_index[place])
                weight = _SEEN_SWITCH if seen else _UNSEEN_SWITCH
                explanations.append(
                    Explanation("switch_stuck_open", place, owner, f"{place} may have opened", weight=weight)
                )
            elif (
                row < model.rows.sensor_count
                and model.rows.measured[row] == node_out
                and not model.relations.checked[row]
            ):
                explanations.append(
                    Explanation("sensor_bias", place, owner, f"{place} may read low", weight=_LONE_SENSOR)
                )
        channels = [model.rows[row].location for row in sources if row < model.rows.sensor_count]
        return Finding(
            explanations,
            model.time,
            [observed(f"Fails: {unit} holds its output up while its input is live", channels)],
        )
