"""A finding as a published fault, and whether a change in it is news."""

from math import isfinite

from buswarden.diagnosis.verdicts.findings import Finding, ranked, severity_of
from buswarden.messages.events import Fault

_NEWSWORTHY_SIZE, _NEWSWORTHY_CONFIDENCE, _SECONDS_BETWEEN_RESIZES = 0.1, 0.2, 5.0


def fault_of(finding: Finding) -> Fault:
    named = ranked(finding.explanations)
    leader, confidence = named[0]
    return {
        "id": "",
        "kind": leader.kind,
        "location": leader.location,
        "unit": leader.unit,
        "size": float(f"{leader.size:.4g}") if leader.size is not None and isfinite(leader.size) else None,
        "severity": finding.severity or severity_of([explanation for explanation, _ in named]),
        "confidence": _share(confidence),
        "detected_at": finding.detected_at,
        "vetted_at": None,
        "acknowledged": False,
        "alternatives": [
            {"kind": e.kind, "location": e.location, "confidence": _share(p)} for e, p in named[1:]
        ],
        "summary": leader.summary,
        "evidence": list(finding.evidence),
        "layer": finding.layer,
        "occurrences": 0,
        "advice": finding.advice,
    }


def _share(probability: float) -> float:
    """Rounded down, so that the shares never add up to more than one."""
    return int(probability * 1000 + 1e-9) / 1000


def continuing(fault: Fault, earlier: Fault) -> Fault:
    return fault | {
        "id": earlier["id"],
        "detected_at": min(earlier["detected_at"], fault["detected_at"]),
        "vetted_at": earlier["vetted_at"],
        "layer": earlier["layer"] if fault["layer"] == "central" else fault["layer"],
        "occurrences": earlier["occurrences"],
    }


def named_locations(fault: Fault) -> list[str]:
    return [fault["location"], *(alternative["location"] for alternative in fault["alternatives"])]


def is_news(old: Fault, new: Fault, age: float) -> bool:
    def gist(fault: Fault) -> tuple[object, ...]:
        return (
            fault["kind"],
            fault["location"],
            sorted(named_locations(fault)),
            fault["severity"],
            fault["advice"],
        )

    if gist(old) != gist(new):
        return True
    before, after = old["size"] or 0.0, new["size"] or 0.0
    resized = abs(after - before) > _NEWSWORTHY_SIZE * min(abs(before), abs(after))
    swayed = abs(new["confidence"] - old["confidence"]) > _NEWSWORTHY_CONFIDENCE
    return (resized or swayed) and abs(age) >= _SECONDS_BETWEEN_RESIZES


def copy_of(fault: Fault) -> Fault:
    """One that shares nothing changeable with it, made much more quickly than by `deepcopy`."""
    evidence = [
        it | {"channels": list(it["channels"]), "trace": list(it["trace"])} for it in fault["evidence"]
    ]
    return fault | {"alternatives": [other.copy() for other in fault["alternatives"]], "evidence": evidence}
