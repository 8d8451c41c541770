"""Suspects, vets, revises and clears, gives each fault its id, and tells of each change."""

from collections import defaultdict
from collections.abc import Mapping
from copy import deepcopy
from math import inf, log
from typing import Any, NamedTuple

from buswarden.diagnosis import priors
from buswarden.diagnosis.findings import (
    NOTHING,
    Assessment,
    Explanation,
    Finding,
    Key,
    OpenFault,
    OpenFaults,
    family,
    named_by,
    ranked,
)
from buswarden.diagnosis.timebase import Timebase
from buswarden.diagnosis.tracking.episodes import Episodes, Identity
from buswarden.diagnosis.tracking.publishing import as_intermittent, continuing, extent, fault_of, is_news
from buswarden.messages.events import Event, Fault, Probe

PAUSED = "paused"


class _Cleared(NamedTuple):
    time: float
    id: str
    occurrences: int


class Tracker:
    def __init__(self, timebase: Timebase, factors: Mapping[str, float]) -> None:
        self.time, self._factors, self._stretched = 0.0, factors, timebase.stretched
        self._faults: dict[Key, OpenFault] = {}
        self.open = OpenFaults(self._faults)
        self._paused: dict[Identity, tuple[OpenFault, float]] = {}
        """Intermittent faults between two spells, each with when the last ended. They stay active."""
        self._held: dict[str, dict[str, tuple[int, Finding]]] = defaultdict(dict)
        """By check and name: for how many assessments a finding has been there, and how it began."""
        self._gone: dict[str, dict[str, int]] = {}
        self._cleared: dict[Identity, _Cleared] = {}
        self._accepted: dict[Identity, tuple[float, bool]] = {}
        """What an operator has called normal: up to which extent, and whether it was critical."""
        self._episodes = Episodes(timebase.stretched(priors.EPISODE_SECONDS))
        self._events: list[Event] = []
        self._sequence = self._last_id = 0

    def advance(self, time: float) -> None:
        self.time = time
        for identity, (it, since) in list(self._paused.items()):
            pause = priors.INTERMITTENT_EPISODES * self._episodes.longest_pause(identity)
            # A fault of the circuit may be there and not show.
            least = priors.INTERMITTENT_HOLD_SECONDS if identity[0] == "sensor" else priors.EPISODE_SECONDS
            if it.claimed_repaired or abs(time - since) > max(self._stretched(least), pause):
                self._clear(self._paused.pop(identity)[0], untested=it.claimed_repaired)

    def update(self, seen: Assessment) -> bool:
        """Returns whether a fault has come, gone or changed."""
        if seen is NOTHING or not (seen.present or self._faults or self._held[seen.check]):
            return False
        check, patience, present = seen.check, seen.patience, seen.present
        before = self._sequence, len(self._faults)
        for old, name in seen.takes_over:
            self._hand_over(old, (check, name))
        gone, self._gone[check] = self._gone.get(check, {}), {}
        for name, it in self.open.of(check).items():
            if name not in present and (name not in seen.undecided or it.claimed_repaired):
                self._gone[check][name] = count = gone.get(name, 0) + 1
                if count >= patience.clear or not it.vetted:
                    self._end_spell((check, name), untested=name in seen.undecided)
        held = self._held[check]
        self._held[check] = {name: it for name, it in held.items() if name in seen.undecided}
        for name, (count, first) in held.items() if patience.adds_up else ():
            if name not in present and name not in seen.undecided and 1 < count < patience.vet:
                self._episodes.note(first.leader.identity, first.detected_at, self.time)
        for name, finding in present.items():
            key, (count, first) = (check, name), held.get(name, (0, finding))
            self._held[check][name] = count + 1, first
            if finding.detected_at != first.detected_at:
                finding = finding._replace(detected_at=first.detected_at)
            if (known := self._faults.get(key)) and known.vetted:
                self._revise(key, known, finding, known.claimed_repaired and name in seen.undecided)
            elif (
                count + 1 >= patience.vet
                or name in seen.confirmed
                or (count and patience.adds_up and self._recurs(finding))
            ):
                self._vet(key, finding)
            elif count + 1 >= patience.suspect and not known:
                self._suspect(key, finding)
        return (self._sequence, len(self._faults)) != before

    def claim_repaired(self, fault_id: str) -> None:
        for key, it in self.open.vetted():
            if it.fault["id"] == fault_id:
                self._faults[key] = it._replace(claimed_repaired=True)
        for identity, (it, since) in self._paused.items():
            if it.fault["id"] == fault_id:
                self._paused[identity] = it._replace(claimed_repaired=True), since

    def accept(self, fault_id: str) -> None:
        """It clears. The model goes on following it, and tells of it again only if it gets worse."""
        for it in (it for it in self._active() if it.fault["id"] == fault_id):
            for explanation, _ in ranked(it.finding.explanations):
                alone = fault_of(it.finding._replace(explanations=[explanation]), self._factors)
                critical = "critical" in (alone["severity"], it.fault["severity"])
                self._accepted[explanation.identity] = extent(alone), critical
            self._emit("accepted", it)
            self._emit("cleared", it)
            self._paused.pop(_identity(it.fault), None)
            self._faults |= {key: it._replace(accepted=True) for key, own in self.open.vetted() if own is it}

    def note_probe(self, time: float, fault: Fault, probe: Probe) -> None:
        self._emit("probe", OpenFault(Finding([], time), fault, time))
        self._events[-1] |= {"time": time, "probe": probe}

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def faults(self) -> list[Fault]:
        return sorted((deepcopy(it.fault) for it in self._active()), key=lambda it: it["vetted_at"] or 0.0)

    def snapshot(self) -> dict[str, Any]:
        paused = [((PAUSED, ""), it) for it, _ in self._paused.values()]
        records = [
            {
                "key": list(key),
                "fault": it.fault,
                "finding": _stored(it.finding),
                "accepted": it.accepted,
                "told_at": it.told_at,
            }
            for key, it in (*self.open.vetted(), *paused)
        ]
        saved = {"sequence": self._sequence, "last_id": self._last_id, "time": self.time, "records": records}
        for name, table in (
            ("cleared", self._cleared),
            ("accepted", self._accepted),
            ("episodes", self._episodes.spells),
        ):
            saved[name] = [[*identity, *values] for identity, values in table.items()]
        return deepcopy(saved)

    def restore(self, saved: dict[str, Any]) -> None:
        """Faults that are `outdated`, since an edit has changed what they were judged by, clear at once."""
        self._sequence, self._last_id, self.time = saved["sequence"], saved["last_id"], saved["time"]
        self._cleared = {(kind, place): _Cleared(*when) for kind, place, *when in saved["cleared"]}
        self._accepted = {
            (kind, place): (most, critical) for kind, place, most, critical in saved["accepted"]
        }
        self._episodes.spells.update({(kind, place): spells for kind, place, *spells in saved["episodes"]})
        for item in saved["records"]:
            explanations = [Explanation(**fields) for fields in item["finding"]["explanations"]]
            finding, fault = Finding(**item["finding"] | {"explanations": explanations}), item["fault"]
            it = OpenFault(finding, fault, item["told_at"], accepted=item["accepted"], worst=extent(fault))
            if item.get("outdated"):
                self._clear(it, note=item["outdated"])
            elif item["key"][0] == PAUSED:
                self._paused[_identity(fault)] = it, self.time
            else:
                self._faults[tuple(item["key"])] = it

    def _active(self) -> list[OpenFault]:
        return [it for _, it in self.open.vetted() if not it.accepted] + [
            it for it, _ in self._paused.values()
        ]

    def _recurs(self, finding: Finding) -> bool:
        return self._episodes.count(finding.leader.identity, self.time) + 1 >= priors.INTERMITTENT_EPISODES

    def _is_accepted(self, fault: Fault) -> bool:
        most, critical = self._accepted.get(_identity(fault), (-1.0, False))
        return extent(fault) <= priors.WORSE_RATIO * most and (critical or fault["severity"] != "critical")

    def _suspect(self, key: Key, finding: Finding) -> None:
        fault = fault_of(finding, self._factors)
        # A fault that returns takes up its old id when vetted; a suspicion would need another.
        known = self._lately_cleared(fault) or self._suspicion_of(fault) or self._paused_as(fault)
        if not (known or self._is_accepted(fault)):
            self._publish("suspected", key, OpenFault(finding, fault | {"id": self._new_id()}, self.time))

    def _vet(self, key: Key, finding: Finding) -> None:
        fault, identity = fault_of(finding, self._factors), finding.leader.identity
        if not finding.yields and (told := self._told_by_another(fault)):
            self._hand_over(told, key)
            self._revise(key, self._faults[key], finding, claimed=False)
            return
        earlier, now = self._suspicion_of(fault) or key, max(self.time, fault["detected_at"])
        if self._is_accepted(fault):
            self._withdraw(earlier)
            self._faults[key] = OpenFault(finding, fault | {"vetted_at": now}, self.time, accepted=True)
            return
        if paused := self._paused_as(fault):
            self._withdraw(earlier)
            self._resume(key, self._paused.pop(paused)[0], finding)
            return
        if returning := self._lately_cleared(fault):
            self._withdraw(earlier)
            del self._cleared[identity]
            fault |= {"id": returning.id, "occurrences": returning.occurrences}
        elif suspicion := self._faults.pop(earlier, None):
            fault = continuing(fault, suspicion.fault)
        else:
            fault["id"] = self._new_id()
        self._withdraw(key)
        fault |= {"vetted_at": now, "occurrences": fault["occurrences"] + 1}
        if self._recurs(finding):
            fault["occurrences"] = max(fault["occurrences"], self._episodes.count(identity, self.time) + 1)
            fault = as_intermittent(fault, self._episodes.duty(identity, finding.detected_at))
        self._publish(
            "vetted", key, OpenFault(finding, fault, max(self.time, returning.time if returning else -inf))
        )

    def _resume(self, key: Key, old: OpenFault, finding: Finding) -> None:
        """Each time that its count has grown fourfold is news."""
        count, duty = (
            old.fault["occurrences"] + 1,
            self._episodes.duty(_identity(old.fault), finding.detected_at),
        )
        self._faults[key] = old = old._replace(fault=old.fault | {"occurrences": count, "duty": duty})
        self._revise(key, old, finding, claimed=False, is_due=log(count, 4).is_integer())

    def _revise(
        self, key: Key, old: OpenFault, finding: Finding, claimed: bool, is_due: bool = False
    ) -> None:
        self._faults[key] = kept = old._replace(finding=finding, claimed_repaired=claimed)
        if finding is old.finding:
            return
        fault = continuing(fault_of(finding, self._factors), old.fault)
        if old.accepted:
            if not self._is_accepted(fault):
                del self._faults[key]
                self._vet(key, finding._replace(detected_at=self.time))
            return
        # The size of a fault that stands is told ever less often, unless it is far worse than ever.
        waited, age = abs(self.time - old.told_at), abs(self.time - fault["detected_at"])
        worse = extent(fault) > priors.WORSE_RATIO * old.worst
        may_resize = waited >= max(
            self._stretched(priors.NEWS_SECONDS), age * priors.NEWS_AGE_SHARE * (not worse)
        )
        if is_due or is_news(old.fault, fault, may_resize and (worse or "duty" not in fault)):
            self._publish("revised", key, kept._replace(fault=fault))

    def _end_spell(self, key: Key, *, untested: bool) -> None:
        it = self._faults[key]
        if it.vetted and not (it.claimed_repaired or it.accepted):
            self._episodes.note(_identity(it.fault), it.finding.detected_at, self.time)
            if "duty" in it.fault:
                self._paused[_identity(it.fault)] = self._faults.pop(key), self.time
        self._withdraw(key, untested=untested)

    def _withdraw(self, key: Key, *, untested: bool = False) -> None:
        if (it := self._faults.pop(key, None)) and it.vetted:
            self._clear(it, untested=untested)
        elif it:
            self._emit("dismissed", it)

    def _clear(self, it: OpenFault, *, untested: bool = False, note: str = "") -> None:
        if not it.accepted:
            lately = self._stretched(priors.SAME_FAULT_SECONDS)
            self._cleared = {
                key: was for key, was in self._cleared.items() if abs(self.time - was.time) <= lately
            }
            time = max(self.time, it.told_at)
            self._cleared[_identity(it.fault)] = _Cleared(time, it.fault["id"], it.fault["occurrences"])
            self._emit("cleared", it)
            if untested:
                self._events[-1]["untested"] = True
            if note:
                self._events[-1]["note"] = note

    def _hand_over(self, old: Key, new: Key) -> None:
        if old not in self._faults:
            return
        if new in self._faults and (self._faults[new].vetted or not self._faults[old].vetted):
            self._withdraw(old)
        else:
            self._withdraw(new)
            self._faults[new] = self._faults.pop(old)

    def _lately_cleared(self, fault: Fault) -> _Cleared | None:
        cleared = self._cleared.get(_identity(fault))
        return (
            cleared
            if cleared
            and abs(fault["detected_at"] - cleared.time) <= self._stretched(priors.SAME_FAULT_SECONDS)
            else None
        )

    def _suspicion_of(self, fault: Fault) -> Key | None:
        alike = (
            key
            for key, it in self._faults.items()
            if not it.vetted and _identity(it.fault) == _identity(fault)
        )
        return next(alike, None)

    def _paused_as(self, fault: Fault) -> Identity | None:
        named = ((family(kind), location) for kind, location in named_by(fault))
        return next((identity for identity in named if identity in self._paused), None)

    def _told_by_another(self, fault: Fault) -> Key | None:
        named = named_by(fault)
        return next(
            (key for key, it in self.open.vetted() if it.finding.yields and named_by(it.fault)[0] in named),
            None,
        )

    def _new_id(self) -> str:
        self._last_id += 1
        return f"f-{self._last_id}"

    def _publish(self, event: str, key: Key, it: OpenFault) -> None:
        self._faults[key] = it._replace(
            told_at=max(self.time, it.told_at), worst=max(it.worst, extent(it.fault))
        )
        self._emit(event, it)

    def _emit(self, event: str, it: OpenFault) -> None:
        """Though a clock steps back, time never runs backwards within one fault."""
        self._sequence += 1
        time = max(self.time, it.told_at, it.fault["detected_at"])
        self._events.append(
            {"seq": self._sequence, "time": time, "event": event, "fault": deepcopy(it.fault)}
        )


def _identity(fault: Fault) -> tuple[str, str]:
    return family(fault["kind"]), fault["location"]


def _stored(finding: Finding) -> dict[str, Any]:
    fields = finding._asdict() | {"explanations": [it._asdict() for it in finding.explanations]}
    return fields | {"healthy": max(finding.healthy, finding.leader.weight - priors.CLEARED_ODDS**2)}
