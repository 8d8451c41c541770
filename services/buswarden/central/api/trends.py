"""Any channels over any span."""

from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query

from buswarden.central.api.common import API, Csv, CurrentSite, Json, download
from buswarden.central.api.problems import problems
from buswarden.central.history.exports import trends_csv
from buswarden.messages.rest import Trends

router = APIRouter(prefix=API, tags=["trends"], responses=problems(404, 503))

TrendTime = Annotated[
    float | None, Query(ge=-1e12, le=1e12, allow_inf_nan=False, description="On the data's clock.")
]


def _wanted(
    site: CurrentSite,
    channel: Annotated[list[str] | None, Query(max_length=16)] = None,
    since: TrendTime = None,
    until: TrendTime = None,
    points: Annotated[int, Query(ge=2, le=10_000, description="At most this many steps.")] = 1000,
    restarts_ago: Annotated[int, Query(ge=0, description="As before so many restarts of the clock.")] = 0,
) -> Trends:
    if since is not None and until is not None and since > until:
        raise HTTPException(422, '"since" must not be after "until"')
    with site.trends.reading() as reader:
        return reader.trends(list(dict.fromkeys(channel or ())), since, until, points, restarts_ago)


WantedTrends = Annotated[Trends, Depends(_wanted)]


@router.get("/trends", response_model=Trends)
def trends(wanted: WantedTrends) -> Json:
    """Measured and estimated values in equal steps. By default, over all that is kept."""
    return Json(wanted)


@router.get("/trends.csv", response_class=Csv)
async def export_trends(wanted: WantedTrends) -> Csv:
    return download(trends_csv(wanted), "trends")
