"""An odd gauge: has its load failed, or the gauge itself?"""

from math import isnan

from buswarden.diagnosis.estimation.scan import GaugeReport, Scan
from buswarden.diagnosis.faults import load, sensor, sensor_stuck, type_of
from buswarden.diagnosis.findings import (
    NOTHING,
    Assessment,
    Explanation,
    Finding,
    OpenFaults,
    Patience,
    family,
    named_by,
    observed,
)
from buswarden.diagnosis.rules.gauge import GaugeTest, Oddity
from buswarden.diagnosis.timebase import Timebase
from buswarden.network.circuit import LIVE, Circuit
from buswarden.topology.channels import CELL, Channel
from buswarden.topology.sensors import Gauge

_CHECK, _DEAD_SHARE = "gauge", 0.3
# Two gauges seldom go wrong together.
_SECONDED_ODDS = 4.0
_LOAD_KINDS = (*load.LoadFailure.kinds, *load.LoadChange.kinds)


class GaugeCheck:
    def __init__(self, circuit: Circuit, timebase: Timebase) -> None:
        self._circuit, self._loads = circuit, {consumer.location: consumer for consumer in circuit.consumers}
        channels = enumerate(circuit.topology.channels)
        self._tests = {
            index: GaugeTest(c, c.gauge, timebase.period)
            for index, c in channels
            if c.gauge and _is_tested(c, c.gauge)
        }
        self._nodes = {index: self._nodes_of(test.channel) for index, test in self._tests.items()}
        self._of_loads: dict[str, list[Explanation]] = {}
        """By odd gauge: what the currents said of its loads when it began."""
        self._read_in: dict[int, int] = {}
        self._explained: set[str] = set()
        # One scan more than the filter bank needs, so that the electrical verdict comes first.
        self._patience = Patience(suspect=2, vet=timebase.scans_to_vet + 1, clear=4)

    def observe(self, scan: Scan) -> dict[str, GaugeReport]:
        for index, test in self._tests.items():
            if not isnan(value := float(scan.sampled.samples[index])):
                power = tuple(_has_power(scan, node) for node in self._nodes[index])
                test.update(scan.clock, value, power, scan.config.switched_at > self._read_in.get(index, -1))
                self._read_in[index] = scan.number
        tests = self._tests.values()
        return {
            it.channel.name: GaugeReport(
                it.channel.loads, it.lag, bool(it.oddity), it.running, it.stopped_for
            )
            for it in tests
        }

    def assess(self, scan: Scan, faults: OpenFaults) -> Assessment:
        if not self._tests:
            return NOTHING
        present, undecided, mine = dict[str, Finding](), set[str](), faults.of(_CHECK)
        blamed = _loads_blamed(faults)
        self._of_loads = {
            name: it for name, it in self._of_loads.items() if name in mine and scan.gauges[name].odd
        }
        for index, test in self._tests.items():
            name = test.channel.name
            explained = any(blamed.get(location, name) != name for location in test.channel.loads)
            if name in self._explained and not explained and not (test.oddity and test.oddity.impossible):
                test.start_afresh(scan.clock)
            (self._explained.add if explained else self._explained.discard)(name)
            unproven = test.oddity is None and name in mine and _is_unproven(test, mine[name].finding.leader)
            if isnan(scan.sampled.samples[index]) or unproven:
                undecided.add(name)
            elif test.oddity and (test.oddity.stuck or test.oddity.impossible or not explained):
                present[name] = self._finding(scan, test, test.oddity)
        return Assessment(_CHECK, self._patience, _one_a_load(present), undecided=undecided)

    def _nodes_of(self, channel: Channel) -> list[int]:
        unit = self._circuit.topology.unit_by_id[channel.unit]
        if not channel.loads and unit.inlet:
            return [self._circuit.outputs_of(unit)[0].bus]
        return [self._loads[location].node for location in channel.loads]

    def _finding(self, scan: Scan, test: GaugeTest, oddity: Oddity) -> Finding:
        name, loads = test.channel.name, [self._loads[location] for location in test.channel.loads]
        explanations = [sensor.of_gauge(name, test.channel.unit, test.value, oddity.error, test.repeats)]
        if loads and any(test.power) and not (oddity.stuck or oddity.impossible):
            if name not in self._of_loads:
                self._of_loads[name] = load.shown_by_gauge(scan, name, loads, oddity.seems_off)
            # Of the loads that share this gauge, the one whose own gauge agrees.
            stopped = {
                it.loads[0] for it in scan.gauges.values() if it.running is False and len(it.loads) == 1
            }
            told = [
                it._replace(weight=it.weight + _SECONDED_ODDS)
                for it in self._of_loads[name]
                if it.location in stopped
            ]
            explanations += told if oddity.seems_off and told else self._of_loads[name]
        return Finding(
            explanations,
            scan.time,
            [observed(f"Failed the check that {oddity.check}", [name], test.value)],
            yields=True,
        )


def _is_tested(channel: Channel, gauge: Gauge) -> bool:
    """A cell, a charge or the light may well stand still. Only what the file promises of them is tested."""
    return channel.quantity not in (CELL, "charge", "irradiance") or bool(gauge.range or gauge.step)


def _has_power(scan: Scan, node: int) -> bool | None:
    """By its voltage, unless that contradicts the switches: then a sensor or switch is in question."""
    share, supplied = (
        scan.state[node] / scan.circuit.nominal[node],
        scan.config.believed.islands.supplied[node],
    )
    return True if share > LIVE and supplied else False if share < _DEAD_SHARE else None


def _loads_blamed(faults: OpenFaults) -> dict[str, str]:
    """Loads that a vetted fault names, each with its check's name for that fault."""
    return {
        location: name
        for (check, name), it in faults.vetted()
        if not (check == _CHECK and family(it.fault["kind"]) == "sensor")
        for kind, location in named_by(it.fault)
        if kind in _LOAD_KINDS
    }


def _is_unproven(test: GaugeTest, leader: Explanation) -> bool:
    """Whether a sample that looks healthy says nothing of this fault."""
    if (stuck_at := sensor_stuck.value_of(leader)) is not None:
        return test.value == stuck_at
    stopped = isinstance(type_of(leader.kind), load.LoadFailure)
    return not test.judged or (stopped and test.running is None and not all(test.power))


def _one_a_load(present: dict[str, Finding]) -> dict[str, Finding]:
    """Two gauges on one failed load tell of one fault."""
    kept, covered = dict[str, Finding](), set[str]()
    for name, finding in sorted(present.items(), key=lambda item: len(item[1].explanations)):
        gauge, *others = finding.explanations
        loads = set() if finding.leader is gauge else {explanation.location for explanation in others}
        if covered.isdisjoint(loads):
            kept[name], covered = finding, covered | loads
    return kept
