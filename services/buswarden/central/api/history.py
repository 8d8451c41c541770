"""Events and past faults: queries and exports."""

from dataclasses import replace
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query

from buswarden.central.api.common import API, Csv, CurrentSite, Json, download
from buswarden.central.history.exports import events_csv, faults_csv
from buswarden.central.history.journal import HistoryFilter
from buswarden.central.history.past_faults import with_past
from buswarden.messages.events import FaultKind
from buswarden.messages.operators import FaultStatus
from buswarden.messages.rest import EventPage, FaultPage

router = APIRouter(prefix=API, tags=["history"])

Seq = Annotated[int | None, Query(ge=-1, le=2**53)]
Time = Annotated[float | None, Query(allow_inf_nan=False, description="On the data's clock.")]
Limit = Annotated[int, Query(ge=1, le=10_000)]


def _faults_wanted(
    site: CurrentSite,
    before: Seq = None,
    since: Time = None,
    until: Time = None,
    unit: str | None = None,
    kind: FaultKind | None = None,
    status: FaultStatus | None = None,
) -> HistoryFilter:
    unit = unit and site.journal.unit_called(unit)
    return HistoryFilter(before=before, since=since, until=until, unit=unit, kind=kind, status=status)


FaultsWanted = Annotated[HistoryFilter, Depends(_faults_wanted)]


async def _events_wanted(
    common: FaultsWanted, after: Seq = None, fault: str | None = None, event: str | None = None
) -> HistoryFilter:
    return replace(common, after=after, fault=fault, event=event)


EventsWanted = Annotated[HistoryFilter, Depends(_events_wanted)]


@router.get("/events", response_model=EventPage)
def events(
    site: CurrentSite,
    wanted: EventsWanted,
    limit: Limit = 1000,
    order: Literal["oldest", "newest"] = "oldest",
) -> Json:
    """`status` is the fault's, just after the event."""
    found = site.journal.events(wanted, limit + 1, newest_first=order == "newest")
    return Json(EventPage(events=found[:limit], next=found[limit - 1]["seq"] if found[limit:] else None))


@router.get("/events.csv", response_class=Csv)
async def export_events(site: CurrentSite, wanted: EventsWanted) -> Csv:
    return download(events_csv(site.journal, wanted), "events")


@router.get("/history", response_model=FaultPage)
def past_faults(site: CurrentSite, wanted: FaultsWanted, limit: Limit = 100) -> Json:
    """One record a fault, newest first. `since` and `until` keep those that lasted into that span."""
    found = site.journal.faults(wanted, limit + 1)
    faults = with_past(site.journal, [fault for _, fault in found[:limit]])
    return Json(FaultPage(faults=faults, next=found[limit - 1][0] if found[limit:] else None))


@router.get("/history.csv", response_class=Csv)
async def export_faults(site: CurrentSite, wanted: FaultsWanted) -> Csv:
    return download(faults_csv(site.journal, wanted), "faults")
