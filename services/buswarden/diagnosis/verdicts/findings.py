"""What a check concludes."""

from collections.abc import Sequence
from math import exp
from typing import NamedTuple

from buswarden.messages.events import Evidence, FaultKind, Layer, Severity

# The two runners-up are named while they are at all credible; more, only when they rival the leader.
_CREDIBLE, _ALWAYS_NAMED, _RIVAL, _MOST_NAMED = 0.005, 2, 0.1, 12
_CRITICAL: frozenset[FaultKind] = frozenset(
    {
        "short_circuit",
        "high_impedance_short",
        "switch_stuck_open",
        "switch_stuck_closed",
        "source_failure",
        "converter_failure",
    }
)


class Explanation(NamedTuple):
    kind: FaultKind
    location: str
    unit: str
    summary: str
    size: float | None = None
    weight: float = 0.0
    """Log of prior times likelihood, against the other explanations of the same finding."""
    row: int | None = None
    """The row of the network that it relaxes."""
    error: float = 0.0
    """How far off that row is."""

    @property
    def identity(self) -> tuple[str, str]:
        return family(self.kind), self.location


class Finding(NamedTuple):
    explanations: list[Explanation]
    detected_at: float
    evidence: Sequence[Evidence] = ()
    layer: Layer = "central"
    severity: Severity | None = None
    advice: str | None = None
    yields: bool = False
    """Whether the network's account of the same fault, should it come, takes this one over."""


def family(kind: FaultKind) -> str:
    """A sensor fault stays the same fault when its time course earns it another name."""
    return "sensor" if kind.startswith("sensor_") else kind


def ranked(explanations: list[Explanation]) -> list[tuple[Explanation, float]]:
    """The explanations worth naming, best first, each with its posterior."""
    best: dict[tuple[str, str], Explanation] = {}
    for explanation in sorted(explanations, key=lambda e: -e.weight):
        best.setdefault(explanation.identity, explanation)
    top = next(iter(best.values())).weight
    odds = [(explanation, exp(explanation.weight - top)) for explanation in best.values()]
    total = sum(ratio for _, ratio in odds)
    return [
        (explanation, ratio / total)
        for place, (explanation, ratio) in enumerate(odds[: _MOST_NAMED + 1])
        if ratio >= _RIVAL or (place <= _ALWAYS_NAMED and ratio / total >= _CREDIBLE)
    ]


def severity_of(explanations: list[Explanation]) -> Severity:
    """The worst of those named: a harness may be burning although a sensor is likelier."""
    return "critical" if any(explanation.kind in _CRITICAL for explanation in explanations) else "warning"


def reweighed(explanation: Explanation, change: float) -> Explanation:
    return explanation._replace(weight=explanation.weight + change)


def observed(
    check: str, channels: list[str], statistic: float | None = None, threshold: float | None = None
) -> Evidence:
    """Evidence that has no trace."""
    return {"check": check, "channels": channels, "statistic": statistic, "threshold": threshold, "trace": []}


def figure(value: float) -> str:
    """Three significant digits, never in exponent form."""
    return f"{value:.0f}" if abs(value) >= 100 else f"{float(f'{value:.3g}'):.6f}".rstrip("0").rstrip(".")


def leader_of(explanations: list[Explanation]) -> Explanation:
    return max(explanations, key=lambda explanation: explanation.weight)
