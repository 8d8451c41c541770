"""The telemetry behind a verdict."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query

from buswarden.central.api.common import API, Csv, CurrentSite, Json, download, find_fault
from buswarden.central.api.problems import problems
from buswarden.central.history.exports import channels_of, recording_csv, series
from buswarden.central.site import Site
from buswarden.messages.rest import Series

router = APIRouter(prefix=API, tags=["evidence"])

_USUAL_CHANNELS = 6
Channels = Annotated[list[str] | None, Query(max_length=50)]
Frames = Annotated[int, Query(ge=1, le=10_000, description="At most this many, the latest.")]


@router.get("/faults/{id}/series", response_model=Series, responses=problems(404))
def fault_series(
    site: CurrentSite, id: str, channel: Channels = None, frames: Frames = 2000, recent: bool = False
) -> Json:
    """Measured and estimated values, and the test statistic, around the fault's events.

    With `recent`, over the latest frames instead. Without `channel`, those that tell most.
    """
    fault = find_fault(site, id)
    names = _known(site, channel) or channels_of(fault, site.topology)[:_USUAL_CHANNELS]
    recorded = site.fault_recorder.recent() if recent else site.fault_recorder.around(id)
    return Json(series(recorded, site.calibrated, names, id, frames))


@router.get("/faults/{id}/recording.csv", response_class=Csv, responses=problems(404))
def fault_recording(site: CurrentSite, id: str) -> Csv:
    """The stored telemetry as a recording, for `buswarden replay`."""
    find_fault(site, id)
    if next(site.fault_recorder.around(id), None) is None:
        raise HTTPException(404, "no telemetry is stored for this fault: it was never vetted, or is too old")
    return download(recording_csv(site.fault_recorder.around(id)), id)


@router.get("/series", response_model=Series, responses=problems(404))
def recent_series(site: CurrentSite, channel: Channels = None, frames: Frames = 600) -> Json:
    """Any channels over the latest frames."""
    return Json(series(site.fault_recorder.recent(), site.calibrated, _known(site, channel), None, frames))


def _known(site: Site, names: list[str] | None) -> list[str]:
    for name in names or ():
        if name not in site.topology.channel_index:
            raise HTTPException(404, f"no channel is called {name!r}")
    return names or []
