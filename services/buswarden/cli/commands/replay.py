"""`buswarden replay`"""

from collections.abc import Sequence
from contextlib import ExitStack
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from buswarden.cli import reading
from buswarden.cli.arguments import (
    CalibrationOption,
    JsonEventsOption,
    OfflineTopologyArgument,
    load_calibrated,
)
from buswarden.cli.event_printer import EventPrinter, show_time
from buswarden.cli.logs import log_to_stderr
from buswarden.cli.printing import FRAMES_PER_UPDATE, progress_bar, remark, say, say_columns
from buswarden.cli.service import NotifySeverityOption, TelemetryMbOption, notifications
from buswarden.messages.state import Wear
from buswarden.output_files import check_outputs, replacing
from buswarden.suggestions import listed, some

_MOST_WEAR_ROWS = 40
_FAULT_FOUND = 1
_FRAMES_BETWEEN_LOOKS = 32
_STARTUP = {
    "checking": "the recording is too short for it",
    "agrees": "the topology and the data agree",
    "disagrees": "the topology and the data disagree",
    "cannot_tell": "cannot tell whether the topology and the data agree",
}


class FailOn(StrEnum):
    WARNING = "warning"
    CRITICAL = "critical"


def command(
    topology: OfflineTopologyArgument,
    recordings: reading.RecordingsArgument,
    as_json: JsonEventsOption = False,
    report: Annotated[
        Path | None,
        typer.Option(metavar="OUT.html", help="Also write the diagram, timeline and evidence as one file."),
    ] = None,
    fail_on: Annotated[
        FailOn | None,
        typer.Option(help="Exit with 1 if a fault so severe, or worse, was vetted or is active."),
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Go on from the last run here; keep the state, history and trends."),
    ] = None,
    telemetry_mb: TelemetryMbOption = 256,
    notify_severity: NotifySeverityOption = "warning",
    calibration: CalibrationOption = None,
    sheet: reading.SheetOption = None,
    encoding: reading.EncodingOption = None,
    decimal: reading.DecimalOption = None,
    date_order: reading.DateOrderOption = None,
    lenient: reading.LenientOption = False,
    time_column: reading.TimeColumnOption = None,
    time_unit: reading.TimeUnitOption = None,
    zone: reading.ZoneOption = None,
) -> None:
    """Diagnose a recording."""
    from buswarden.console.report.summary import Summary
    from buswarden.operations.probes.engine import ProbingEngine
    from buswarden.recordings.frames import open_recording

    system = load_calibrated(topology, calibration, partial(remark, "warning"))
    check_outputs([report], [*recordings, topology, calibration])
    options = reading.read_options(
        sheet, encoding, decimal, date_order, lenient, time_column, time_unit, zone
    )
    printer, summary, told = EventPrinter(as_json=as_json), Summary(system, show_time), list[str]()
    urls, least = notifications(notify_severity)
    with ExitStack() as stack:
        batch = None
        if data or urls:
            from buswarden.central.batch import open_batch
            from buswarden.central.options import CentralOptions

            log_to_stderr("warning", as_json=False)
            room = telemetry_mb << 20 if data else 0
            central = CentralOptions(data=data, telemetry_bytes=room, notify=urls, notify_severity=least)
            batch = stack.enter_context(open_batch(system, central))
        site, bookmark = (batch.diagnostician, batch.bookmark if data else None) if batch else (None, None)
        engine = site.engine if site else ProbingEngine(system)
        log = None
        if report:
            from buswarden.central.console.replay_log import ReplayLog

            log = ReplayLog(system, engine, site)
        with (
            open_recording(recordings, system, options, bookmark) as opened,
            progress_bar("Replaying") as show_progress,
        ):
            for frame in opened.frames():
                if not summary.frames:
                    _tell("note", told := opened.column_notes())
                if summary.frames % FRAMES_PER_UPDATE == 0:
                    show_progress(opened.progress())
                events = batch.step(frame) if batch else engine.step_array(*frame)
                summary.add(frame.time, frame.samples, events)
                if summary.frames % _FRAMES_BETWEEN_LOOKS == 0 and not summary.all_checked:
                    summary.note_checked(engine.checked())
                for event in events:
                    printer.add(event)
                if log:
                    log.add(frame, events)
        summary.note_checked(engine.checked())
        summary.finish((site or engine).faults(), engine.wear())
        state = engine.state()
        notes, startup = [*opened.notes(), *state["meters"]], state["startup"]
        _tell("note", [note for note in notes if note not in told])
        untested = f"; not tested: {some(names)}" if (names := startup.get("untested")) else ""
        _tell("start-up check", [_STARTUP[startup["status"]] + untested, *startup["findings"]])
        if as_json:
            remark("coverage", summary.coverage)
        else:
            if printer.has_rows:
                say()
            _show_wear(summary.wear)
            _conclude(summary.headline, summary.sections())
        if log and report:
            from buswarden.console.report.document import document

            page = document(log.finish(), summary, listed([path.name for path in recordings], 3), notes)
            with replacing(report) as draft:
                draft.write_text(page, encoding="utf-8")
            remark("report", str(report))
        # Last, so that a run which could not deliver its results can be made again.
        if batch:
            batch.commit()
    if fail_on and summary.reaches("critical" if fail_on is FailOn.CRITICAL else "warning"):
        raise typer.Exit(_FAULT_FOUND)


def _tell(label: str, lines: Sequence[str]) -> None:
    for line in lines:
        remark(label, line)


def _show_wear(wear: Sequence[Wear]) -> None:
    from buswarden.console.wear import HEADINGS, wear_row

    if wear:
        say_columns(HEADINGS, map(wear_row, wear[:_MOST_WEAR_ROWS]), text_columns=1)
        if more := len(wear[_MOST_WEAR_ROWS:]):
            say(f"and {more:,} more, which --report lists")
        say()


def _conclude(headline: str, sections: dict[str, list[str]]) -> None:
    say(headline, bold=True)
    for heading, lines in sections.items():
        say(f"{heading}:")
        for line in lines:
            say(f"  {line}")
