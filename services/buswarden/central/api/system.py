"""The power system as it is now."""

from fastapi import APIRouter

from buswarden.central.api.common import API, CurrentSite, Json
from buswarden.messages.operating import SiteState
from buswarden.messages.rest import ChannelList, ChannelPlace, Estimates, Monitors, WearList
from buswarden.topology import Topology

router = APIRouter(prefix=API, tags=["system"])


@router.get("/topology", response_model=Topology)
def topology(site: CurrentSite) -> Json:
    """As its file has it."""
    return Json(site.topology.model_dump_json(exclude_unset=True).encode())


@router.get("/channels", response_model=ChannelList)
def channels(site: CurrentSite) -> Json:
    """Where each channel is, and what it measures."""
    places = {
        each.name: ChannelPlace(unit=each.unit, port=each.port, quantity=each.quantity, measure=each.measure)
        for each in site.topology.channels
    }
    return Json(ChannelList(channels=places))


@router.get("/state", response_model=SiteState)
def state(site: CurrentSite) -> Json:
    """Switch positions, flows and islands, what cannot be seen or checked, and the operating state."""
    return Json(site.views.state_json)


@router.get("/estimates", response_model=Estimates)
async def estimates(site: CurrentSite) -> Json:
    return Json(site.views.estimates_json)


@router.get("/wear", response_model=WearList)
async def wear(site: CurrentSite) -> Json:
    """The estimates that tell of wear, wherever the sensors determine them."""
    return Json(WearList(wear=site.views.wear))


@router.get("/monitors", response_model=Monitors)
async def monitors(site: CurrentSite) -> Json:
    """The unit monitors' latest estimates."""
    return Json(Monitors(monitors=site.neighbours.monitors()))
