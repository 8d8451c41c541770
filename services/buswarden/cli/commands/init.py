"""`buswarden init`"""

from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from buswarden.cli import reading
from buswarden.cli.event_printer import show_time
from buswarden.cli.printing import remark, say, say_heading
from buswarden.errors import InputError
from buswarden.messages.events import Fault
from buswarden.output_files import check_outputs, replacing
from buswarden.suggestions import abridged, counted, printable, some
from buswarden.topology import Topology

_MOST_SHOWN = 60
_CHECKED_FRAMES = 10_000


def command(
    recordings: reading.RecordingsArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path(
        "topology.json"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    sheet: reading.SheetOption = None,
    encoding: reading.EncodingOption = None,
    decimal: reading.DecimalOption = None,
    date_order: reading.DateOrderOption = None,
    time_column: reading.TimeColumnOption = None,
    time_unit: reading.TimeUnitOption = None,
    zone: reading.ZoneOption = None,
) -> None:
    """Draft a topology from a healthy recording."""
    from buswarden.commissioning.calibration.health import vetted_faults
    from buswarden.commissioning.drafting.draft import draft_topology
    from buswarden.commissioning.drafting.parts import laid_out
    from buswarden.recordings.contents import read_contents
    from buswarden.recordings.frames import open_recording

    check_outputs([output], recordings)
    # Unlike other outputs, a topology is edited by hand and cannot be made again.
    if output.is_file() and output.stat().st_size and not force:
        raise InputError(f"{output} exists; name another file with -o, or replace it with --force")
    options = reading.read_options(sheet, encoding, decimal, date_order, True, time_column, time_unit, zone)
    traces, notes = read_contents(recordings, options)
    for note in abridged(notes, 5):
        remark("note", note)

    def diagnose(topology: Topology) -> list[Fault]:
        with open_recording(recordings, topology, options) as recording:
            return vetted_faults(topology, islice(recording.frames(), _CHECKED_FRAMES))

    draft = draft_topology(traces, output.stem, diagnose)
    with replacing(output) as file:
        file.write_text(laid_out(draft.document) + "\n", encoding="utf-8")
    topology = draft.topology
    parts = f"{counted(len(topology.units), 'unit')} and {counted(len(topology.connections), 'connection')}"
    say(f"{output}: {parts} at {topology.voltage:g} V, a frame every {topology.period:g} s", bold=True)
    say_heading("Guessed:" if draft.findings else "No column checks another, so nothing could be wired.")
    for finding in abridged(sorted(draft.findings), _MOST_SHOWN):
        say(f"  {printable(finding)}")
    if draft.unplaced:
        say_heading("Not placed:")
    for kind, names in draft.unplaced.items():
        say(f"  {kind}: {some(names, most=_MOST_SHOWN)}")
    if "current" in draft.unplaced:
        say("  A current is placed by how it changes with others, so record while loads are switched.")
    outcome = "still vets faults, so look there first:" if draft.faults else "vets no fault."
    say_heading(f"On this recording the draft {outcome}")
    lines = [f"{it['kind']} at {it['location']} from {show_time(it['detected_at'])}" for it in draft.faults]
    for line in abridged(lines, 10):
        say(f"  {printable(line)}")
