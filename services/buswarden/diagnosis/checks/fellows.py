"""A source that stays dead while others like it deliver."""

from collections import defaultdict

import numpy as np

from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, Finding, figure, observed
from buswarden.diagnosis.verdicts.ledger import Ledger
from buswarden.diagnosis.verdicts.persistence import Persistence
from buswarden.network.rows import AMPERES

# Shares of the best fellow's. A panel in shade still shows a good part of a lit one's voltage.
_DEAD_VOLTS, _DEAD_AMPERES = 0.1, 0.5
_GIVING_SIGMAS, _FRAMES_TO_VET = 6.0, 12


class Fellows:
    def __init__(self, model: Model, ledger: Ledger) -> None:
        self._model = model
        groups = defaultdict(list)
        for unit in model.circuit.switchable:
            if unit.fellows and unit.ports:
                groups[unit.fellows].append(unit)
        self.groups = [
            (units, np.array([[t.bus, t.current] for u in units for t in model.circuit.outputs_of(u)[:1]]).T)
            for units in groups.values()
        ]
        self._order = {unit.id: index for index, unit in enumerate(model.circuit.switchable)}
        self._persistence = Persistence(
            ledger, "fellows", vet_after=_FRAMES_TO_VET, suspect_after=_FRAMES_TO_VET // 2, clear_after=3
        )

    def judge(self) -> None:
        model, present, unknown = self._model, dict[str, Finding](), set[str]()
        for units, variables in self.groups:
            volts, amperes = model.state[variables]
            giving = amperes > _GIVING_SIGMAS * model.rows.typical_noise[AMPERES]
            best_volts = float(np.fmax.reduce(volts[giving], initial=0.0))
            lit = best_volts > 0.5 * min(unit.voltage or model.circuit.topology.voltage for unit in units)
            for unit, own_volts, own_amperes in zip(units, volts.tolist(), amperes.tolist(), strict=True):
                if not lit or np.isnan(own_volts) or not model.enabled[self._order[unit.id]]:
                    unknown.add(unit.id)
                elif own_volts < _DEAD_VOLTS * best_volts:
                    if own_amperes > _DEAD_AMPERES * amperes[giving].max():
                        unknown.add(unit.id)
                    else:
                        present[unit.id] = self._finding(unit.id, own_volts, best_volts)
        self._persistence.update(present, unknown=unknown)

    def _finding(self, unit: str, volts: float, best: float) -> Finding:
        rows = self._model.rows
        channels = [row.location for row in rows.items[: rows.sensor_count] if row.unit == unit]
        summary = f"{unit} stands at {figure(volts)} V while its fellows deliver at {figure(best)} V"
        evidence = observed(f"Fails: {unit} shows a voltage when its fellows do", channels)
        return Finding([Explanation("source_failure", unit, unit, summary)], self._model.time, [evidence])
