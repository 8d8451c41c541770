"""Gauges give evidence on their loads, and can fail themselves."""

from math import isnan

import numpy as np

from buswarden.diagnosis.checks.gauge import GaugeRecord, Oddity
from buswarden.diagnosis.model.equipment import LIVE
from buswarden.diagnosis.model.history import column_medians
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.findings import Explanation, Finding, figure, leader_of, observed
from buswarden.diagnosis.verdicts.ledger import Ledger
from buswarden.diagnosis.verdicts.persistence import Persistence, frames_to_vet
from buswarden.network.arrays import Floats
from buswarden.network.ratings import conductance
from buswarden.network.rows import AMPERES

_OWNER = "gauge"
_DEAD = 0.3
_CURRENT_FELL, _CURRENT_STAYED = 4.0, -5.0
_SECONDS_TO_NOTICE = 6.0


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
        self._odds: dict[str, float] = {}
        """By odd gauge: log-odds, from the currents when it began, that a load has stopped."""
        # One frame more than the filter bank needs, so that the electrical verdict comes first.
        self._persistence = Persistence(
            ledger, _OWNER, vet_after=frames_to_vet(model.period) + 1, suspect_after=2, clear_after=4
        )
        self.doubted: set[str] = set()

    def load_seems_off(self, location: str) -> bool | None:
        says = [
            r.running for r in self.records.values() if location in r.channel.loads and r.running is not None
        ]
        return not all(says) if says else None

    def observe(self, samples: Floats) -> None:
        model = self._model
        shares = (model.state[: model.circuit.node_count] / model.circuit.nominal).tolist()
        for index, record in self.records.items():
            if not isnan(value := float(samples[index])):
                power = tuple(self._has_power(node, shares[node]) for node in self._nodes[index])
                record.update(model.clock, value, power)

    def judge(self, samples: Floats) -> None:
        present, unknown = dict[str, Finding](), set[str]()
        self.doubted = {record.channel.name for record in self.records.values() if record.oddity}
        self._odds = {name: odds for name, odds in self._odds.items() if name in self.doubted}
        if not self.doubted and not self._persistence.busy:
            return
        mine = self._ledger.owned_by(_OWNER)
        others = {
            r.fault["location"]
            for key, r in self._ledger.records.items()
            if key[0] != _OWNER and r.fault["kind"].startswith("load_") and r.vetted
        }
        for index, record in self.records.items():
            name, oddity = record.channel.name, record.oddity
            if isnan(samples[index]) or (
                oddity is None and name in mine and self._still_unproven(record, mine[name].finding)
            ):
                unknown.add(name)
            elif oddity and not oddity.stuck and others.intersection(record.channel.loads):
                record.accept_level()
            elif oddity:
                present[name] = self._finding(record, oddity)
        self._persistence.update(self._one_a_load(present), unknown=unknown)

    def _has_power(self, node: int, share: float) -> bool | None:
        """By its voltage, unless that contradicts the switches: then a sensor or switch is in doubt."""
        supplied = self._model.islands.supplied[node]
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
        first: dict[str, str] = {}
        for name in sorted(present, key=lambda name: (_OWNER, name) not in self._ledger.records):
            first.setdefault(leader_of(present[name].explanations).location, name)
        return {name: present[name] for name in first.values()}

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
        if oddity.seems_off and channel.loads:
            if channel.name not in self._odds or (_OWNER, channel.name) not in self._ledger.records:
                self._odds[channel.name] = self._stopped_odds(record)
            for location in channel.loads:
                summary = f"{location} has power, but {channel.name} shows that it is not running"
                weight = self._odds[channel.name] - np.log(len(channel.loads))
                explanations.append(
                    Explanation(
                        "load_failure", location, self._loads[location].unit, summary, weight=float(weight)
                    )
                )
        return Finding(
            explanations, self._model.time, [observed(f"Fails: {oddity.check}", [channel.name], value)]
        )

    def _stopped_odds(self, record: GaugeRecord) -> float:
        """A load that stops takes its current with it, a little before its gauge shows."""
        model, rows, history = self._model, self._model.rows, self._model.history
        load, label = self._loads[record.channel.loads[0]], model.islands.label
        noise = rows.typical_noise[AMPERES]
        own = sum(weight * float(model.state[variable]) for variable, weight in load.draw.items())
        if not isnan(own) and not rows.soft[model.network.rests_on(model.relations, list(load.draw))].any():
            return _CURRENT_FELL if abs(own) < 4 * noise else _CURRENT_STAYED
        sensors = np.arange(rows.sensor_count)
        sensors = sensors[
            (rows.dimension[sensors] == AMPERES)
            & (label[rows.node[sensors]] == label[load.node])
            & model.wanted[sensors]
        ]
        slots = history.slots(round(_SECONDS_TO_NOTICE / model.period) + 3)
        table = np.abs(history.values[slots[:, None], sensors])
        fall = column_medians(table[:3]) - column_medians(table[-2:])
        if np.isnan(fall).all():
            return 0.0
        rated = conductance(load.spec, volts := float(model.circuit.nominal[load.node])) * volts
        if np.nanmax(fall) > max(5 * noise, rated / 2):
            return _CURRENT_FELL
        return _CURRENT_STAYED if rated > 5 * noise else _CURRENT_STAYED / 2
