"""`buswarden calibrate`"""

from __future__ import annotations

from collections.abc import Iterator
from math import inf, isnan
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated

import typer

from buswarden.cli import reading
from buswarden.cli.arguments import OfflineTopologyArgument
from buswarden.cli.printing import FRAMES_PER_UPDATE, progress_bar, remark, say, say_heading
from buswarden.errors import InputError
from buswarden.output_files import check_outputs
from buswarden.suggestions import abridged, counted, quote, some
from buswarden.topology import Topology

if TYPE_CHECKING:
    from buswarden.commissioning.calibration.visibility import Smallest
    from buswarden.recordings.frames import RecordedFrame
    from buswarden.recordings.request import ReadOptions
    from buswarden.topology.calibration import Calibration, Measured

_MOST_WARNINGS = 20
_SENSOR_FIGURES = {
    "offset": "offset ({})",
    "gain": "gain error",
    "noise": "noise ({})",
    "colour": "noise colour",
    "shared": "shared noise",
}


def command(
    topology: OfflineTopologyArgument,
    recordings: Annotated[
        list[Path], typer.Argument(help="Healthy recordings. Files with other channels are merged by time.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path(
        "calibration.json"
    ),
    until: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Use only the frames before this time: seconds or a date."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Write the file even if a fault is found.")] = False,
    sheet: reading.SheetOption = None,
    encoding: reading.EncodingOption = None,
    decimal: reading.DecimalOption = None,
    date_order: reading.DateOrderOption = None,
    lenient: reading.LenientOption = False,
    time_column: reading.TimeColumnOption = None,
    time_unit: reading.TimeUnitOption = None,
    zone: reading.ZoneOption = None,
) -> None:
    """Learn resistances, losses, loads and the sensors' errors and timing, from healthy recordings."""
    from buswarden.commissioning.calibration.from_files import calibrate_from_files
    from buswarden.recordings.frames import open_recording
    from buswarden.topology.calibration import write_calibration

    system = Topology.load(topology)
    check_outputs([output], [topology, *recordings])
    options = reading.read_options(
        sheet, encoding, decimal, date_order, lenient, time_column, time_unit, zone
    )
    end = inf if until is None else _moment(until, options)
    runs = [recordings]
    if len(recordings) > 1:
        with open_recording(recordings, system, options) as everything:
            runs = everything.runs()
        for note in everything.left_out:
            remark("note", note)
    files_with = {run[0]: run for run in runs}

    def frames(path: Path, again: bool) -> Iterator[RecordedFrame]:
        label, count = "Checking" if again else "Reading", 0
        with open_recording(files_with[path], system, options) as recording, progress_bar(label) as show:
            for frame in recording.frames():
                if frame.time >= end:
                    break
                if (count := count + 1) % FRAMES_PER_UPDATE == 0:
                    show(recording.progress())
                yield frame
            if not again:
                for note in recording.notes() if count else ["no frame of it was used"]:
                    remark("note", note if files_with[path][1:] else f"{path}: {note}")

    calibration, smallest = calibrate_from_files(system, [run[0] for run in runs], frames, force=force)
    write_calibration(calibration, output)
    _print_summary(system, calibration, smallest, output)


def _moment(text: str, options: ReadOptions) -> float:
    from buswarden.recordings.clock import Clock
    from buswarden.recordings.notes import Notes
    from buswarden.recordings.numbers import Numbers, UnreadableCell
    from buswarden.recordings.request import Request

    clock = Clock(Numbers(options, None), Request((), options), "", Notes(), tuple)
    try:
        seconds = float(text)
    except ValueError:
        try:
            seconds = clock.read(text, 1.0, None)
        except UnreadableCell as error:
            raise InputError(f"--until: {quote(text)} {error}") from None
    if isnan(seconds):
        raise InputError(f"--until: {quote(text)} is not a time")
    return seconds


def _print_summary(
    topology: Topology, calibration: Calibration, smallest: dict[str, list[Smallest]], output: Path
) -> None:
    for warning in abridged(calibration.warnings, _MOST_WARNINGS, f", in {output}"):
        remark("warning", warning)
    say(f"{'':24}{'determined':>16}{'least':>11}{'median':>11}{'most':>11}{'sigma':>11}", bold=True)
    open_questions = []
    for title, figures in _groups(topology, calibration):
        fixed = [figure for figure in figures.values() if figure and figure.fixed]
        values, cells = [figure.value for figure in fixed], ""
        if fixed:
            spread = min(values), median(values), max(values), median(figure.sigma for figure in fixed)
            cells = "".join(f"{number:11.3g}" for number in spread)
        say(f"{title:24}{f'{len(fixed):,} of {len(figures):,}':>16}{cells}")
        if left := [name for name, figure in figures.items() if not (figure and figure.fixed)]:
            open_questions.append(f"  {title}: {some(left, most=3) if fixed else 'all'}")
    _print_habits(calibration)
    if smallest:
        say_heading("The smallest fault seen from start-up:")
        say(f"{'':26}{'median before':>14}{'after':>11}{'worst before':>14}{'after':>11}", bold=True)
    for title, places in smallest.items():
        before, after = [it.before for it in places], [it.after for it in places]
        sizes = zip((median(before), median(after), max(before), max(after)), (14, 11, 14, 11), strict=True)
        cells = "".join(("unseen" if size == inf else f"{size:.3g}").rjust(width) for size, width in sizes)
        say(f"  {title:24}{cells}")
    say_heading("Not determined by these data:")
    for line in (*open_questions, "  any error that all the voltage sensors of an island have in common"):
        say(line)
    say()
    say(f"{output}: from {counted(calibration.frames, 'frame')}. Use it with --calibration.")


def _print_habits(calibration: Calibration) -> None:
    from buswarden.topology.calibration import HABITS

    learnt = {
        field: [
            name
            for name, entry in calibration.sensors.items()
            if getattr(entry.use, field, None) is not None and getattr(entry.declared, field, None) is None
        ]
        for field in HABITS
    }
    if any(learnt.values()):
        say_heading("How the sensors were found to report:")
    for field, names in learnt.items():
        if names:
            say(f"  {field}: {some(names, most=3)}")


def _groups(topology: Topology, calibration: Calibration) -> Iterator[tuple[str, dict[str, Measured | None]]]:
    if calibration.lines:
        yield "line resistance (ohm)", {n: e.measured["resistance"] for n, e in calibration.lines.items()}
    for title, entries in (
        ("efficiency", calibration.converters),
        ("load (W)", calibration.loads),
        ("unmetered draw (W)", calibration.unmetered),
    ):
        if entries:
            yield title, {name: next(iter(entry.measured.values())) for name, entry in entries.items()}
    for measure, unit in (("voltage", "V"), ("current", "A")):
        names = [channel.name for channel in topology.channels if channel.measure == measure]
        for figure, title in _SENSOR_FIGURES.items() if names else ():
            label = f"{measure} {title.format(unit)}"
            yield label, {name: calibration.sensors[name].measured.get(figure) for name in names}
