"""The faults now open, their ids, and the events that tell of each change."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from buswarden.diagnosis.verdicts.faults import continuing, copy_of, fault_of, is_news, named_locations
from buswarden.diagnosis.verdicts.findings import Explanation, Finding, family
from buswarden.messages.events import Event, Fault, Probe

Key = tuple[str, str]
"""The check that owns a record, and its own name for it."""

_SAME_FAULT_WITHIN = 60.0


@dataclass(slots=True)
class Record:
    fault: Fault
    """As last published. Never changed in place, because events share it."""
    finding: Finding
    published_at: float
    doubted: bool = False
    """Somebody says that it is repaired, so lack of evidence is enough to clear it."""

    @property
    def vetted(self) -> bool:
        return self.fault["vetted_at"] is not None


class Ledger:
    def __init__(self) -> None:
        self.time = 0.0
        self.records: dict[Key, Record] = {}
        self._events: list[Event] = []
        self._cleared: dict[tuple[str, str], tuple[float, str, int]] = {}
        self._sequence = 0
        self._last_id = 0

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def faults(self) -> list[Fault]:
        vetted = [copy_of(record.fault) for record in self.records.values() if record.vetted]
        return sorted(vetted, key=lambda fault: fault["vetted_at"] or 0.0)

    def owned_by(self, owner: str) -> dict[str, Record]:
        return {name: record for (check, name), record in self.records.items() if check == owner}

    def names(self, location: str) -> bool:
        """Whether a vetted fault names this location, first or as an alternative."""
        return any(
            record.vetted and location in named_locations(record.fault) for record in self.records.values()
        )

    def suspect(self, key: Key, finding: Finding) -> None:
        if key in self.records:
            return
        fault = fault_of(finding)
        # A fault that returns takes up its old id when vetted; a suspicion would need another.
        if self._lately_cleared(fault) is None and self._suspicion_of(fault) is None:
            self._publish("suspected", key, fault | {"id": self._new_id()}, finding)

    def vet(self, key: Key, finding: Finding, *, suspected_as: Key | None = None) -> None:
        """Vet the finding, or revise it if it is vetted and has changed enough to be news."""
        fault = fault_of(finding)
        if (
            not finding.yields
            and not (key in self.records and self.records[key].vetted)
            and (told := self._told_by_another(fault))
        ):
            self.withdraw(suspected_as or key)
            self.hand_over(told, key)
        record = self.records.get(key)
        if record and record.vetted:
            fault = continuing(fault, record.fault)
            record.finding = finding
            if is_news(record.fault, fault, self.time - record.published_at):
                self._publish("revised", key, fault, finding)
            return
        earlier = self._suspicion_of(fault) or (suspected_as if suspected_as in self.records else key)
        if returning := self._lately_cleared(fault):
            self.withdraw(earlier)
            del self._cleared[family(fault["kind"]), fault["location"]]
            fault |= {"id": returning[1], "occurrences": returning[2]}
        elif suspicion := self.records.pop(earlier, None):
            fault = continuing(fault, suspicion.fault)
        else:
            fault["id"] = self._new_id()
        self.withdraw(key)
        fault |= {"vetted_at": self.time, "occurrences": fault["occurrences"] + 1}
        self._publish("vetted", key, fault, finding)

    def withdraw(self, key: Key) -> None:
        if (record := self.records.pop(key, None)) is None:
            return
        fault = record.fault
        if record.vetted:
            self._cleared = {
                k: v for k, v in self._cleared.items() if abs(self.time - v[0]) <= _SAME_FAULT_WITHIN
            }
            self._cleared[family(fault["kind"]), fault["location"]] = (
                self.time,
                fault["id"],
                fault["occurrences"],
            )
        self._emit("cleared" if record.vetted else "dismissed", fault)

    def hand_over(self, old: Key, new: Key) -> None:
        """One cause is one fault: it keeps its id when another check explains it better."""
        if old not in self.records or old == new:
            return
        if new in self.records and (self.records[new].vetted or not self.records[old].vetted):
            self.withdraw(old)
        else:
            self.withdraw(new)
            self.records[new] = self.records.pop(old)

    def note_probe(self, fault: Fault, probe: Probe) -> None:
        self._emit("probe", fault)
        self._events[-1]["probe"] = probe

    def snapshot(self) -> dict[str, Any]:
        records = [
            {"key": list(key), "fault": copy_of(record.fault), "finding": _stored(record.finding)}
            for key, record in self.records.items()
            if record.vetted
        ]
        cleared = [[*identity, *when] for identity, when in self._cleared.items()]
        return {"sequence": self._sequence, "last_id": self._last_id, "records": records, "cleared": cleared}

    def restore(self, saved: dict[str, Any]) -> None:
        self._sequence, self._last_id = saved["sequence"], saved["last_id"]
        self._cleared = {
            (kind, place): (time, name, count) for kind, place, time, name, count in saved["cleared"]
        }
        for item in saved["records"]:
            explanations = [Explanation(**fields) for fields in item["finding"]["explanations"]]
            finding = Finding(**item["finding"] | {"explanations": explanations})
            self.records[item["key"][0], item["key"][1]] = Record(
                item["fault"], finding, item["fault"]["vetted_at"]
            )

    def _lately_cleared(self, fault: Fault) -> tuple[float, str, int] | None:
        cleared = self._cleared.get((family(fault["kind"]), fault["location"]))
        return cleared if cleared and abs(fault["detected_at"] - cleared[0]) <= _SAME_FAULT_WITHIN else None

    def _suspicion_of(self, fault: Fault) -> Key | None:
        identity = family(fault["kind"]), fault["location"]
        for key, record in self.records.items():
            if not record.vetted and (family(record.fault["kind"]), record.fault["location"]) == identity:
                return key
        return None

    def _told_by_another(self, fault: Fault) -> Key | None:
        named = {(it["kind"], it["location"]) for it in (fault, *fault["alternatives"])}
        for key, record in self.records.items():
            if (
                record.vetted
                and record.finding.yields
                and (record.fault["kind"], record.fault["location"]) in named
            ):
                return key
        return None

    def _new_id(self) -> str:
        self._last_id += 1
        return f"f-{self._last_id}"

    def _publish(self, event: str, key: Key, fault: Fault, finding: Finding) -> None:
        doubted = key in self.records and self.records[key].doubted
        self.records[key] = Record(fault, finding, self.time, doubted)
        self._emit(event, fault)

    def _emit(self, event: str, fault: Fault) -> None:
        self._sequence += 1
        self._events.append(
            {"seq": self._sequence, "time": self.time, "event": event, "fault": copy_of(fault)}
        )


def _stored(finding: Finding) -> dict[str, Any]:
    explanations = [explanation._asdict() for explanation in finding.explanations]
    return finding._asdict() | {"explanations": explanations, "evidence": deepcopy(list(finding.evidence))}
