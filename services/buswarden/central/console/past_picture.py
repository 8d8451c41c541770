"""The system as it was at some moment: values from the trend archive, and faults from the history."""

from dataclasses import replace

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
    ports = {f"{unit.id}.{port}" for unit in site.topology.units for port in unit.ports}
    if state["ports"].keys() != ports:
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
    seq, reached = moment.seq, moment.time
    while events := journal.events(HistoryFilter(after=seq), _PAGE):
        for event in events:
            if not reached <= event["time"] <= time:
                return _active(faults)
            faults[event["fault"]["id"]], seq, reached = event["fault"], event["seq"], event["time"]
    return _active(faults)


def _active(faults: dict[str, SiteFault]) -> list[SiteFault]:
    return [fault for fault in faults.values() if fault["status"] == "active"]
