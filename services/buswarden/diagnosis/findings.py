"""What the checks and the filter bank hand to the tracker, and what they may know of open faults."""

from collections.abc import Container, Iterator, Mapping, Sequence
from math import exp, inf
from typing import Literal, NamedTuple

from buswarden.diagnosis import priors
from buswarden.messages.events import Evidence, Fault, FaultKind, Layer, Severity

_ALWAYS_NAMED, _MOST_NAMED = 2, 12
_LACK = "unexplained", ""

Habit = Literal["low", "high", "magnitude"]
Key = tuple[str, str]
"""The check that a finding comes from, and that check's name for it."""


class Explanation(NamedTuple):
    kind: FaultKind
    location: str
    unit: str
    summary: str
    size: float | None = None
    weight: float = 0.0
    """Log of prior times likelihood, against the other explanations of the same finding."""
    row: int | None = None
    """The row of the network that it says is off."""
    error: float = 0.0
    """How far off that row is."""
    more_rows: Sequence[int] = ()
    """Others that are off with it."""
    strength: float = 0.0
    suggestion: str | None = None
    """For a mismatch: its error for an excitation of one, and the edit that would mend it."""
    heat: float | None = None
    is_dangerous: bool = False
    """Critical by its consequence, whatever its kind."""
    habit: Habit | None = None
    """No fault at all, but how its meter reads: its `size` is an end of the range, or it gives no sign."""

    @property
    def identity(self) -> tuple[str, str]:
        return family(self.kind), self.location


class Finding(NamedTuple):
    """One thing that is wrong, and everything that could explain it."""

    explanations: list[Explanation]
    detected_at: float
    evidence: Sequence[Evidence] = ()
    layer: Layer = "central"
    severity: Severity | None = None
    advice: str | None = None
    yields: bool = False
    """Whether the network's account of the same fault, should it come, takes this one over."""
    healthy: float = -inf
    """The weight of there being no fault, on the scale of the explanations."""

    @property
    def leader(self) -> Explanation:
        return max(self.explanations, key=lambda explanation: explanation.weight)


class Patience(NamedTuple):
    """For how many assessments in a row a check's finding must be there, or be gone."""

    suspect: float = 1
    vet: float = inf
    clear: int = 2
    adds_up: bool = False
    """Whether spells that are each too short to vet make an intermittent fault."""


class Assessment(NamedTuple):
    """All that one check sees in one frame. A finding of its own that it does not mention is gone."""

    check: str
    patience: Patience
    present: Mapping[str, Finding]
    confirmed: Container[str] = ()
    """Those that the check itself knows to have lasted."""
    undecided: Container[str] = ()
    """Those that this frame says nothing of."""
    takes_over: Sequence[tuple[Key, str]] = ()
    """Open faults that one of its findings explains better. One cause is one fault, under one id."""


NOTHING = Assessment("", Patience(), {})
"""For a check to return at once when it sees nothing and nothing of its own can be open."""


class OpenFault(NamedTuple):
    finding: Finding
    fault: Fault
    """As last published."""
    told_at: float
    claimed_repaired: bool = False
    """Somebody says that it is repaired, so lack of evidence is enough to clear it."""
    accepted: bool = False
    """Somebody says that it is normal, so it is followed and not published."""
    worst: float = 0.0
    """The greatest extent that has been published."""

    @property
    def vetted(self) -> bool:
        return self.fault["vetted_at"] is not None


class OpenFaults:
    """The tracker's faults, suspected and vetted, to be read only."""

    def __init__(self, faults: Mapping[Key, OpenFault]) -> None:
        self._faults = faults

    def __bool__(self) -> bool:
        return bool(self._faults)

    def of(self, check: str) -> dict[str, OpenFault]:
        if not self._faults:
            return {}
        return {name: fault for (owner, name), fault in self._faults.items() if owner == check}

    def vetted(self, other_than: str = "") -> Iterator[tuple[Key, OpenFault]]:
        """Leaving out one check's."""
        return ((key, it) for key, it in self._faults.items() if it.vetted and key[0] != other_than)

    def name(self, location: str) -> bool:
        """Whether a vetted fault names this location, first or as an alternative."""
        return any(location == place for _, it in self.vetted() for _, place in named_by(it.fault))


def named_by(fault: Fault) -> list[tuple[FaultKind, str]]:
    return [(it["kind"], it["location"]) for it in (fault, *fault["alternatives"])]


def family(kind: FaultKind) -> str:
    """A sensor fault stays the same fault when its time course earns it another name."""
    return "sensor" if kind.startswith("sensor_") else kind


def physical_size(kind: FaultKind, size: float, factor: float) -> float:
    """From diagnosis's own units, for a fault at a channel with this `factor`."""
    if family(kind) != "sensor" or kind == "sensor_scale":
        return size
    return size * (abs(factor) if kind == "sensor_noise" else factor) + 0.0


def share_of_health(finding: Finding) -> float:
    weights = [finding.healthy, *(it.weight for it in finding.explanations)]
    most = max(weights)
    return exp(finding.healthy - most) / sum(exp(weight - most) for weight in weights)


def ranked(explanations: list[Explanation], healthy: float = -inf) -> list[tuple[Explanation, float]]:
    """Those worth naming, best first, each with its share beside health and what the model lacks."""
    best: dict[tuple[str, str], Explanation] = {}
    for explanation in sorted(explanations, key=lambda e: -e.weight):
        # What the model lacks is one hypothesis, wherever it shows.
        best.setdefault(_LACK if explanation.kind == _LACK[0] else explanation.identity, explanation)
    leader = next(iter(best.values()))
    odds = [(explanation, exp(explanation.weight - leader.weight)) for explanation in best.values()]
    total = sum(ratio for _, ratio in odds) + exp(min(healthy - leader.weight, priors.RULED_OUT_ODDS))
    odds = [(it, ratio) for it, ratio in odds if it is leader or it.kind != _LACK[0]]
    return [
        (explanation, ratio / total)
        for place, (explanation, ratio) in enumerate(odds[: _MOST_NAMED + 1])
        if ratio >= priors.RIVAL_SHARE or (place <= _ALWAYS_NAMED and ratio / total >= priors.CREDIBLE_SHARE)
    ]


def observed(
    check: str, channels: list[str], statistic: float | None = None, threshold: float | None = None
) -> Evidence:
    """Evidence that has no trace."""
    return {"check": check, "channels": channels, "statistic": statistic, "threshold": threshold, "trace": []}


def figure(value: float) -> str:
    """Three significant digits, never in exponent form."""
    return f"{value:.0f}" if abs(value) >= 100 else f"{float(f'{value:.3g}'):.6f}".rstrip("0").rstrip(".")
