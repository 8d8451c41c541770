"""The coverage table: a row for each fault at each place, for a terminal, a spreadsheet or a browser."""

import csv
import io
from collections.abc import Iterator

from buswarden.commissioning.analysis.result import Analysis, Prediction
from buswarden.commissioning.rounding import rounded
from buswarden.html_page import page, table, text
from buswarden.recordings.formulas import guard
from buswarden.suggestions import counted, listed

HEAD = (
    "fault",
    "place",
    "smallest size",
    "from start-up",
    "unit",
    "operating point",
    "confused with",
    "sensor that would help",
    "why it cannot be seen",
)
NOT_SEEN = "not seen"
_KEY = (
    "The smallest size holds once healthy readings have been learnt; from start-up, a fault must also exceed "
    "the calibration tolerances. For a short it is the greatest resistance that shows, and for an efficiency "
    "the highest. Each sensor is judged as the only one added."
)


def headline(analysis: Analysis) -> str:
    seen = [fault for fault in analysis["faults"] if fault["seen"]]
    alone = sum(fault["group"] is None for fault in seen)
    total = counted(len(analysis["faults"]), "fault")
    return f"of {total}, {len(seen):,} can be seen and {alone:,} told apart from all others"


def figure(size: float) -> str:
    """Three digits, and no exponent for a size that anybody could meet."""
    return f"{rounded(size):.9f}".rstrip("0").rstrip(".") if size >= 1e-7 else f"{size:.3g}"


def rows(analysis: Analysis, most_names: int | None = None) -> Iterator[list[str]]:
    for fault in analysis["faults"]:
        others = [f"{other['kind']} at {other['location']}" for other in fault["confused_with"]]
        yield [
            fault["kind"],
            fault["location"],
            _size(fault, fault["learnt"]),
            _size(fault, fault["from_start"]),
            (fault["unit"] or "") * fault["seen"],
            fault["point"] * fault["seen"],
            listed(others, most_names) if others else "",
            fault["sensor"] or "",
            fault["reason"] or "",
        ]


def as_csv(analysis: Analysis) -> str:
    written = io.StringIO()
    csv.writer(written, "unix").writerows([HEAD, *([*map(guard, row)] for row in rows(analysis))])
    return written.getvalue()


def as_html(analysis: Analysis) -> str:
    about = f"{headline(analysis).capitalize()}. Operating points: {'; '.join(analysis['points'])}."
    body = (f"<p>{text(about)}</p>", f"<p>{_KEY}</p>", table("", HEAD, rows(analysis)))
    return page(f"Fault coverage of {analysis['system']}", body)


def _size(fault: Prediction, size: float | None) -> str:
    if fault["seen"] and not fault["unit"]:
        return "seen"
    return figure(size) if fault["seen"] and size is not None else NOT_SEEN
