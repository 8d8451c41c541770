"""The report's page. It has no script and refers to nothing outside itself."""

from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from buswarden.console import STATIC
from buswarden.console.diagram import Diagram
from buswarden.console.evidence import consequences, facts, proof, verdict
from buswarden.console.markup import serialise, table, tag
from buswarden.console.report.contents import FaultStory, ReportContents
from buswarden.console.report.summary import Summary
from buswarden.console.report.timeline import timeline
from buswarden.console.symbols import legend
from buswarden.console.wear import HEADINGS, NONE_YET, wear_row
from buswarden.console.words import STARTUP, moment, term

_STYLES = ("theme.css", "diagram.css", "evidence.css", "report.css")
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def document(contents: ReportContents, summary: Summary, recording: str, notes: Sequence[str]) -> str:
    title = f"{contents.topology.name}: diagnosis of {recording}"
    head = tag(
        "head",
        "",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        Element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", "", title),
        tag("style", "", *((STATIC / name).read_text(encoding="utf-8") for name in _STYLES)),
    )
    body = tag(
        "body",
        "",
        tag("h1", "", title),
        _summary(summary),
        *_details(contents, notes),
        tag("h2", "", "Wear"),
        tag("div", "sheet", table(HEADINGS, map(wear_row, summary.wear)))
        if summary.wear
        else tag("p", "quiet", NONE_YET),
        *_diagram(contents),
        *([tag("h2", "", "Timeline"), timeline(contents)] if contents.frames else []),
        *(_evidence(contents, story, number) for number, story in enumerate(contents.stories.values())),
        *_events(contents),
    )
    return "<!doctype html>\n" + serialise(tag("html", "", head, body, lang="en")) + "\n"


def _summary(summary: Summary) -> Element:
    section = tag("section", "summary", tag("p", "", tag("strong", "", summary.headline)))
    for heading, lines in summary.sections().items():
        section.extend([tag("h3", "", heading), tag("ul", "", *(tag("li", "", line) for line in lines))])
    return section


def _details(contents: ReportContents, notes: Sequence[str]) -> Iterator[Element]:
    yield facts(
        {
            "Vetted faults": str(len(contents.vetted)),
            "Frames": str(contents.frames),
            "From": moment(contents.first if contents.frames else None),
            "To": moment(contents.last if contents.frames else None),
            "Start-up check": STARTUP[contents.startup["status"]],
        }
    )
    state = tag("span", f"state {contents.ending['style']}", contents.ending["label"])
    yield tag("p", "ending", "At the end: ", state, " ", contents.ending["reason"])
    if remarks := [*contents.startup["findings"], *notes]:
        yield tag("ul", "quiet", *(tag("li", "", remark) for remark in remarks))
    rows = [
        (
            tag("a", "", story.fault["id"], href=f"#fault-{number}"),
            story.fault["severity"],
            term(story.fault["kind"]),
            story.fault["location"],
            moment(story.spans[0][0]),
            "still active" if story.cleared_at is None else moment(story.cleared_at),
        )
        for number, story in enumerate(contents.stories.values())
    ]
    if rows:
        yield table(("Fault", "Severity", "Kind", "Location", "Vetted", "Cleared"), rows)
    if len(rows) < len(contents.vetted):
        yield tag("p", "quiet", f"Only the first {len(rows)} faults are shown; replay --json gives them all.")


def _diagram(contents: ReportContents) -> Iterator[Element]:
    if contents.snapshot:
        diagram, (state, active) = Diagram(contents.topology), contents.snapshot
        shown = {fault["id"] for fault in active}
        past = [story.fault for fault_id, story in contents.stories.items() if fault_id not in shown]
        when = "when a fault was last vetted or revised" if contents.vetted else "at the end"
        yield tag("h2", "", f"The system at {moment(state['time'])}, {when}")
        yield tag("div", "sheet", diagram.draw(diagram.paint(state, active), diagram.marks(active, past)))
        yield legend(cleared=bool(past))


def _evidence(contents: ReportContents, story: FaultStory, number: int) -> Element:
    fault, topology = story.fault, contents.topology
    return tag(
        "article",
        fault["severity"],
        tag("h2", "", f"{fault['id']}: {term(fault['kind'])} at {fault['location']}"),
        *verdict(fault, topology, story.cleared_at),
        consequences(story.impact),
        *(proof(fault, story.series, topology, story.cleared_at) if story.series else ()),
        id=f"fault-{number}",
    )


def _events(contents: ReportContents) -> Iterator[Element]:
    rows = [
        (moment(event["time"]), event["event"], event["fault"]["id"], event["fault"]["summary"])
        for event in contents.events
    ]
    yield tag("h2", "", "Events")
    yield (
        table(("Time", "Event", "Fault", "Summary"), rows) if rows else tag("p", "quiet", "There were none.")
    )
    if len(rows) < contents.event_count:
        yield tag("p", "quiet", f"These are the first {len(rows)} of {contents.event_count}.")
