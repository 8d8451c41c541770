"""The site's record of faults: numbering, and what operators have done. Pure: wall times are passed in."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, cast

from buswarden.central.worsening import as_seen, cause_to_look_again
from buswarden.messages.events import Event, Fault
from buswarden.messages.operators import (
    FaultStatus,
    OperatorAction,
    Remark,
    ShelveRemark,
    Signature,
    SiteEvent,
    SiteFault,
)

_STATUS_AFTER: dict[str, FaultStatus] = {
    "suspected": "suspected",
    "vetted": "active",
    "cleared": "cleared",
    "dismissed": "dismissed",
}
_UNTOUCHED = {"acknowledged": False, "acknowledgement": None, "shelf": None, "repair": None}
_OURS = (*_UNTOUCHED, "status", "cleared_at", "as_seen", "updated_at", "acceptance")
_UNTESTED = "taken off the list on the operator's word; no data could show the repair"
_SIZE_MOVED, _CONFIDENCE_MOVED = 0.05, 0.05


class UnknownFaultError(LookupError):
    pass


class RefusedError(Exception):
    """Says why what an operator asks for cannot be done as things stand."""


class FaultRegister:
    """Faults are never changed in place, so other threads may read those that were handed out."""

    def __init__(
        self, seq: int, unclosed: Iterable[SiteFault], recall: Callable[[str], SiteFault | None]
    ) -> None:
        """`recall` finds a fault that has been closed and forgotten."""
        self.seq = seq
        self._faults = {fault["id"]: fault for fault in unclosed}
        self._recall = recall

    def having(self, status: FaultStatus) -> list[SiteFault]:
        return [fault for fault in self._faults.values() if fault["status"] == status]

    def forget_closed(self) -> None:
        """Call it once their events are stored."""
        self._faults = {f["id"]: f for f in self._faults.values() if f["status"] in ("suspected", "active")}

    def record(self, event: Event, at: float) -> SiteEvent:
        """An event from diagnosis."""
        name, known = event["event"], self._find(event["fault"]["id"])
        fault = _with_diagnosis(known, event["fault"])
        fault["status"] = _STATUS_AFTER.get(name, fault["status"])
        extras = {key: value for key, value in event.items() if key not in ("seq", "time", "event", "fault")}
        if name == "dismissed" and fault["cleared_at"] is not None:
            fault["status"] = "cleared"  # It was real once; only its return was not.
        elif name == "cleared" and event.get("untested"):
            extras["note"] = _UNTESTED
            _conclude_repair(fault, "untested")
        elif name == "cleared":
            _conclude_repair(fault, "confirmed")
        elif name == "vetted":
            fault["cleared_at"] = None
            if (repair := fault["repair"]) and known and known["status"] != "active":
                fault["repair"] = {**repair, "outcome": "refuted"}
            if fault["shelf"] and fault["shelf"]["until"] <= at:
                fault["shelf"] = None
        if name in ("vetted", "revised") and known and (why := _reopen(known, fault)):
            extras["note"] = f"it needs a new acknowledgement: {why}"
        return self._event(name, fault, event["time"], at, **extras)

    def follow(self, faults: Iterable[Fault]) -> bool:
        """Take up sizes and confidences that have moved without an event. True if any had."""
        moved = [f for f in faults if (known := self._faults.get(f["id"])) and _has_moved(known, f)]
        for fault in moved:
            self._faults[fault["id"]] = _with_diagnosis(self._faults[fault["id"]], fault)
        return bool(moved)

    def draft(
        self, action: OperatorAction, fault_id: str, remark: Remark, time: float, at: float
    ) -> list[SiteEvent]:
        """The events of an operator's action. Nothing changes until they are entered."""
        if (known := self._find(fault_id)) is None:
            raise UnknownFaultError(fault_id)
        fault, signature = known.copy(), Signature(by=remark.by, comment=remark.comment, at=at)
        if action != "acknowledged" and fault["status"] != "active":
            raise RefusedError(f"the fault is {fault['status']}, not active")
        if action in ("acknowledged", "accepted"):
            fault["acknowledged"], fault["acknowledgement"] = True, fault["acknowledgement"] or signature
            fault["as_seen"] = as_seen(fault)
        elif isinstance(remark, ShelveRemark):
            fault["shelf"] = {**signature, "until": at + remark.seconds}
            fault["as_seen"] = as_seen(fault)
        elif action == "marked_repaired":
            fault["repair"] = {**signature, "outcome": "checking"}
        elif fault["shelf"]:
            fault["shelf"] = None
        else:
            raise RefusedError("the fault is not shelved")
        if action != "accepted":
            return [self._numbered(action, fault, time, at, operator=signature)]
        accepted = self._numbered(action, {**fault, "acceptance": signature}, time, at, operator=signature)
        fault = {**accepted["fault"], "status": "cleared"}
        _conclude_repair(fault, "untested")
        cleared = self._numbered("cleared", fault, time, at, note=f"{remark.by} accepted it as normal here")
        return [accepted, {**cleared, "seq": accepted["seq"] + 1}]

    def enter(self, event: SiteEvent) -> SiteEvent:
        self.seq = event["seq"]
        self._faults[event["fault"]["id"]] = event["fault"]
        return event

    def expire_shelves(self, time: float, at: float) -> list[SiteEvent]:
        due = [f for f in self.having("active") if f["shelf"] and f["shelf"]["until"] <= at]
        return [self._event("unshelved", {**f, "shelf": None}, time, at, note="its time is up") for f in due]

    def refute_repair(self, fault_id: str, time: float, at: float) -> list[SiteEvent]:
        fault = self._faults.get(fault_id)
        if not (fault and fault["status"] == "active" and fault["repair"]):
            return []
        fault = {**fault, "repair": {**fault["repair"], "outcome": "refuted"}}
        return [self._event("repair_refuted", fault, time, at, note="the data still show the fault")]

    def abandon(self, fault: SiteFault, why: str, time: float, at: float) -> SiteEvent:
        """Close a fault that diagnosis no longer follows, so that no subscriber waits on it for ever."""
        if fault["status"] == "active":
            fault = {**fault, "status": "cleared"}
            _conclude_repair(fault, "untested")
            return self._event("cleared", fault, time, at, note=why)
        status: FaultStatus = "dismissed" if fault["cleared_at"] is None else "cleared"
        return self._event("dismissed", {**fault, "status": status}, time, at, note=why)

    def _find(self, fault_id: str) -> SiteFault | None:
        return self._faults.get(fault_id) or self._recall(fault_id)

    def _event(self, name: str, fault: SiteFault, time: float, at: float, **extras: Any) -> SiteEvent:
        return self.enter(self._numbered(name, fault, time, at, **extras))

    def _numbered(self, name: str, fault: SiteFault, clock: float, at: float, **extras: Any) -> SiteEvent:
        """A fault's times never run backwards, whatever the data's clock does."""
        past = fault["detected_at"], fault["vetted_at"], fault["cleared_at"], fault.get("updated_at")
        time = max(each for each in (clock, *past) if each is not None)
        fault = {**fault, "updated_at": time}
        if name == "cleared":
            fault["cleared_at"] = time
        event = {"seq": self.seq + 1, "time": time, "event": name, "fault": fault, "at": at}
        return cast(SiteEvent, event | extras | ({"clock": clock} if time > clock else {}))


def _conclude_repair(fault: SiteFault, outcome: Literal["confirmed", "untested"]) -> None:
    if (repair := fault["repair"]) and repair["outcome"] == "checking":
        fault["repair"] = {**repair, "outcome": outcome}


def _reopen(known: SiteFault, fault: SiteFault) -> str | None:
    """Withdraws its acknowledgement and shelf if they no longer cover it, and says why."""
    if not (fault["acknowledged"] or fault["shelf"]):
        return None
    if why := cause_to_look_again(known, fault):
        fault["acknowledged"], fault["acknowledgement"], fault["shelf"] = False, None, None
        fault.pop("as_seen", None)
        return why
    seen = known.get("as_seen") or as_seen(known)
    # The sizes of two kinds cannot be compared, so a new kind is measured from here.
    comparable = seen["kind"] == fault["kind"] and seen["size"] is not None
    fault["as_seen"] = seen if comparable else {**as_seen(fault), "severity": seen["severity"]}
    return None


def _with_diagnosis(known: SiteFault | None, fault: Fault) -> SiteFault:
    before: Any = known or {**_UNTOUCHED, "status": "suspected", "cleared_at": None}
    return cast(SiteFault, {**fault, **{key: before[key] for key in _OURS if key in before}})


def _has_moved(known: SiteFault, fault: Fault) -> bool:
    before, now = known["size"] or 0.0, fault["size"] or 0.0
    return (
        abs(now - before) > _SIZE_MOVED * abs(before)
        or abs(fault["confidence"] - known["confidence"]) > _CONFIDENCE_MOVED
    )
