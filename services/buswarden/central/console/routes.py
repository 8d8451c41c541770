"""What the console's scripts ask for. These routes are not part of the API, and change with the scripts."""

import threading
from collections.abc import Iterable
from typing import Annotated
from xml.etree.ElementTree import Element

from fastapi import APIRouter, Depends, HTTPException, Request

from buswarden.central.api.common import CurrentSite, Json, find_fault
from buswarden.central.api.trends import TrendTime
from buswarden.central.console.live_diagram import LiveDiagram
from buswarden.central.console.monitor_cards import card_of
from buswarden.central.console.past_picture import picture_at
from buswarden.central.history.exports import channels_of, series
from buswarden.central.history.fault_recorder import DiagnosedFrame
from buswarden.central.history.journal import HistoryFilter
from buswarden.central.history.past_faults import with_past
from buswarden.central.site import Site
from buswarden.central.trends.channels import SIGMA, trended_channels
from buswarden.console.evidence import consequences, proof, section, verdict
from buswarden.console.markup import serialise
from buswarden.console.part_details import part_details
from buswarden.console.parts import DiagramPart
from buswarden.console.probe_story import probe_story
from buswarden.console.wear import wear_card
from buswarden.messages.operators import SiteFault

# Under /api/, so that --protect-reads covers them.
router = APIRouter(prefix="/api/console", include_in_schema=False)

_PLOTTED_CHANNELS, _PLOTTED_FRAMES, _PART_FRAMES = 4, 300, 120
_LEAD_IN_FRAMES, _PROBE_EVENTS, _PLOTTED_MONITORS = 30, 20, 12
_PLOTTED_WEAR, _WEAR_POINTS = 100, 140
_drawing = threading.Lock()


def _live_diagram(request: Request, site: CurrentSite) -> LiveDiagram:
    """Laid out at the first request, so that a site that nobody watches pays nothing."""
    with _drawing:
        if not hasattr(request.app.state, "diagram"):
            request.app.state.diagram = LiveDiagram(site)
    live: LiveDiagram = request.app.state.diagram
    return live


CurrentDiagram = Annotated[LiveDiagram, Depends(_live_diagram)]


@router.get("/drawing")
def drawing(live: CurrentDiagram) -> Json:
    return Json(live.drawing_json)


@router.get("/blind-spots")
def blind_spots(live: CurrentDiagram) -> Json:
    return Json(live.blind_spots_json())


@router.get("/picture")
def snapshot(site: CurrentSite, live: CurrentDiagram, at: TrendTime = None) -> Json:
    return Json(live.snapshot_json() if at is None else picture_at(site, live, at))


@router.get("/faults/{id}")
def fault_detail(site: CurrentSite, live: CurrentDiagram, id: str, latest: bool = False) -> Json:
    fault, topology = find_fault(site, id), site.topology
    names = channels_of(fault, topology)[:_PLOTTED_CHANNELS]
    frames = site.fault_recorder.recent() if latest else _around_onset(site, fault)
    events = site.journal.events(HistoryFilter(fault=id, event="probe"), _PROBE_EVENTS, newest_first=True)
    sections = list(verdict(fault, topology, fault["cleared_at"]))
    sections += probe_story(fault, events[::-1], site.supervision.diagnostician.switched)
    if fault["status"] == "active":
        sections.append(consequences(site.views.operating["impacts"].get(id)))
    plotted = series(frames, site.calibrated, names, id, _PLOTTED_FRAMES)
    sections += proof(fault, plotted, topology, fault["cleared_at"])
    part = live.diagram.parts.locate(fault["kind"], fault["location"])
    [past] = with_past(site.journal, [fault])
    return Json({"fault": past, "part": part and part.key, "channels": names, "sections": _markup(sections)})


@router.get("/parts/{key}")
def part_detail(site: CurrentSite, live: CurrentDiagram, key: str) -> Json:
    part = _find_part(live, key)
    names = [channel.name for channel in part.channels]
    recent = series(site.fault_recorder.recent()[-_PART_FRAMES:], site.calibrated, names, None, _PART_FRAMES)
    sections = list(part_details(part, site.topology, site.views.state, recent))
    if part.type == "unit" and (card := card_of(site, part.name)):
        sections.append(section("Monitor", *card))
    return Json({"name": part.name, "channels": names, "sections": _markup(sections)})


@router.get("/monitors")
def monitor_cards(site: CurrentSite) -> Json:
    """Where there are many, the later ones have their plots only in their units' own panels."""
    heard = site.neighbours.monitor_reports
    units = [unit.id for unit in site.topology.units if unit.monitor or unit.id in heard]
    cards = (card_of(site, unit, plotted=number < _PLOTTED_MONITORS) for number, unit in enumerate(units))
    return Json({"cards": [[unit, _markup(card)] for unit, card in zip(units, cards, strict=True)]})


@router.get("/wear")
def wear_cards(site: CurrentSite) -> Json:
    """Where there are many, only the worst are plotted here. Trends has the rest."""
    wear, trended = site.views.wear, trended_channels(site.topology)
    plotted = [entry["estimate"] for entry in wear[:_PLOTTED_WEAR] if entry["estimate"] + SIGMA in trended]
    with site.trends.reading() as reader:
        found = reader.trends([*plotted, *(name + SIGMA for name in plotted)], None, None, _WEAR_POINTS)
    curves, cards = {each["name"]: each["estimated"] for each in found["channels"]}, []
    for entry in wear:
        name = entry["estimate"]
        past = (found["time"], curves[name], curves[name + SIGMA]) if name in curves else ([], [], [])
        cards.append([name, entry["time_to_limit"], _markup(wear_card(entry, *past))])
    return Json({"cards": cards})


@router.get("/parts/{key}/breakage")
def part_injections(site: CurrentSite, live: CurrentDiagram, key: str) -> Json:
    # Only a site with a simulated plant needs to load the simulator's tables.
    from buswarden.central.console.injectable import injectable_faults

    part = _find_part(live, key)
    actions = ["open", "close", "reset"] if part.port and part.port.switch else []
    actions += ["disable", "enable"] if part.type == "unit" and part.unit.can_be_disabled else []
    return Json({"target": part.name, "actions": actions, "kinds": injectable_faults(part, site.topology)})


def _find_part(live: LiveDiagram, key: str) -> DiagramPart:
    if (part := live.diagram.parts.by_key.get(key)) is None:
        raise HTTPException(404, "no part has this key")
    return part


def _around_onset(site: Site, fault: SiteFault) -> list[DiagnosedFrame]:
    """From a little before it began. The latest frames may not be stored yet, and a suspicion's never are."""
    period, frames = site.topology.period, list[DiagnosedFrame]()
    start = fault["detected_at"] - _LEAD_IN_FRAMES * period
    for source in (site.fault_recorder.around(fault["id"]), site.fault_recorder.recent()):
        for frame in source:
            if len(frames) == _PLOTTED_FRAMES // 2:
                return frames
            if frames:
                wanted = frame.number == frames[-1].number + 1 and frame.time > frames[-1].time
            else:
                wanted = start <= frame.time <= (fault["vetted_at"] or fault["detected_at"])
            if wanted:
                frames.append(frame)
    return frames or list(site.fault_recorder.around(fault["id"]))


def _markup(sections: Iterable[Element]) -> list[str]:
    return [serialise(section) for section in sections]
