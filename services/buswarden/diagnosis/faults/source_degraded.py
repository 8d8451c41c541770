"""A solar source gives less than it should. If it gives nothing, that is a `source_failure`."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from functools import partial
from math import inf
from statistics import median

from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.estimation.slow.panel import DEGRADED_SHARE, Basis, Shortfall
from buswarden.diagnosis.faults import sensor
from buswarden.diagnosis.faults.base import Check, FaultSignature, FaultType, WearReading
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
from buswarden.diagnosis.health.expectation import Deviation
from buswarden.diagnosis.timebase import Timebase
from buswarden.equipment.converter import converters_of
from buswarden.equipment.source import is_solar, light_gauge
from buswarden.messages.events import Evidence
from buswarden.network.network import Network
from buswarden.topology.parts import Unit

CHECK, _PATIENCE = "solar", Patience(suspect=3, clear=1)
_FEWEST_SAMPLES, _WELL_SAMPLES, _SIZE_SAMPLES = 4, 3, 15
_LASTING_SECONDS: dict[Basis, tuple[float, float]] = {
    "voltage": (12, 12),
    "light": (12, 60),
    "plane": (12, 60),
    "step": (60, 300),
    "turns": (0, 0),
    "dark": (0, 0),
}
"""To vet a failure, and a weakness. A cloud's edge crosses one plane sooner than a shadow leaves a panel."""
_DEAD_VOLTAGE_SAMPLES = 12
"""A tumbling panel's voltage dips for a few."""
_BY: dict[Basis, str] = {
    "voltage": "the voltage of its group",
    "light": "the irradiance",
    "plane": "the sources that face the same way",
    "step": "its group, with which it kept step",
    "turns": "its earlier turns in the sun, while its group goes on taking theirs",
    "dark": "its group, which has long been delivering",
}
_GAUGE_ODDS = -2.0


class SourceDegraded(FaultType):
    kinds = ("source_degraded",)

    def check(self, network: Network, timebase: Timebase) -> Check | None:
        return _SolarCheck() if any(map(is_solar, network.topology.units)) else None

    def wear(self, scan: Scan, deviations: Mapping[int, Deviation]) -> Iterator[WearReading]:
        for panel in scan.slow.panels:
            if belief := panel.take_yield():
                yield WearReading(
                    f"{panel.unit.id}.YIELD", belief, 1.0, DEGRADED_SHARE, scan.temperature(panel.unit)
                )

    def extent(self, size: float, evidence: list[Evidence]) -> float:
        return 1 - size

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        for unit in point.circuit.switchable:
            if unit.is_supply and not unit.traits.takes_back and unit.ports:
                yield FaultSignature(
                    self.kinds[0], unit.id, excuse=excuse(point, unit, dead=False), by_rule=True
                )


def excuse(point: OperatingPoint, unit: Unit, *, dead: bool) -> str | None:
    """Why the loss of all or a part of its output cannot be seen."""
    topology, ports = point.circuit.topology, point.circuit.ports_of(unit)
    grouped = unit.group_name and sum(it.group_name == unit.group_name for it in topology.units) > 1
    if not grouped and light_gauge(topology, unit) is None:
        return "it has no group and no irradiance gauge to be judged by"
    if not point.is_known([ports[0].bus, *(port.current for port in ports)]):
        return "no sensors give its voltage and current"
    if not dead and unit.voltage and unit.droop:
        return "its regulator hides a loss until it can no longer meet the demand"
    return None


class _SolarCheck:
    def __init__(self) -> None:
        self._short, self._well = Counter[str](), Counter[str]()
        """Looks that have shown each, since one showed the other."""
        self._shares = defaultdict[str, deque[float]](partial(deque, maxlen=_SIZE_SAMPLES))

    def assess(self, scan: Scan, faults: OpenFaults) -> Assessment:
        if scan.slow.panels_at != scan.number:
            return NOTHING
        present, lasted, undecided, mine = dict[str, Finding](), set[str](), set[str](), faults.of(CHECK)
        others = {it.fault["location"] for _, it in faults.vetted(other_than=CHECK)}
        for panel in scan.slow.panels:
            unit = panel.unit.id
            standing = unit in mine and mine[unit].vetted
            if (short := panel.shortfall) is None or unit in others:
                self._well[unit] = self._well[unit] + 1 if panel.is_well else 0
                self._short[unit] = 0
                self._shares[unit].clear()
                if standing and self._well[unit] < _WELL_SAMPLES:
                    undecided.add(unit)
                continue
            self._well[unit], self._short[unit] = 0, self._short[unit] + 1
            self._shares[unit].append(short.share)
            short = short._replace(share=median(self._shares[unit]))
            looks, needed = self._short[unit], _LASTING_SECONDS[short.basis][short.share > 0]
            if short.basis == "voltage":
                needed = max(needed, _DEAD_VOLTAGE_SAMPLES * scan.timebase.period)
            if looks >= _FEWEST_SAMPLES and looks * scan.slow.look_seconds >= needed:
                lasted.add(unit)
            if unit in lasted or (not standing and 2 * looks * scan.slow.look_seconds >= needed):
                present[unit] = _finding(scan, panel.unit, short)
            elif standing:
                undecided.add(unit)
        return Assessment(CHECK, _PATIENCE, present, lasted, undecided)


def _idle_chargers(scan: Scan, unit: Unit) -> Iterator[Explanation]:
    """A source that stands at its full voltage is lit and whole, and nothing draws from it."""
    circuit, node = scan.circuit, scan.circuit.outputs_of(unit)[0].bus
    for converter in converters_of(circuit) if scan.state[node] >= (unit.set_point or inf) else ():
        if circuit.section[circuit.input_of(converter).bus] == circuit.section[node]:
            summary = (
                f"{converter.id} takes nothing from {unit.id}, which is lit and stands at its full voltage"
            )
            yield Explanation("converter_failure", converter.id, converter.id, summary, weight=-_GAUGE_ODDS)


def _finding(scan: Scan, unit: Unit, short: Shortfall) -> Finding:
    name, topology = unit.id, scan.network.topology
    expected = f"the {figure(short.watts)} W" if short.watts else "what"
    if short.share:
        summary = (
            f"{name} gives {short.share:.0%} of {expected} that it should, judging by {_BY[short.basis]}"
        )
        explanations = [Explanation("source_degraded", name, name, summary, short.share)]
    else:
        summary = f"{name} gives no power, but should, judging by {_BY[short.basis]}"
        explanations = [Explanation("source_failure", name, name, summary)]
        explanations += _idle_chargers(scan, unit)
    currents = {port.current for port in scan.circuit.outputs_of(unit)}
    channels = [channel.name for channel in scan.rows.channels if channel.unit == name]
    if short.basis not in ("voltage", "dark"):
        for row, variable in enumerate(scan.rows.measured.tolist()):
            explanations += sensor.unless_checked(scan, row, summary) if variable in currents else ()
    if short.basis == "light" and short.share and (at := light_gauge(topology, unit)) is not None:
        gauge = topology.channels[at]
        explanations.append(Explanation("sensor_scale", gauge.name, gauge.unit, summary, None, _GAUGE_ODDS))
        channels.append(gauge.name)
    return Finding(
        explanations,
        scan.time,
        [observed(f"Failed the check that {name} keeps up with {_BY[short.basis]}", channels)],
    )
