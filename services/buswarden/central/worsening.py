"""When a fault is no longer the one that an operator acknowledged, shelved or was told of."""

from buswarden.messages.operators import Seen, SiteFault

_MUCH_WORSE = 2.0
_WORSE_WHEN_SMALLER = ("high_impedance_short", "battery_capacity", "source_degraded")
# Their size is a reading, or the value that would fit. A pack is off or it is not.
_UNGRADED = ("sensor_stuck", "limit", "topology_mismatch", "battery_offline")


def as_seen(fault: SiteFault) -> Seen:
    return Seen(kind=fault["kind"], size=fault["size"], severity=fault["severity"])


def cause_to_look_again(before: SiteFault, fault: SiteFault) -> str | None:
    """`fault` has just been vetted or revised."""
    seen, critical = before.get("as_seen") or as_seen(before), fault["severity"] == "critical"
    if before["status"] != "active":
        if before["cleared_at"] is None:
            return "it was only suspected then"
        if fault["repair"]:
            return "it has returned after a repair"
        if critical:
            return "it has returned as critical"
    if critical and seen["severity"] != "critical":
        return "it has become critical"
    return "it has become much worse" if is_much_worse(seen, as_seen(fault)) else None


def is_much_worse(seen: Seen, now: Seen) -> bool:
    kind, then, size = now["kind"], seen["size"], now["size"]
    if kind != seen["kind"] or kind in _UNGRADED or then is None or size is None:
        return False
    if kind in _WORSE_WHEN_SMALLER:
        then, size = size, then
    elif kind == "converter_efficiency":
        then, size = 1 - then, 1 - size
    return abs(size) > _MUCH_WORSE * abs(then)
