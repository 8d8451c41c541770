"""The system as it was at some moment: values from the trend archive, and faults from the history."""

from dataclasses import replace
from itertools import chain

from fastapi import HTTPException

from buswarden.central.console.live_diagram import LiveDiagram
from buswarden.central.history.journal import EventJournal, HistoryFilter
from buswarden.central.site import Site
from buswarden.central.trends.moments import Moment
from buswarden.central.views import Views
from buswarden.messages.operators import SiteFault
from buswarden.operations.assessor import Assessor

_PAGE = 200


def picture_at(site: Site, live: LiveDiagram, time: float) -> dict[str, object]:
    with site.trends.reading() as reader:
        moment, step = reader.moment(time)
    state, faults = moment.state, _faults_at(site.journal, moment, time)
    if state["ports"].keys() != live.diagram.parts.ports.keys():
        raise HTTPException(404, "the topology had other parts at that time, so the diagram cannot show it")
    # One state cannot tell an overload from an inrush, so whatever it shows is taken to have lasted.
    assessor = Assessor(site.topology)
    assessor.observe({**state, "time": moment.time - 100 * site.topology.period}, faults)
    then = live.picture(Views(state, {}, assessor.observe(state, faults)), faults, [], moment.seq)
    return {**then, "at": {"time": moment.time, "step": step}}


def _faults_at(journal: EventJournal, moment: Moment, time: float) -> list[SiteFault]:
    """By `seq` from the moment on, since a clock that has restarted gives other events the same times."""
    earlier = HistoryFilter(before=moment.seq + 1)
    latest = [journal.events(replace(earlier, fault=id), 1, newest_first=True) for id in moment.faults]
    faults = {event["fault"]["id"]: event["fault"] for found in latest for event in found}
    reached = moment.time
    for event in chain.from_iterable(journal.event_pages(HistoryFilter(after=moment.seq), _PAGE)):
        if not reached <= event["time"] <= time:
            break
        faults[event["fault"]["id"]], reached = event["fault"], event["time"]
    return [fault for fault in faults.values() if fault["status"] == "active"]
