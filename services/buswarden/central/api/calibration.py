"""Recalibrating on request."""

from fastapi import APIRouter, HTTPException, Response

from buswarden.central.api.common import API, CurrentSite, Json
from buswarden.central.api.problems import problems
from buswarden.topology.calibration import Calibration

router = APIRouter(prefix=f"{API}/calibration", tags=["calibration"])


@router.get("", response_model=Calibration, responses=problems(404))
def calibration(site: CurrentSite) -> Json:
    """The recalibration in use."""
    if (current := site.recalibration.current) is None:
        raise HTTPException(404, "central has not been recalibrated")
    return Json(current.text().encode())


@router.post("", response_model=Calibration, responses=problems(409))
async def recalibrate(site: CurrentSite) -> Json:
    """Calibrate from the latest fault-free telemetry, and go on with the result."""
    return Json((await site.recalibration.run()).text().encode())


@router.delete("", status_code=204, responses=problems(409))
async def forget_calibration(site: CurrentSite) -> Response:
    """Go back to the figures that central was started with."""
    await site.recalibration.forget()
    return Response(status_code=204)
