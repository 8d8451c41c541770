"""The history as files and as series to plot."""

import csv
import io
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from buswarden.central.history.fault_recorder import DiagnosedFrame
from buswarden.central.history.journal import EventJournal, HistoryFilter
from buswarden.central.history.past_faults import with_past
from buswarden.central.measuring import measuring
from buswarden.console.words import is_date, moment
from buswarden.messages.events import Fault
from buswarden.messages.operators import PastFault, Signature, SiteEvent, SiteFault
from buswarden.messages.rest import Series, Trace, Trends
from buswarden.recordings.formulas import guard
from buswarden.recordings.writing import RecordingWriter
from buswarden.topology import Topology

_PAGE = 500
_CHUNK = 1 << 16
_FAULT_COLUMNS = (
    *("id", "status", "kind", "location", "unit", "size", "severity", "confidence", "layer"),
    *("detected_at", "vetted_at", "cleared_at", "occurrences", "acknowledged", "summary"),
)
_FAULT_DATES = ("detected_at_utc", "vetted_at_utc", "cleared_at_utc")
_LATER_COLUMNS = ("heat", "duty", "acceptance")
_FIGURES = ("measured", "low", "high", "estimated")


def events_csv(journal: EventJournal, selection: HistoryFilter) -> Iterator[str]:
    columns = ["seq", "time", "at", "event", *_FAULT_COLUMNS, "alternatives", "by", "comment"]
    yield _csv([[*columns, "time_utc", *_FAULT_DATES, "repair", *_LATER_COLUMNS]])
    for events in journal.event_pages(selection, _PAGE):
        yield _csv(map(_event_row, events))


def faults_csv(journal: EventJournal, selection: HistoryFilter) -> Iterator[str]:
    columns = [*_FAULT_COLUMNS, "alternatives", "acknowledged_by", "comment", *_FAULT_DATES]
    yield _csv([[*columns, "first_detected_at", "spans", "acknowledgements", "repair", *_LATER_COLUMNS]])
    while page := journal.faults(selection, _PAGE):
        yield _csv(map(_fault_row, with_past(journal, [fault for _, fault in page])))
        selection = replace(selection, before=page[-1][0])


def trends_csv(trends: Trends) -> Iterator[str]:
    channels = trends["channels"]
    symbols = [f" ({each['unit']})" if each["unit"] else "" for each in channels]
    names = [
        f"{it['name']} {figure}{symbol}"
        for it, symbol in zip(channels, symbols, strict=True)
        for figure in _FIGURES
    ]
    columns: list[Any] = [each.get(figure) for each in channels for figure in _FIGURES]
    yield _csv([["time", "time_utc", *names]])
    yield _csv(zip(trends["time"], map(_date, trends["time"]), *columns, strict=True))


def recording_csv(frames: Iterable[DiagnosedFrame]) -> Iterator[str]:
    text, writer = io.StringIO(), None
    for frame in frames:
        channels, units = frame.columns
        writer = writer or RecordingWriter(text, [*channels, *(f"{unit}.TIME" for unit in units)])
        writer.write_array(frame.time, [*frame.samples.tolist(), *frame.unit_times.tolist()])
        if text.tell() > _CHUNK:
            yield text.getvalue()
            text.seek(0)
            text.truncate()
    yield text.getvalue()


def series(
    frames: Iterable[DiagnosedFrame],
    topology: Topology,
    names: Sequence[str],
    fault_id: str | None,
    most: int,
) -> Series:
    """The last `most` frames. NaN stands for no value, and goes out as null."""
    measure = measuring([topology.channels[topology.channel_index[name]] for name in names])
    rows: deque[tuple[float, Sequence[float | None], list[tuple[float, float]]]] = deque(maxlen=most)
    stored, places = None, list[int | None]()
    for frame in frames:
        if frame.columns.channels is not stored:  # Some may have been stored under an earlier topology.
            stored = frame.columns.channels
            places = [stored.index(name) if name in stored else None for name in names]
        measured = measure(np.array([np.nan if at is None else frame.samples[at] for at in places]))
        estimated = [np.nan if at is None else float(f"{frame.estimates[at]:.7g}") for at in places]
        pairs = list(zip(measured.tolist(), estimated, strict=True))
        rows.append((frame.time, frame.statistics.get(fault_id or "", (None, None)), pairs))
    return Series(
        time=[time for time, _, _ in rows],
        channels={
            name: Trace(measured=[row[2][n][0] for row in rows], estimated=[row[2][n][1] for row in rows])
            for n, name in enumerate(names)
        },
        statistic=[test[0] for _, test, _ in rows],
        threshold=[test[1] for _, test, _ in rows],
    )


def channels_of(fault: Fault, topology: Topology) -> list[str]:
    """What to plot for a fault, most telling first: its sensor, its evidence, its port, then its unit."""
    location = fault["location"]
    named = [location, *(each["location"] for each in fault["alternatives"])]
    named += [name for evidence in fault["evidence"] for name in evidence["channels"]]
    ends = next((line.ends for line in topology.connections if line.name == location), (location,))
    named += [each.name for each in topology.channels if f"{each.unit}.{each.port}" in ends]
    found = [name for name in dict.fromkeys(named) if name in topology.channel_index]
    return found or [each.name for each in topology.channels if each.unit == fault["unit"]]


def _event_row(event: SiteEvent) -> list[object]:
    at = datetime.fromtimestamp(event["at"], UTC).isoformat(timespec="milliseconds")
    by, comment = _signed(event.get("operator"))
    note = event["probe"]["note"] if "probe" in event else event.get("note")
    return [
        event["seq"],
        event["time"],
        at,
        event["event"],
        *_fault_cells(event["fault"]),
        by,
        comment or note,
        _date(event["time"]),
        *_dates(event["fault"]),
        *_last_cells(event["fault"]),
    ]


def _fault_row(fault: PastFault) -> list[object]:
    spans = (f"{moment(it['detected_at'])} to {moment(it['cleared_at'])}" for it in fault["spans"])
    return [
        *_fault_cells(fault),
        *_signed(fault["acknowledgement"]),
        *_dates(fault),
        min(each["detected_at"] for each in (fault, *fault["spans"])),
        " | ".join(spans),
        " | ".join(map(_remark, fault["acknowledgements"])),
        *_last_cells(fault),
    ]


def _last_cells(fault: SiteFault) -> list[object]:
    outcome = fault["repair"]["outcome"] if fault["repair"] else ""
    return [outcome, fault.get("heat"), fault.get("duty"), _remark(fault.get("acceptance"))]


def _remark(signature: Signature | None) -> str:
    return ": ".join(filter(None, _signed(signature)))


def _fault_cells(fault: SiteFault) -> list[object]:
    alternatives = " | ".join(f"{each['kind']} {each['location']}" for each in fault["alternatives"])
    return [*map(fault.get, _FAULT_COLUMNS), alternatives]


def _dates(fault: SiteFault) -> list[str]:
    return [_date(fault["detected_at"]), _date(fault["vetted_at"]), _date(fault["cleared_at"])]


def _date(time: float | None) -> str:
    """As a spreadsheet reads it. Empty where the data's clock only counts seconds."""
    if time is None or not is_date(time):
        return ""
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S.%f}".rstrip("0").rstrip(".")


def _signed(signature: Signature | None) -> tuple[str, str]:
    return (signature["by"], signature["comment"]) if signature else ("", "")


def _csv(rows: Iterable[Sequence[object]]) -> str:
    """All text is quoted, so that no separator inside it can start a cell, and none of it is a formula."""
    text = io.StringIO()
    cells = (
        [guard(cell.replace("\0", "")) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(cells)
    return text.getvalue()
