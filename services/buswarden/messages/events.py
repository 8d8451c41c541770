"""Faults and events. They are plain dictionaries, so that they are the same JSON everywhere."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

FaultKind = Literal[
    "sensor_bias",
    "sensor_drift",
    "sensor_scale",
    "sensor_noise",
    "sensor_stuck",
    "sensor_intermittent",
    "switch_stuck_open",
    "switch_stuck_closed",
    "short_circuit",
    "high_impedance_short",
    "line_resistance",
    "stale_data",
    "missing_data",
    "invalid_data",
    "source_failure",
    "converter_failure",
    "converter_efficiency",
    "diode_open",
    "diode_short",
    "component_ageing",
    "load_failure",
    "load_change",
    "limit",
    "unexplained",
    "topology_mismatch",
    "source_degraded",
    "battery_resistance",
    "battery_capacity",
    "cell_imbalance",
]
Severity = Literal["warning", "critical"]
Layer = Literal["reactive", "component", "monitor", "central"]
Action = Literal["open", "close", "reset", "enable", "disable"]


class Alternative(TypedDict):
    kind: FaultKind
    location: str
    confidence: float


class Evidence(TypedDict):
    """One check that failed."""

    check: str
    channels: list[str]
    statistic: float | None
    threshold: float | None
    trace: list[tuple[float, float]]
    """Time and statistic over the frames that led to the verdict."""


class Fault(TypedDict):
    id: str
    kind: FaultKind
    location: str
    unit: str
    """The unit that the location belongs to; for a line, its first end."""
    size: float | None
    severity: Severity
    confidence: float
    detected_at: float
    vetted_at: float | None
    acknowledged: bool
    alternatives: list[Alternative]
    summary: str
    evidence: list[Evidence]
    layer: Layer
    """Where it was first raised."""
    occurrences: int
    """How often it has been vetted under this id."""
    advice: str | None
    """What would part the alternatives, or that nothing safe would."""
    suggestion: NotRequired[str]
    """For a `topology_mismatch`: the edit that would mend it."""


class Step(TypedDict):
    target: str
    action: Action


class Probe(TypedDict):
    status: Literal["started", "finished", "timed_out", "aborted"]
    steps: list[Step]
    note: str


class Event(TypedDict):
    seq: int
    time: float
    event: str
    """suspected, vetted, revised, cleared or dismissed; probe; or an operator's action."""
    fault: Fault
    probe: NotRequired[Probe]
    untested: NotRequired[bool]
    """On `cleared`: it was marked repaired, and no data could show whether it is."""
