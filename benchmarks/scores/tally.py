"""What is counted of a run, and the table that the counts make."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from statistics import fmean

from buswarden.campaigns.scoring import SURE, TrueFault, first_right, leads, vettings
from buswarden.messages.events import Event

HEAD = (
    "system",
    "hours",
    "false",
    "in 100 h",
    "critical",
    "suspicions in 100 h",
    "named",
    "sure, wrong",
    "delay",
)


@dataclass
class Tally:
    hours: float = 0.0
    """Healthy ones. False faults and suspicions are counted in these alone."""
    false: int = 0
    critical: int = 0
    suspicions: int = 0
    faults: int = 0
    named: int = 0
    sure_and_wrong: int = 0
    delays: list[float] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, it.name) + getattr(other, it.name) for it in fields(self)))

    def line(self, system: str) -> list[str]:
        def rate(count: int) -> str:
            return f"{100 * count / self.hours:.0f}" if self.hours else ""

        counts = f"{self.hours:.1f}", str(self.false), rate(self.false), str(self.critical)
        named = f"{self.named} of {self.faults}" if self.faults else ""
        delay = f"{fmean(self.delays):.1f} s" if self.delays else ""
        return [system, *counts, rate(self.suspicions), named, str(self.sure_and_wrong), delay]


def of_health(events: Sequence[Event], hours: float, label: str, real: Iterable[str] = ()) -> Tally:
    """Every vetting is false, but for mismatches of the topology and the kinds that are `real`."""
    excused, tally = {"topology_mismatch", *real}, Tally(hours)
    tally.suspicions = sum(event["event"] == "suspected" for event in events)
    for spell, _ in vettings(events):
        if wrong := [event for event in spell if event["fault"]["kind"] not in excused]:
            tally.false += 1
            tally.critical += any(event["fault"]["severity"] == "critical" for event in wrong)
            tally.sure_and_wrong += any(event["fault"]["confidence"] >= SURE for event in wrong)
            tally.problems.append(f"{label}: false {describe(wrong[0])}")
    return tally


def of_faults(events: Sequence[Event], truths: Sequence[TrueFault], label: str) -> Tally:
    tally = Tally(faults=len(truths))
    for truth in truths:
        if right := first_right(events, truth):
            tally.named += 1
            tally.delays.append(right["time"] - truth.start)
        else:
            tally.problems.append(
                f"{label}: missed {truth.type} at {truth.location} from {truth.start:.0f} s"
            )
    for spell, _ in vettings(events):
        wrong = (it for it in spell if not any(leads(it, truth) for truth in truths))
        if sure := next((it for it in wrong if it["fault"]["confidence"] >= SURE), None):
            tally.sure_and_wrong += 1
            tally.problems.append(f"{label}: sure of {describe(sure)}")
    return tally


def describe(event: Event) -> str:
    return "{kind} at {location} ({confidence:.0%})".format(**event["fault"]) + f" at {event['time']:.0f} s"
