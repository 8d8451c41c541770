"""`buswarden replay`"""

from collections.abc import Sequence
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
from buswarden.cli.printing import FRAMES_PER_UPDATE, progress_bar, remark, say
from buswarden.messages.events import Fault
from buswarden.output_files import check_outputs, replacing
from buswarden.suggestions import counted, listed, some

_FRAMES_BETWEEN_LOOKS = 32
_STARTUP = {
    "checking": "the recording is too short for it",
    "agrees": "the topology and the data agree",
    "disagrees": "the topology and the data disagree",
    "cannot_tell": "cannot tell whether the topology and the data agree",
}


def command(
    topology: OfflineTopologyArgument,
    recordings: reading.RecordingsArgument,
    as_json: JsonEventsOption = False,
    report: Annotated[
        Path | None,
        typer.Option(metavar="OUT.html", help="Also write the diagram, timeline and evidence as one file."),
    ] = None,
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
    from buswarden.central.console.replay_log import ReplayLog
    from buswarden.console.report.document import document
    from buswarden.operations.probes.engine import ProbingEngine
    from buswarden.recordings.frames import open_recording

    system = load_calibrated(topology, calibration, partial(remark, "warning"))
    check_outputs([report], [*recordings, topology, calibration])
    options = reading.read_options(
        sheet, encoding, decimal, date_order, lenient, time_column, time_unit, zone
    )
    printer, frames, first, last, told = EventPrinter(as_json=as_json), 0, 0.0, 0.0, list[str]()
    with open_recording(recordings, system, options) as opened, progress_bar("Replaying") as show_progress:
        engine = ProbingEngine(system)
        checked = engine.checked()
        log = ReplayLog(system, engine) if report else None
        for frame in opened.frames():
            if not frames:
                first, told = frame.time, opened.column_notes()
                _tell("note", told)
            if frames % FRAMES_PER_UPDATE == 0:
                show_progress(opened.progress())
            frames, last, events = frames + 1, frame.time, engine.step_array(*frame)
            if frames % _FRAMES_BETWEEN_LOOKS == 0:
                checked |= engine.checked()
            for event in events:
                printer.add(event)
            if log:
                log.add(frame, events)
    state, checked = engine.state(), checked | engine.checked()
    notes, startup = [*opened.notes(), *state["meters"]], state["startup"]
    coverage = f"{checked.sum()} of {counted(len(checked), 'sensor')} checked"
    _tell("note", [note for note in notes if note not in told])
    untested = f"; not tested: {some(names)}" if (names := startup.get("untested")) else ""
    _tell("start-up check", [_STARTUP[startup["status"]] + untested, *startup["findings"]])
    if not as_json:
        span = f"{counted(frames, 'frame')} from {show_time(first)} to {show_time(last)}"
        _conclude(printer, span, coverage, engine.faults())
    else:
        remark("coverage", coverage)
    if log and report:
        with replacing(report) as draft:
            draft.write_text(
                document(log.finish(), listed([path.name for path in recordings], 3), [coverage, *notes]),
                encoding="utf-8",
            )
        remark("report", str(report))


def _tell(label: str, lines: Sequence[str]) -> None:
    for line in lines:
        remark(label, line)


def _conclude(printer: EventPrinter, span: str, coverage: str, active: Sequence[Fault]) -> None:
    if printer.has_rows:
        say()
    found = f"{counted(len(printer.vetted), 'fault')} vetted, {len(active)} still active"
    say(f"{span}: {found if printer.vetted else 'no fault vetted'} ({coverage})", bold=True)
    for fault in active:
        what = f"{fault['kind']} at {fault['location']}"
        say(f"  {fault['id']}  {what} ({fault['severity']}, {fault['confidence']:.0%})")
