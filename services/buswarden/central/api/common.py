"""What the routes share."""

from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request
from fastapi.responses import JSONResponse, StreamingResponse

from buswarden.central.fault_register import UnknownFaultError
from buswarden.central.site import Site
from buswarden.messages.operators import SiteFault
from buswarden.transport.link import encode

API = "/api/v1"


async def _site(request: Request) -> Site:
    site: Site | None = request.app.state.site
    if site is None:
        raise HTTPException(503, "this application has no site behind it")
    return site


CurrentSite = Annotated[Site, Depends(_site)]


class Json(JSONResponse):
    """Sent as on MQTT: unvalidated, with null for NaN. A route's `response_model` only documents it."""

    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return encode(content)


class Csv(StreamingResponse):
    media_type = "text/csv"


def download(lines: Iterator[str], name: str) -> Csv:
    safe = "".join(letter if letter.isascii() and letter.isalnum() else "-" for letter in name)
    return Csv(lines, headers={"Content-Disposition": f'attachment; filename="{safe}.csv"'})


def find_fault(site: Site, fault_id: str) -> SiteFault:
    """It may read the history, so call it from a plain `def` route."""
    active = next((each for each in site.faults if each["id"] == fault_id), None)
    if (fault := active or site.journal.fault(fault_id)) is None:
        raise UnknownFaultError(fault_id)
    return fault
