"""A converter protects itself against a short: it limits its current, or stops without being told to."""

from collections.abc import Iterator

import numpy as np

from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.findings import (
    NOTHING,
    Assessment,
    Explanation,
    Finding,
    OpenFaults,
    Patience,
    figure,
    observed,
)
from buswarden.diagnosis.timebase import Timebase
from buswarden.equipment.converter import ConverterModes, converters_of, variables_of
from buswarden.network.arrays import Flags
from buswarden.network.circuit import LIVE, Circuit, Terminal

_CHECK = "shutdown"
# Of the nominal voltage, and of the rated current.
_SHORTED_SHARE, _OVERCURRENT_SHARE = 0.25, 1.5
_GIVING_SIGMAS, _OVERLOAD_RECALLED_SAMPLES = 8.0, 2
_FAILED_BY_ITSELF_ODDS, _FAILED_THOUGH_OVERLOADED_ODDS = -0.7, -3.0


def at_output(output: Terminal, summary: str, weight: float = 0.0) -> Explanation:
    return Explanation("short_circuit", output.place, output.unit.id, summary, weight=weight)


def has_tripped_a_feed(scan: Scan, converter: str) -> bool:
    """Whether another supply's breaker has tripped into its dead side. That short is reported already."""
    label, breakers = scan.config.islands.label, scan.circuit.switch_nodes[scan.switches.tripped]
    dead = [label[node] for node in variables_of(scan.circuit, converter)[:2] if not scan.live([node]).all()]
    return any(
        label[near] in dead and scan.live([far]).all()
        for ends in breakers.tolist()
        for near, far in (ends, ends[::-1])
    )


class ShutdownCheck:
    """`ENABLED` going to 0 is no evidence by itself, since most converters report only that.

    A stop was the converter's own if its `command` still says run, or, for want of one, if it came straight
    after an overload. Its input must be live: a converter that is starved has every reason to stop.
    """

    def __init__(self, circuit: Circuit, timebase: Timebase) -> None:
        units = converters_of(circuit)
        self._outputs, self._modes = (
            [circuit.outputs_of(it)[0] for it in units],
            ConverterModes(circuit, units),
        )
        self._switchable = np.array([circuit.switchable_index[unit.id] for unit in units])
        rated = np.array([unit.power or np.inf for unit in units]) / self._modes.nominal_out
        self._too_much, self._shorted = _OVERCURRENT_SHARE * rated, _SHORTED_SHARE * self._modes.nominal_out
        self._recalled = timebase.scans_for(_OVERLOAD_RECALLED_SAMPLES)
        self._overloaded_in = np.full(len(units), -np.inf)
        self._calm_under: Flags | None = None
        """The signals under which every converter had started. They are replaced when any changes."""
        self._patience = Patience(suspect=2, vet=timebase.scans_to_vet, clear=3, adds_up=True)

    def assess(self, scan: Scan, faults: OpenFaults) -> Assessment:
        modes, mine = self._modes, faults.of(_CHECK)
        volts_in, volts_out, amperes, _ = scan.state[modes.variables]
        strained = (volts_out < self._shorted) | (amperes > self._too_much)
        if self._calm_under is scan.signals.enabled and not (mine or np.count_nonzero(strained)):
            return NOTHING
        started, stopped = modes.started(scan.conditions), ~scan.signals.enabled[self._switchable]
        self._calm_under = scan.signals.enabled if started.all() else None
        strained &= amperes > _GIVING_SIGMAS * scan.accuracy.typical[modes.variables[2]]
        overloaded = scan.number - self._overloaded_in <= self._recalled
        self._overloaded_in[strained | (stopped & overloaded)] = scan.number
        told, fed = scan.signals.told_to_run[self._switchable], volts_in > LIVE * modes.nominal_in
        limiting = started & strained & (volts_out < self._shorted)
        unbidden = stopped & fed & ((told == 1) | (overloaded & (told != 0)))
        present = {}
        for place in np.flatnonzero(limiting | unbidden).tolist():
            unit, sources = (
                self._outputs[place].unit,
                scan.relations.rests_on(modes.variables[:3, place].tolist()),
            )
            if scan.suspect_rows.isdisjoint(sources.tolist()) and (
                unit.id in mine or not (faults.name(unit.id) or has_tripped_a_feed(scan, unit.id))
            ):
                found = self._explanations(
                    place, amperes[place] if limiting[place] else None, overloaded[place]
                )
                channels = [*scan.rows.sensors_among(sources), *filter(None, [unit.command])]
                evidence = observed(
                    f"Failed the check that {unit.id} holds its output up until it is told to stop", channels
                )
                present[unit.id] = Finding(list(found), scan.time, [evidence])
        # Switching it off does not mend a short.
        working = ~stopped & (volts_out > LIVE * modes.nominal_out)
        idle = {self._outputs[place].unit.id for place in np.flatnonzero(~working).tolist()}
        undecided = {name for name in idle - present.keys() if name in mine and mine[name].vetted}
        return Assessment(_CHECK, self._patience, present, undecided=undecided)

    def _explanations(self, place: int, amperes: float | None, overloaded: bool) -> Iterator[Explanation]:
        output = self._outputs[place]
        unit = output.unit.id
        if amperes is not None:
            yield at_output(output, f"{unit} delivers {figure(amperes)} A into a short at {output.place}")
            return
        summary = f"{unit} shut itself down " + (
            "on an overload" if overloaded else "although it is told to run"
        )
        yield at_output(output, summary)
        weight = _FAILED_THOUGH_OVERLOADED_ODDS if overloaded else _FAILED_BY_ITSELF_ODDS
        yield Explanation("converter_failure", unit, unit, summary, weight=weight)
