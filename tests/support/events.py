"""Faults and events as central keeps them, for tests that need no diagnosis."""


def fault(**fields):
    """A vetted leak of 20 Ω."""
    return {
        "id": "f-1",
        "kind": "high_impedance_short",
        "location": "BUS.L1--L1.IN",
        "unit": "BUS",
        "size": 20.0,
        "severity": "critical",
        "confidence": 1.0,
        "detected_at": 1.0,
        "vetted_at": 3.0,
        "acknowledged": False,
        "alternatives": [],
        "summary": "It leaks",
        "evidence": [],
        "layer": "central",
        "occurrences": 1,
        "advice": None,
    } | fields


def site_event(seq=1, name="vetted", at=0.0, **fields):
    ours = {"status": "active", "cleared_at": None, "acknowledgement": None, "shelf": None, "repair": None}
    return {"seq": seq, "time": 3.0, "at": at, "event": name, "fault": fault(**ours | fields)}
