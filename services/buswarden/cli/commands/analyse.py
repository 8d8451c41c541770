"""`buswarden analyse`"""

from __future__ import annotations

import json
from collections.abc import Callable, Hashable, Iterable, Sequence
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from buswarden.cli import reading
from buswarden.cli.arguments import OfflineTopologyArgument
from buswarden.cli.event_printer import show_time
from buswarden.cli.printing import progress_bar, remark, say, say_columns, say_heading
from buswarden.errors import InputError
from buswarden.output_files import check_outputs, replacing
from buswarden.suggestions import abridged, counted, listed, some
from buswarden.topology import Topology

if TYPE_CHECKING:
    from buswarden.campaigns.agreement import CheckTally
    from buswarden.commissioning.analysis.result import AddedSensor, Analysis, Prediction

_Key = TypeVar("_Key", bound=Hashable)
Switches = list[str] | None
_MOST_GROUPS, _MOST_NAMES, _MOST_ALIKE = 12, 4, 2


def command(
    topology: OfflineTopologyArgument,
    recordings: Annotated[
        list[Path] | None, typer.Argument(help="A healthy recording to take the operating points from.")
    ] = None,
    to_close: Annotated[
        Switches, typer.Option("--close", help="Take this UNIT.PORT as closed. Repeat it for more.")
    ] = None,
    to_open: Annotated[Switches, typer.Option("--open", help="Take this UNIT.PORT as open.")] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Print the coverage table, with every fault.")
    ] = False,
    verify: Annotated[
        int | None, typer.Option(min=1, help="Test each sort of prediction on so many simulated faults.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole analysis as JSON.")] = False,
    table: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Write the coverage table as CSV.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it as an HTML page.")] = None,
    sheet: reading.SheetOption = None,
    encoding: reading.EncodingOption = None,
    decimal: reading.DecimalOption = None,
    date_order: reading.DateOrderOption = None,
    time_column: reading.TimeColumnOption = None,
    time_unit: reading.TimeUnitOption = None,
    zone: reading.ZoneOption = None,
    lenient: reading.LenientOption = False,
) -> None:
    """Predict which faults can be seen, how small, which look alike, and which sensor to add."""
    from buswarden.campaigns import agreement
    from buswarden.commissioning.analysis import coverage
    from buswarden.commissioning.analysis.analyse import analyse, analyse_recording, unrated_loads
    from buswarden.recordings.frames import open_recording

    if both := sorted(set(to_close or ()) & set(to_open or ())):
        raise InputError(f"{some(both)} cannot be both closed and open")
    closed = dict.fromkeys(to_close or (), True) | dict.fromkeys(to_open or (), False)
    if verify and closed:
        raise InputError("--verify starts from the normal switch positions: leave out --close and --open")
    if recordings and (closed or verify):
        raise InputError("a recording sets the operating points: leave out --close, --open and --verify")
    system = Topology.load(topology)
    check_outputs([table, report], [topology, *(recordings or ())])
    if recordings:
        options = reading.read_options(
            sheet, encoding, decimal, date_order, lenient, time_column, time_unit, zone
        )
        with open_recording(recordings, system, options) as opened:
            analysis = analyse_recording(system, opened.frames(), show_time)
        for note in opened.notes():
            remark("note", note)
    else:
        analysis = analyse(system, closed)
        if idle := unrated_loads(system):
            remark("warning", f"taken as idle: {some(idle)}; give each a power, or name a healthy recording")
    if not analysis["settled"]:
        remark("warning", "an operating point is not steady, so the sizes are rough")
    for path, write in ((table, coverage.as_csv), (report, coverage.as_html)):
        if path:
            with replacing(path) as draft:
                draft.write_text(write(analysis), encoding="utf-8", newline="")
            remark("wrote", str(path))
    checks = []
    if verify:
        with progress_bar("Verifying") as progress:
            checks = agreement.verify(system, analysis, verify, progress=progress)
    if as_json:
        print(json.dumps({**analysis, "agreement": checks} if verify else analysis))
    else:
        _print_analysis(analysis, everything=everything)
        _print_agreement(checks)


def _print_analysis(analysis: Analysis, *, everything: bool) -> None:
    from buswarden.commissioning.analysis import coverage

    faults = analysis["faults"]
    seen = [fault for fault in faults if fault["seen"]]
    say(f"{analysis['system']}: {coverage.headline(analysis)}", bold=True)
    say(f"Operating points: {'; '.join(analysis['points'])}")
    say_heading("The smallest fault that is found")
    if everything:
        # The reasons follow under their own heading.
        head, rows = coverage.HEAD[:-1], coverage.rows(analysis, _MOST_ALIKE)
        say_columns(head, (row[:-1] for row in rows), text_columns=len(head))
    else:
        _print_kinds(faults)
    _print_unseen(faults, None if everything else _MOST_NAMES)
    _print_groups(seen, everything)
    _print_sensors(analysis["sensors"])


def _print_agreement(checks: Sequence[CheckTally]) -> None:
    from buswarden.campaigns.figures import share

    if checks:
        say_heading("Agreement with the simulated plant")
    for check in checks:
        say(f"  {check['check']:42}{share(check['agreed'], check['tried'])}")
        for fault in check["disagreed"]:
            say(f"    but not {fault}")


def _grouped(faults: Iterable[Prediction], key: Callable[[Prediction], _Key]) -> dict[_Key, list[Prediction]]:
    piles: dict[_Key, list[Prediction]] = {}
    for fault in faults:
        piles.setdefault(key(fault), []).append(fault)
    return piles


def _sizes(faults: Sequence[Prediction]) -> list[str]:
    from buswarden.commissioning.analysis.coverage import NOT_SEEN, figure

    def spread(sizes: Iterable[float | None]) -> str:
        if not (known := [size for size in sizes if size is not None]):
            return "seen" if faults and not faults[0]["unit"] else NOT_SEEN
        low, middle, high = map(figure, (min(known), median(known), max(known)))
        return middle if low == high else f"{middle} ({low} to {high})"

    return [spread(fault["from_start"] for fault in faults), spread(fault["learnt"] for fault in faults)]


def _print_kinds(faults: Sequence[Prediction]) -> None:
    rows = []
    for (kind, unit), pile in _grouped(faults, lambda fault: (fault["kind"], fault["unit"])).items():
        seen = [fault for fault in pile if fault["seen"]]
        alone = sum(fault["group"] is None for fault in seen)
        rows.append([kind, unit or "", *map(str, (len(pile), len(seen), alone)), *_sizes(seen)])
    head = ("kind", "unit", "faults", "seen", "told apart", "from start-up", "once learnt")
    say_columns(head, rows, text_columns=2)


def _print_unseen(faults: Sequence[Prediction], most: int | None) -> None:
    piles = _grouped((fault for fault in faults if not fault["seen"]), lambda it: (it["kind"], it["reason"]))
    if piles:
        say_heading("Cannot be seen")
    for (kind, reason), pile in piles.items():
        say(f"  {kind}, because {reason}: {listed([fault['location'] for fault in pile], most)}")


def _print_groups(seen: Sequence[Prediction], everything: bool) -> None:
    groups = [pile for number, pile in _grouped(seen, lambda fault: fault["group"]).items() if number]
    if groups:
        say_heading(f"Cannot be told apart: {counted(len(groups), 'group')}")
    most_groups, most_names = (None, None) if everything else (_MOST_GROUPS, _MOST_NAMES)
    lines = [
        listed([f"{fault['kind']} at {fault['location']}" for fault in group], most_names)
        for group in sorted(groups, key=len, reverse=True)
    ]
    for line in abridged(lines, most_groups, ", which --all lists"):
        say(f"  {line}")


def _print_sensors(sensors: Sequence[AddedSensor]) -> None:
    from buswarden.commissioning.analysis.result import sensor_name

    say_heading("One more sensor")
    if not sensors:
        say("  No single voltage or current sensor would help.")
        return
    rows = (
        [
            sensor_name(sensor),
            *map(str, (sensor["newly_seen"], sensor["pairs_parted"], sensor["twice_as_sharp"])),
        ]
        for sensor in sensors
    )
    say_columns(("sensor", "newly seen", "pairs told apart", "seen at half the size"), rows, text_columns=1)
