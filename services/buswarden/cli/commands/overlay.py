"""`buswarden overlay`"""

from __future__ import annotations

import json
from collections.abc import Collection
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from buswarden.cli import reading
from buswarden.cli.arguments import CalibrationOption, OfflineTopologyArgument, load_calibrated, positive
from buswarden.cli.event_printer import EventPrinter, show_time
from buswarden.cli.printing import progress_bar, remark, say, say_columns, say_heading
from buswarden.errors import InputError
from buswarden.suggestions import abridged, counted, did_you_mean, quote, some

if TYPE_CHECKING:
    from buswarden.campaigns.overlay import OverlayOutcome

_KINDS = "zero, scale (to 80%), frozen, bias, drift, noise or intermittent"
_MOST_PROBLEMS, _VERSION = 40, 1


def command(
    topology: OfflineTopologyArgument,
    recordings: reading.RecordingsArgument,
    kind: Annotated[list[str] | None, typer.Option(help=f"{_KINDS}. Repeat it; all by default.")] = None,
    sensor: Annotated[
        list[str] | None,
        typer.Option(help="A channel. Repeat it; all live voltmeters and ammeters by default."),
    ] = None,
    together: Annotated[
        int | None, typer.Option(min=1, max=2, help="Only single faults (1), or only pairs (2).")
    ] = None,
    at: Annotated[
        list[float] | None, typer.Option(metavar="SECONDS", help="When the faults begin. Repeat it.")
    ] = None,
    moments: Annotated[int, typer.Option(min=1, help="Without --at: so many times, evenly spread.")] = 1,
    allowed: Annotated[
        float,
        typer.Option(
            max=1e9,
            callback=positive,
            help="Seconds allowed for a right diagnosis; frames, if those are slower.",
        ),
    ] = 30.0,
    sample: Annotated[int, typer.Option(min=1, help="The most cases at each time, chosen at random.")] = 200,
    events: Annotated[bool, typer.Option("--events", help="Also print each case's events.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print every case's outcome as JSON.")] = False,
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
    """Lay sensor faults over a healthy recording, and score their diagnosis."""
    from buswarden.campaigns.overlay import judge, onsets, some_of
    from buswarden.campaigns.overlay_faults import KINDS
    from buswarden.recordings.frames import open_recording

    if events and as_json:
        raise InputError("give --events or --json, not both")
    system = load_calibrated(topology, calibration, partial(remark, "warning"))
    kinds = _known("kind of fault", kind, KINDS) or KINDS
    sensors = _known("meter", sensor, [it.name for it in system.channels if it.measure != "flag"])
    options = reading.read_options(
        sheet, encoding, decimal, date_order, lenient, time_column, time_unit, zone
    )
    with open_recording(recordings, system, options) as opened:
        frames = list(opened.frames())
    for note in opened.notes():
        remark("note", note)

    outcomes: list[OverlayOutcome] = []
    for onset in onsets(system, frames, at or [], moments, allowed):
        chosen = sensors or onset.live_sensors()
        cases = onset.cases(chosen, kinds, [together] if together else [1, 2])
        picked = some_of(cases, sample)
        label = f"at {show_time(onset.time)}"
        remark(label, f"{len(picked):,} of {counted(len(cases), 'case')} on {counted(len(chosen), 'sensor')}")
        if anyway := [f"{what} at {where}" for what, where in sorted(onset.there_anyway)]:
            remark(label, f"ignoring what the untouched recording gives: {some(anyway)}")
        with progress_bar("Laying faults") as show_progress:
            for done, case in enumerate(picked, 1):
                heard = onset.events(case)
                outcomes.append(judge(case, onset.time, heard, onset.there_anyway, onset.unchecked))
                if events:
                    say_heading(_title(outcomes[-1]))
                    printer = EventPrinter()
                    for event in heard:
                        printer.add(event)
                show_progress(done / len(picked))
    if not outcomes:
        raise InputError("no fault to lay: too few sensors read anything then, or they are blamed already")
    if as_json:
        print(json.dumps({"version": _VERSION, "system": system.name, "cases": outcomes}))
    else:
        _print_outcomes(outcomes)


def _known(noun: str, given: list[str] | None, known: Collection[str]) -> list[str]:
    for name in given or ():
        if name not in known:
            raise InputError(f"no {noun} {quote(name)}; {did_you_mean(name, known)}")
    return list(dict.fromkeys(given or ()))


def _title(outcome: OverlayOutcome) -> str:
    return f"{outcome['kind']} on {' and '.join(outcome['sensors'])} at {show_time(outcome['at'])}"


def _print_outcomes(outcomes: list[OverlayOutcome]) -> None:
    from buswarden.campaigns.overlay import TALLY_HEAD, tally

    say()
    say_columns(TALLY_HEAD, tally(outcomes), text_columns=1)
    lines = []
    for outcome in outcomes:
        missed = [
            f"missed {name}" + ", which nothing checks" * (name in outcome["unchecked"])
            for name in outcome["missed"]
        ]
        wrong = [f"said {it['kind']} at {it['location']} ({it['confidence']:.0%})" for it in outcome["wrong"]]
        if not outcome["right"]:
            lines.append(f"{_title(outcome)}: {'; '.join(missed + wrong)}")
    if lines:
        say_heading(f"{counted(len(lines), 'case')} not right")
        for line in abridged(lines, _MOST_PROBLEMS, ", which --json lists"):
            say(f"  {line}")
