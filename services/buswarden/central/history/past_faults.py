"""A fault's whole past. Its own record has only its latest coming, and the acknowledgement that stands."""

from collections.abc import Sequence

from buswarden.central.history.journal import EventJournal
from buswarden.messages.operators import PastFault, SiteFault, Span


def with_past(journal: EventJournal, faults: Sequence[SiteFault]) -> list[PastFault]:
    pasts = {fault["id"]: PastFault(**fault, spans=[], acknowledgements=[]) for fault in faults}
    for event in journal.events_of([*pasts], ["acknowledged"]):
        if (past := pasts.get(event["fault"]["id"])) and "operator" in event:
            past["acknowledgements"].append(event["operator"])
    for event in journal.events_of([it["id"] for it in faults if it["occurrences"] > 1], ["cleared"]):
        if (past := pasts.get(event["fault"]["id"])) and event["fault"]["occurrences"] < past["occurrences"]:
            past["spans"].append(_span(event["fault"]))
    for past in pasts.values():
        if past["vetted_at"] is not None:
            past["spans"].append(_span(past))
    return list(pasts.values())


def cleared_unseen(journal: EventJournal, active: Sequence[SiteFault]) -> list[SiteFault]:
    """The history learns of a clearing a moment before the active list does."""
    ids = {fault["id"] for fault in active}
    return [fault for fault in journal.cleared_unseen() if fault["id"] not in ids]


def _span(fault: SiteFault) -> Span:
    return Span(
        detected_at=fault["detected_at"], vetted_at=fault["vetted_at"], cleared_at=fault["cleared_at"]
    )
