"""The word at the top of the console and the report. It is a green "normal" only when all is well."""

from collections.abc import Sequence

from typing_extensions import TypedDict

from buswarden.console.words import term
from buswarden.messages.events import Fault
from buswarden.messages.operating import Operating
from buswarden.messages.state import Coverage
from buswarden.suggestions import counted, listed

_UNCHECKED = "No sensor is being checked against another, so a fault would go unseen"


class Headline(TypedDict):
    style: str
    label: str
    reason: str


def headline(
    operating: Operating,
    coverage: Coverage,
    active: Sequence[Fault],
    cleared: Sequence[Fault] = (),
    unheard: Sequence[str] = (),
) -> Headline:
    """The operating state speaks only of power, so it can be normal beside any number of faults."""
    state, reason = operating["state"], operating["reason"]
    if state != "normal":
        return Headline(style=state, label=term(state), reason=reason)
    for faults, tense in ((active, "is active and"), (cleared, "has cleared, but is")):
        for fault in faults:
            if fault["severity"] == "critical" and not fault["acknowledged"]:
                what = f"Critical fault {fault['id']} {tense} unacknowledged"
                return Headline(
                    style="alarm",
                    label="alarm",
                    reason=f"{what}: {term(fault['kind'])} at {fault['location']}",
                )
    if not coverage["checked"]:
        return Headline(style="unknown", label="unknown", reason=_UNCHECKED)
    if active:
        return Headline(style="alert", label=f"normal, {counted(len(active), 'fault')}", reason=reason)
    if unheard:
        label = f"normal, {counted(len(unheard), 'channel')} unheard"
        return Headline(style="alert", label=label, reason=f"A fault could go unseen at {listed(unheard, 3)}")
    return Headline(style="normal", label="normal", reason=reason)
