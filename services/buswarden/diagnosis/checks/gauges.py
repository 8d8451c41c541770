"""Gauges give evidence on their loads, and can fail themselves."""

from math import isnan, log

from buswarden.diagnosis.checks.gauge import GaugeRecord, Oddity
from buswarden.diagnosis.checks.load_trouble import load_trouble
from buswarden.diagnosis.model.equipment import LIVE
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, Finding, figure, leader_of, observed
from buswarden.diagnosis.verdicts.ledger import Ledger
from buswarden.diagnosis.verdicts.persistence import Persistence, frames_to_vet
from buswarden.messages.events import FaultKind
from buswarden.network.arrays import Floats

_OWNER = "gauge"
_DEAD = 0.3


class Gauges:
    def __init__(self, model: Model, ledger: Ledger) -> None:
        self._model, self._ledger, circuit = model, ledger, model.circuit
        self._loads = {load.location: load for load in circuit.consumers}
        self.records = {
            i: GaugeRecord(c, c.gauge, model.period)
            for i, c in enumerate(circuit.topology.channels)
            if c.gauge
        }
        self._nodes = {index: self._nodes_of(record) for index, record in self.records.items()}
        self._suspected: dict[str, tuple[FaultKind, float]] = {}
        """By odd gauge: what the currents said of its load when it began, with the log-odds."""
        # One frame more than the filter bank needs, so that the electrical verdict comes first.
        self._persistence = Persistence(
            ledger, _OWNER, vet_after=frames_to_vet(model.period) + 1, suspect_after=2, clear_after=4
        )
        self.doubted: set[str] = set()
        self._explained: set[str] = set()

    def gauges_against(self, location: str, seconds: float) -> int:
        own = [record for record in self.records.values() if location in record.channel.loads]
        # A fan coasts for a while.
        running = sum(bool(record.running) and seconds > record.lag / 3 for record in own)
        return sum(record.running is False for record in own) - running

    def observe(self, samples: Floats) -> None:
        model = self._model
        shares = (model.state[: model.circuit.node_count] / model.circuit.nominal).tolist()
        for index, record in self.records.items():
            if not isnan(value := float(samples[index])):
                power = tuple(self._has_power(node, shares[node]) for node in self._nodes[index])
                record.update(model.clock, value, power)

    def judge(self, samples: Floats) -> None:
        self.doubted = {record.channel.name for record in self.records.values() if record.oddity}
        self._suspected = {name: odds for name, odds in self._suspected.items() if name in self.doubted}
        if not self.doubted and not self._persistence.busy and not self._explained:
            return
        present, unknown, mine = dict[str, Finding](), set[str](), self._ledger.owned_by(_OWNER)
        blamed = self._loads_blamed()
        for index, record in self.records.items():
            name = record.channel.name
            explained = any(blamed.get(load, name) != name for load in record.channel.loads)
            if name in self._explained and not explained:
                record.start_afresh(self._model.clock)
            (self._explained.add if explained else self._explained.discard)(name)
            oddity = record.oddity
            if isnan(samples[index]) or (
                oddity is None and name in mine and self._still_unproven(record, mine[name].finding)
            ):
                unknown.add(name)
            elif oddity and (oddity.stuck or not explained):
                present[name] = self._finding(record, oddity)
        self._persistence.update(self._one_a_load(present), unknown=unknown)

    def _loads_blamed(self) -> dict[str, str]:
        """Loads that a vetted fault names, each with the name of that fault's record."""
        return {
            named["location"]: key[1]
            for key, record in self._ledger.records.items()
            if record.vetted and not (key[0] == _OWNER and record.fault["kind"].startswith("sensor_"))
            for named in (record.fault, *record.fault["alternatives"])
            if named["kind"].startswith("load_")
        }

    def _has_power(self, node: int, share: float) -> bool | None:
        """By its voltage, unless that contradicts the switches: then a sensor or switch is in doubt."""
        supplied = self._model.believed_islands.supplied[node]
        return True if share > LIVE and supplied else False if share < _DEAD else None

    def _still_unproven(self, record: GaugeRecord, finding: Finding) -> bool:
        leader = leader_of(finding.explanations)
        if leader.kind == "sensor_stuck":
            return record.value == leader.size
        return not record.judged or (
            leader.kind == "load_failure" and record.running is None and not all(record.power)
        )

    def _one_a_load(self, present: dict[str, Finding]) -> dict[str, Finding]:
        """Two gauges on one failed load tell of one fault."""
        kept: dict[str, Finding] = {}
        covered: set[str] = set()
        for name in sorted(present, key=lambda name: len(present[name].explanations)):
            explanations = present[name].explanations
            loads = {e.location for e in explanations[1:] if leader_of(explanations) is not explanations[0]}
            if covered.isdisjoint(loads):
                kept[name], covered = present[name], covered | loads
        return kept

    def _nodes_of(self, record: GaugeRecord) -> list[int]:
        circuit, channel = self._model.circuit, record.channel
        unit = circuit.topology.unit_by_id[channel.unit]
        if not channel.loads and unit.kind == "converter":
            return [circuit.outputs_of(unit)[0].bus]
        return [self._loads[location].node for location in channel.loads]

    def _finding(self, record: GaugeRecord, oddity: Oddity) -> Finding:
        channel, value = record.channel, record.value
        if record.repeats >= 2:
            explanations = [
                Explanation(
                    "sensor_stuck",
                    channel.name,
                    channel.unit,
                    f"{channel.name} is stuck at {figure(value)}",
                    value,
                )
            ]
        else:
            summary = f"{channel.name} reads {figure(value)}, {figure(abs(oddity.error))} off a healthy value"
            explanations = [Explanation("sensor_bias", channel.name, channel.unit, summary, oddity.error)]
        if channel.loads and any(record.power) and not oddity.stuck:
            if channel.name not in self._suspected or (_OWNER, channel.name) not in self._ledger.records:
                self._suspected[channel.name] = load_trouble(
                    self._model, self._loads[channel.loads[0]], oddity.seems_off
                )
            kind, odds = self._suspected[channel.name]
            for location in channel.loads:
                shown = "is not running" if kind == "load_failure" else "is not running as it should"
                summary = f"{location} has power, but {channel.name} shows that it {shown}"
                explanations.append(
                    Explanation(
                        kind,
                        location,
                        self._loads[location].unit,
                        summary,
                        weight=odds - log(len(channel.loads)),
                    )
                )
        return Finding(
            explanations,
            self._model.time,
            [observed(f"Fails: {oddity.check}", [channel.name], value)],
            yields=True,
        )
