"""A pack has disconnected itself, in either direction or both, when nobody told it to."""

from collections.abc import Iterator

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults.base import IDLE, Check, FaultSignature, FaultType
from buswarden.diagnosis.faults.disturbance import Course, Disturbance
from buswarden.diagnosis.faults.watch import OpenCircuitWatch, Watch
from buswarden.diagnosis.findings import (
    Assessment,
    Explanation,
    Finding,
    OpenFaults,
    Patience,
    figure,
    observed,
)
from buswarden.diagnosis.health.surprise import Onset
from buswarden.diagnosis.timebase import Timebase
from buswarden.equipment.battery import is_regulated, protects_itself
from buswarden.network.circuit import Circuit, Terminal
from buswarden.network.network import Network
from buswarden.network.wiring import BodyDiode, Contact, LineDrop

_CHECK, _FULL_SHARE = "protection", 0.85


class BatteryOffline(FaultType):
    kinds, breaks, critical = ("battery_offline",), (Contact, BodyDiode, LineDrop), True
    courses = (*FaultType.courses, Course.STANDING)

    def explain(self, seen: Disturbance, row: int, error: float, sigma: float) -> Iterator[Explanation]:
        circuit, part = seen.circuit, seen.rows[row]
        line = circuit.line_named.get(part.location) if part.law is LineDrop else None
        for port in (line.first, line.second) if line else (circuit.terminals[part.location],):
            # Its own voltmeter is on the cells' side of a switch, which the file may or may not show.
            hidden = port.unit.traits.stores and not is_regulated(port.unit) and not port.port.switch
            if (hidden if line else protects_itself(port)) and (
                current := seen.quantity({port.current: 1.0}, row, error)
            ):
                others = [seen.quantity({it.current: 1.0}) for it in _parallel_to(circuit, port)]
                working = [it for it in others if it and abs(it.now) > priors.OUTLIER_SIGMAS * it.sigma]
                weight = current.is_zero + (priors.ZERO_ODDS if working else -priors.COINCIDENCE_ODDS)
                # Packs in parallel share every change of load.
                clear = priors.OUTLIER_SIGMAS * current.sigma
                weight += priors.COINCIDENCE_ODDS * any(abs(it.now - it.before) > clear for it in working)
                summary = (
                    f"{port.unit.id} passes no current, though it is {figure(abs(error))} V from its bus"
                )
                found = self.on(seen, row, error, weight, summary)
                yield self.resized(seen.scan, found._replace(location=port.unit.id, unit=port.unit.id), error)

    def watch(self, scan: Scan, explanation: Explanation, onset: Onset | None) -> Watch:
        return OpenCircuitWatch(self, scan, explanation, onset)

    def resized(self, scan: Scan, explanation: Explanation, strength: float) -> Explanation:
        """Its strength is 1 once it has been seen to block discharge. Its error then keeps that sign."""
        port = scan.circuit.outputs_of(scan.network.topology.unit_by_id[explanation.unit])[0]
        outward = scan.rows[explanation.row or 0].through.get(port.current, 0.0) * strength > 0
        return (
            explanation
            if explanation.strength
            else explanation._replace(error=strength, strength=float(outward))
        )

    def is_to_blame(self, scan: Scan, explanation: Explanation) -> bool:
        return bool(explanation.strength) or not _may_be_full(scan, explanation.unit)

    def check(self, network: Network, timebase: Timebase) -> Check | None:
        ports = [port for port in network.circuit.switches if protects_itself(port)]
        return _FlagCheck(ports, timebase) if ports else None

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        """Flags tell outright. With no switch in the file, the pack's voltage parts from its line's."""
        circuit, kind = point.circuit, self.kinds[0]
        for port in (port for port in circuit.terminals.values() if port.unit.traits.stores):
            line, unit = circuit.line_at.get(port.place), port.unit
            if protects_itself(port):
                yield FaultSignature(kind, unit.id, by_rule=True)
            elif line and not (port.port.switch or is_regulated(unit)):
                row = point.rows.at(LineDrop, line.connection.name)
                volts = point.thevenin.lost.get(unit.id, 0.0) * (1 if line.first is port else -1)
                excuse = None if point.flows({port.current: 1.0}) else IDLE
                stops = point.is_known([port.current])
                yield FaultSignature(kind, unit.id, {row: volts}, stops_current=stops, excuse=excuse)


class _FlagCheck:
    def __init__(self, ports: list[Terminal], timebase: Timebase) -> None:
        self._ports, self._patience = ports, Patience(suspect=2, vet=timebase.scans_to_vet, adds_up=True)

    def assess(self, scan: Scan, faults: OpenFaults) -> Assessment:
        present, undecided, mine = dict[str, Finding](), set[str](), faults.of(_CHECK)
        for port in self._ports:
            unit, (outward, inward) = (
                port.unit.id,
                scan.signals.directions(scan.circuit.switch_index[port.place]),
            )
            if outward == 0 or (inward == 0 and (unit in mine or not _may_be_full(scan, unit))):
                ways = " and ".join(
                    way for way, on in (("charge", inward), ("discharge", outward)) if on == 0
                )
                explanation = Explanation("battery_offline", unit, unit, f"{unit} says that it blocks {ways}")
                evidence = observed(f"Failed the check that {unit} stays connected", [])
                present[unit] = Finding([explanation], scan.time, [evidence])
            elif min(outward, inward) < 0:
                undecided.add(unit)
        return Assessment(_CHECK, self._patience, present, undecided=undecided)


def _may_be_full(scan: Scan, unit: str) -> bool:
    """Blocking charge is then healthy."""
    charge = next((it.charge() for it in scan.slow.batteries if it.unit.id == unit), None)
    return charge is None or charge[0] + 2 * charge[1] > _FULL_SHARE


def _parallel_to(circuit: Circuit, port: Terminal) -> list[Terminal]:
    """The ports of the other batteries in its section."""
    others = (it for it in circuit.terminals.values() if it.unit.traits.stores and it.unit is not port.unit)
    return [it for it in others if np.equal(*circuit.section[[it.bus, port.bus]])]
