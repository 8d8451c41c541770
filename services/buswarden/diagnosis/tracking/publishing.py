"""A finding as a published fault, and whether a change in it is news."""

from collections.abc import Mapping
from math import isfinite

from buswarden.diagnosis import priors
from buswarden.diagnosis.faults import type_of
from buswarden.diagnosis.findings import Finding, named_by, physical_size, ranked
from buswarden.messages.events import Fault, FaultKind


def fault_of(finding: Finding, factors: Mapping[str, float]) -> Fault:
    """`factors` are the topology's `channel_factors`."""
    named = ranked(finding.explanations, finding.healthy)
    leader, confidence = named[0]
    size = leader.size and physical_size(leader.kind, leader.size, factors.get(leader.location, 1.0))
    # A harness may be burning although a sensor is likelier.
    critical = (
        sum(
            share
            for explanation, share in named
            if explanation.is_dangerous or type_of(explanation.kind).critical
        )
        >= priors.CRITICAL_SHARE
    )
    fault: Fault = {
        "id": "",
        "kind": leader.kind,
        "location": leader.location,
        "unit": leader.unit,
        "size": float(f"{size:.4g}") if size is not None and isfinite(size) else None,
        "severity": finding.severity or ("critical" if critical else "warning"),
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
    if leader.heat is not None:
        fault["heat"] = float(f"{leader.heat:.3g}")
    return fault | {"suggestion": leader.suggestion, "severity": "warning"} if leader.suggestion else fault


def _share(probability: float) -> float:
    """Rounded down, so that the shares never add up to more than one."""
    return int(probability * 1000 + 1e-9) / 1000


def as_intermittent(fault: Fault, duty: float) -> Fault:
    kind: FaultKind = "sensor_intermittent" if fault["kind"] == "sensor_bias" else fault["kind"]
    return fault | {"kind": kind, "duty": duty, "summary": f"{fault['summary']}, and that comes and goes"}


def extent(fault: Fault) -> float:
    """Its size, such that more is worse."""
    return 0.0 if fault["size"] is None else type_of(fault["kind"]).extent(fault["size"], fault["evidence"])


def continuing(fault: Fault, earlier: Fault) -> Fault:
    if "duty" in earlier:
        # One short spell can pass for noise.
        kind = earlier["kind"] if fault["kind"] == "sensor_noise" else fault["kind"]
        fault = as_intermittent(fault | {"kind": kind}, earlier["duty"])
    return fault | {
        "id": earlier["id"],
        "detected_at": min(earlier["detected_at"], fault["detected_at"]),
        "vetted_at": earlier["vetted_at"],
        "layer": earlier["layer"] if fault["layer"] == "central" else fault["layer"],
        "occurrences": earlier["occurrences"],
    }


def is_news(old: Fault, new: Fault, may_resize: bool) -> bool:
    def gist(fault: Fault) -> tuple[object, ...]:
        places = sorted(location for _, location in named_by(fault))
        return (
            fault["kind"],
            fault["location"],
            places,
            fault["severity"],
            fault["advice"],
            "suggestion" in fault,
        )

    before, after = old["size"] or 0.0, new["size"] or 0.0
    resized = abs(after - before) > priors.NEWS_SIZE_SHARE * min(abs(before), abs(after))
    swayed = abs(new["confidence"] - old["confidence"]) > priors.NEWS_CONFIDENCE
    return gist(old) != gist(new) or (may_resize and (resized or swayed))
