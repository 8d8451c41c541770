"""A diode passes nothing when it should conduct, or has become a wire."""

from collections.abc import Iterator

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.modes import CLEAR_SIGMAS, ModeInference
from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults.base import NOT_LIVE, FaultSignature, FaultType
from buswarden.diagnosis.faults.disturbance import Disturbance, Quantity
from buswarden.diagnosis.faults.watch import Watch
from buswarden.diagnosis.findings import Explanation, figure
from buswarden.diagnosis.health.surprise import Onset
from buswarden.equipment.diode import Blocks, ForwardDrop
from buswarden.network.circuit import Valve
from buswarden.network.wiring import Dead

_PRIOR_ODDS, _ONLY_IN_PART_ODDS = -0.5, -3.0


class _DiodeFault(FaultType):
    critical = True

    def watch(self, scan: Scan, explanation: Explanation, onset: Onset | None) -> Watch:
        return _DiodeWatch(self, scan, explanation, onset)

    def verdict(self, diode: Valve, flow: float, volts: float, doubt: float) -> tuple[bool, bool]:
        """Whether these readings show the fault, and whether they rule it out. `flow` is in sigmas."""
        raise NotImplementedError


class DiodeOpen(_DiodeFault):
    kinds, breaks = ("diode_open",), (ForwardDrop,)

    def explain(self, seen: Disturbance, row: int, error: float, sigma: float) -> Iterator[Explanation]:
        diode = seen.circuit.valves[seen.circuit.valve_index[seen.rows[row].location]]
        if error > 0:
            volts = figure(seen.volts(diode.start, row, error) - seen.volts(diode.end, row, error))
            weight = _weight(seen.quantity({diode.current: 1.0}, row, error))
            yield self.on(
                seen, row, error, weight, f"{diode.place} should conduct, but {volts} V stands across it"
            )

    def verdict(self, diode: Valve, flow: float, volts: float, doubt: float) -> tuple[bool, bool]:
        too_much = volts > diode.drops[1] + doubt
        return too_much, not too_much and (flow > CLEAR_SIGMAS or doubt < volts <= diode.drops[1])

    def gives_nothing(self, explanation: Explanation) -> bool:
        return True

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        for diode in point.circuit.unit_valves:
            if (volts := point.thevenin.opened.get(diode.place)) and point.flows({diode.current: 1.0}):
                errors, stops = (
                    {point.rows.at(ForwardDrop, diode.place): volts},
                    point.is_known([diode.current]),
                )
                yield FaultSignature(self.kinds[0], diode.place, errors, stops_current=stops)
            else:
                yield FaultSignature(
                    self.kinds[0], diode.place, excuse="it shows only when the diode has to conduct"
                )


class DiodeShort(_DiodeFault):
    kinds, breaks = ("diode_short",), (ForwardDrop, Blocks, Dead)

    def explain(self, seen: Disturbance, row: int, error: float, sigma: float) -> Iterator[Explanation]:
        part, islands = seen.rows[row], seen.scan.config.islands
        for diode in seen.circuit.unit_valves:
            if part.law is Dead:
                behind = islands.label[diode.start] == islands.label[part.node]
                fits, sign = (
                    behind and islands.supplied[diode.end] and error > 0,
                    "feeds the section that it should block",
                )
            else:
                fits = diode.place == part.location and error < 0
                sign = (
                    f"passes {figure(-error)} A backwards"
                    if part.law is Blocks
                    else "has lost its forward voltage drop"
                )
            if fits:
                weight = _weight(seen.quantity({diode.start: 1.0, diode.end: -1.0}))
                own = [seen.rows.at(law, diode.place) for law in (ForwardDrop, Blocks)]
                found = self.on(seen, row, error, weight, f"{diode.place} {sign}")
                yield found._replace(
                    location=diode.place, unit=diode.place, more_rows=[it for it in own if it != row]
                )

    def verdict(self, diode: Valve, flow: float, volts: float, doubt: float) -> tuple[bool, bool]:
        shown = flow < -CLEAR_SIGMAS or (flow > CLEAR_SIGMAS and abs(volts) < diode.drops[0] - doubt)
        return shown, not shown and (volts < -doubt or volts > max(doubt, diode.drops[0]))

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        for diode in point.circuit.unit_valves:
            if (amperes := point.thevenin.closed.get(diode.place)) is None:
                errors = {point.rows.at(ForwardDrop, diode.place): -sum(diode.drops) / 2}
            else:
                errors = {point.rows.at(Blocks, diode.place): amperes}
            if not point.is_live(diode.start) and point.is_live(diode.end):
                label = point.scan.config.islands.label
                first = (label == label[diode.start]).argmax()
                errors[int(point.rows.law(Dead).rows[first])] = float(point.state[diode.end])
            yield FaultSignature(
                self.kinds[0], diode.place, errors, excuse=None if point.is_live(diode.end) else NOT_LIVE
            )


def _weight(should_be_zero: Quantity | None) -> float:
    firm = should_be_zero and should_be_zero.firm
    return _PRIOR_ODDS + (max(should_be_zero.is_zero, _ONLY_IN_PART_ODDS) if should_be_zero and firm else 0.0)


class _DiodeWatch(Watch):
    """Its error comes and goes with the diode's mode, so it is repaired only when seen to do its job."""

    def __init__(self, fault: _DiodeFault, scan: Scan, explanation: Explanation, onset: Onset | None) -> None:
        super().__init__(fault, scan, explanation, onset)
        self._verdict, self._inference = fault.verdict, ModeInference(scan.circuit)
        self._place, self._sound_for = scan.circuit.valve_index[explanation.location], 0

    def is_repaired(self, scan: Scan, claimed: bool) -> bool:
        self.error.observe(scan)
        seen = self._inference.read(scan.relations, scan.accuracy, scan.state, scan.config.ways)
        amperes, ampere_sigma, volts, volt_sigma = (float(each[self._place]) for each in seen)
        diode = scan.circuit.valves[self._place]
        shown, ruled_out = self._verdict(diode, amperes / ampere_sigma, volts, CLEAR_SIGMAS * volt_sigma)
        if shown or ruled_out or claimed:
            self._sound_for = 0 if shown else self._sound_for + 1
        elif scan.sampled.age is None:
            self._sound_for = 0
        return self._sound_for >= priors.FEWEST_SAMPLES
