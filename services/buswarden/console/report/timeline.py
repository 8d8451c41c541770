"""The operating state and each fault's life, against time."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from buswarden.console.layout.shapes import LETTER, shortened
from buswarden.console.markup import length, tag
from buswarden.console.plot import Axis, time_ticks
from buswarden.console.report.contents import ReportContents
from buswarden.console.words import STATES, moment, term

_WIDTH, _LABELS, _ROW = 1100, 330, 22
_LONGEST_LABEL = 52


def timeline(contents: ReportContents) -> Element:
    axis = Axis.over([contents.first, contents.last], _LABELS, _WIDTH - 30)
    bottom = _ROW * (len(contents.stories) + 1) + 4
    shapes = []
    for time, text in time_ticks(axis, 8):
        shapes.append(tag("path", "grid", d=f"M{length(axis.at(time))},0V{bottom}"))
        shapes.append(tag("text", "tick", text, x=axis.at(time), y=bottom + 12, text_anchor="middle"))
    shapes.append(tag("text", "", "operating state", x=0, y=15))
    ends = [*(time for time, _ in contents.phases[1:]), contents.last]
    for (start, phase), end in zip(contents.phases, ends, strict=False):
        shapes += _bar(axis, 0, start, end, phase["style"], phase["label"])
    for row, story in enumerate(contents.stories.values(), 1):
        fault = story.fault
        label = shortened(f"{fault['id']} {term(fault['kind'])}, {fault['location']}", _LONGEST_LABEL)
        shapes.append(tag("text", "", label, x=0, y=row * _ROW + 15))
        if fault["detected_at"] < story.spans[0][0]:
            shapes += _bar(axis, row, fault["detected_at"], story.spans[0][0], "suspected")
        for start, cleared in story.spans:
            shapes += _bar(axis, row, start, contents.last if cleared is None else cleared, fault["severity"])
    svg = tag(
        "svg", "timeline", *shapes, viewBox=f"0 0 {_WIDTH} {bottom + 16}", role="img", aria_label="Timeline"
    )
    shown = {phase["label"] for _, phase in contents.phases}
    meanings = (f" {term(name).capitalize()}: {it}." for name, it in STATES.items() if term(name) in shown)
    span = f"From {moment(contents.first)} to {moment(contents.last)}."
    return tag("div", "", svg, tag("p", "quiet", span, *meanings))


def _bar(axis: Axis, row: int, start: float, end: float, style: str, label: str = "") -> Iterator[Element]:
    x, width, text = axis.at(start), max(axis.at(end) - axis.at(start), 2), label or style
    title = tag("title", "", f"{text}, {moment(start)} to {moment(end)}")
    yield tag("rect", f"span {style}", title, x=x, y=row * _ROW + 3, width=width, height=_ROW - 6)
    if width > LETTER * len(text) + 8:
        yield tag("text", "", text, x=x + 4, y=row * _ROW + 15)
