"""Active faults, and what operators do about them."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, HTTPException
from pydantic import Field
from typing_extensions import TypedDict

from buswarden.central.api.common import API, CurrentSite, Json, find_fault
from buswarden.central.api.problems import ANSWERS, answer_to, problems
from buswarden.central.history.journal import HistoryFilter
from buswarden.central.history.past_faults import cleared_unseen
from buswarden.central.site import Site
from buswarden.messages.operators import FaultList, Remark, ShelveRemark, SiteFault

router = APIRouter(prefix=f"{API}/faults", tags=["faults"])


class RemarkOnAll(Remark):
    seq: Annotated[int, Field(ge=0, le=2**53, strict=True)] | None = None
    """The latest event that the operator could have seen. Faults vetted or revised after it are spared."""


class AcknowledgedFaults(TypedDict):
    ids: list[str]


@router.get("", response_model=FaultList)
async def active_faults(site: CurrentSite) -> Json:
    """The vetted faults now active, acknowledged and shelved ones included."""
    return Json(FaultList(faults=site.faults))


@router.get("/{id}", response_model=SiteFault, responses=problems(404))
def one_fault(site: CurrentSite, id: str) -> Json:
    """Any fault, active or not."""
    return Json(find_fault(site, id))


@router.post("/acknowledge", response_model=AcknowledgedFaults, responses=problems(409, 503))
async def acknowledge_all(site: CurrentSite, remark: RemarkOnAll) -> Json:
    """Every vetted fault that nobody has acknowledged, cleared ones too. Each gets its own event."""
    ids = await asyncio.to_thread(_unacknowledged, site, remark.seq)
    for done, fault_id in enumerate(ids):
        try:
            await site.act("acknowledged", fault_id, remark)
        except tuple(ANSWERS) as error:
            status, why = answer_to(error)
            detail = f"{done} of {len(ids)} were acknowledged; for {fault_id}, {why}"
            raise HTTPException(status, detail) from None
    return Json(AcknowledgedFaults(ids=ids))


@router.post("/{id}/acknowledge", response_model=SiteFault, responses=problems(404, 503))
async def acknowledge(site: CurrentSite, id: str, remark: Remark) -> Json:
    """Say that somebody has seen it. It stays listed, under the first acknowledgement."""
    return Json(await site.act("acknowledged", id, remark))


@router.post("/{id}/shelve", response_model=SiteFault, responses=problems(404, 409, 503))
async def shelve(site: CurrentSite, id: str, remark: ShelveRemark) -> Json:
    """Ask consoles to set it aside for a time. It stays listed."""
    return Json(await site.act("shelved", id, remark))


@router.post("/{id}/unshelve", response_model=SiteFault, responses=problems(404, 409, 503))
async def unshelve(site: CurrentSite, id: str, remark: Remark) -> Json:
    return Json(await site.act("unshelved", id, remark))


@router.post("/{id}/repaired", response_model=SiteFault, responses=problems(404, 409, 503))
async def mark_repaired(site: CurrentSite, id: str, remark: Remark) -> Json:
    """Central checks the claim: the fault clears, or `repair_refuted` follows."""
    return Json(await site.act("marked_repaired", id, remark))


@router.post("/{id}/accept", response_model=SiteFault, responses=problems(404, 409, 503))
async def accept(site: CurrentSite, id: str, remark: Remark) -> Json:
    """Say that this is normal here. It clears, and only a worse one is raised again."""
    return Json(await site.act("accepted", id, remark))


def _unacknowledged(site: Site, seq: int | None) -> list[str]:
    faults = [*(active := site.faults), *cleared_unseen(site.journal, active)]
    news = [] if seq is None else [HistoryFilter(after=seq, event=name) for name in ("vetted", "revised")]
    spared = {event["fault"]["id"] for each in news for event in site.journal.events(each, 2**53)}
    return [fault["id"] for fault in faults if not fault["acknowledged"] and fault["id"] not in spared]
