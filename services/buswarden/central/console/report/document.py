"""The report's page. It has no script and refers to nothing outside itself."""

from collections.abc import Iterator, Sequence
from importlib.resources import files
from xml.etree.ElementTree import Element

from buswarden.central.console.pictures.diagram import Diagram
from buswarden.central.console.pictures.evidence import consequences, facts, proof, verdict
from buswarden.central.console.pictures.markup import serialise, table, tag
from buswarden.central.console.pictures.symbols import legend
from buswarden.central.console.pictures.words import moment, term
from buswarden.central.console.report.findings import Findings, Story
from buswarden.central.console.report.timeline import timeline

_STYLES = ("theme.css", "diagram.css", "evidence.css", "report.css")
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STARTUP = {
    "checking": "not finished",
    "agrees": "topology and data agree",
    "disagrees": "topology and data disagree",
    "cannot_tell": "cannot tell",
}


def document(findings: Findings, recording: str, notes: Sequence[str]) -> str:
    title = f"{findings.topology.name}: diagnosis of {recording}"
    static = files("buswarden.central.console") / "static"
    head = tag(
        "head",
        "",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        Element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", "", title),
        tag("style", "", *((static / name).read_text(encoding="utf-8") for name in _STYLES)),
    )
    body = tag(
        "body",
        "",
        tag("h1", "", title),
        *_summary(findings, notes),
        *_diagram(findings),
        tag("h2", "", "Timeline"),
        timeline(findings),
        *(_evidence(findings, story, number) for number, story in enumerate(findings.stories.values())),
        *_events(findings),
    )
    return "<!doctype html>\n" + serialise(tag("html", "", head, body, lang="en")) + "\n"


def _summary(findings: Findings, notes: Sequence[str]) -> Iterator[Element]:
    state = findings.operating["state"]
    yield facts(
        {
            "Vetted faults": str(len(findings.vetted)),
            "Frames": str(findings.frames),
            "From": moment(findings.first),
            "To": moment(findings.last),
            "Start-up check": _STARTUP[findings.startup["status"]],
        }
    )
    yield tag(
        "p",
        "ending",
        "At the end ",
        tag("span", f"state {state}", term(state)),
        " ",
        findings.operating["reason"],
    )
    if remarks := [*findings.startup["findings"], *notes]:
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
        for number, story in enumerate(findings.stories.values())
    ]
    if rows:
        yield table(("Fault", "Severity", "Kind", "Location", "Vetted", "Cleared"), rows)
    if len(rows) < len(findings.vetted):
        yield tag("p", "quiet", f"Only the first {len(rows)} faults are shown; replay --json gives them all.")


def _diagram(findings: Findings) -> Iterator[Element]:
    if findings.scene:
        diagram, (state, active) = Diagram(findings.topology), findings.scene
        shown = {fault["id"] for fault in active}
        past = [story.fault for fault_id, story in findings.stories.items() if fault_id not in shown]
        yield tag(
            "h2",
            "",
            f"The system at {moment(state['time'])}, {'the last verdict' if findings.vetted else 'the end'}",
        )
        yield tag("div", "sheet", diagram.draw(diagram.paint(state, active), diagram.marks(active, past)))
        yield legend()


def _evidence(findings: Findings, story: Story, number: int) -> Element:
    fault, topology = story.fault, findings.topology
    return tag(
        "article",
        fault["severity"],
        tag("h2", "", f"{fault['id']}: {term(fault['kind'])} at {fault['location']}"),
        *verdict(fault, topology, story.cleared_at),
        consequences(story.impact),
        *(proof(fault, story.series, topology, story.cleared_at) if story.series else ()),
        id=f"fault-{number}",
    )


def _events(findings: Findings) -> Iterator[Element]:
    rows = [
        (moment(event["time"]), event["event"], event["fault"]["id"], event["fault"]["summary"])
        for event in findings.events
    ]
    yield tag("h2", "", "Events")
    yield (
        table(("Time", "Event", "Fault", "Summary"), rows) if rows else tag("p", "quiet", "There were none.")
    )
    if len(rows) < findings.event_count:
        yield tag("p", "quiet", f"These are the first {len(rows)} of {findings.event_count}.")
