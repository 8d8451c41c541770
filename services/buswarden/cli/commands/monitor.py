"""`buswarden monitor`"""

from __future__ import annotations

import math
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from buswarden.cli import reading
from buswarden.cli.arguments import JsonEventsOption
from buswarden.cli.event_printer import EventPrinter, show_time
from buswarden.cli.printing import progress_bar, remark, say
from buswarden.errors import InputError
from buswarden.output_files import check_outputs
from buswarden.topology.json_file import read_json

if TYPE_CHECKING:
    from buswarden.filters.covariance import Array
    from buswarden.monitors.base import Monitor
    from buswarden.topology.monitors import Spec


def command(
    spec: Annotated[Path, typer.Argument(help="A JSON file that describes the unit.")],
    recording: Annotated[Path, typer.Argument(help="Its fast samples: a CSV file or an xlsx workbook.")],
    as_json: JsonEventsOption = False,
    estimates: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write each sample's estimates and their sigmas.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="OUT.png", help="Draw them: PNG, SVG or PDF.")] = None,
    sheet: reading.SheetOption = None,
    encoding: reading.EncodingOption = None,
    decimal: reading.DecimalOption = None,
    date_order: reading.DateOrderOption = None,
    time_column: reading.TimeColumnOption = None,
    time_unit: reading.TimeUnitOption = None,
    zone: reading.ZoneOption = None,
) -> None:
    """Watch inside one unit: a buck or boost converter, a DC link or a pump."""
    import numpy as np

    from buswarden.console.monitor_plot import FORMATS, MonitorPlot
    from buswarden.monitors.events import EventLog
    from buswarden.monitors.registry import build_monitor
    from buswarden.monitors.suitability import why_unsuitable
    from buswarden.recordings.table import open_table
    from buswarden.recordings.writing import write_recording
    from buswarden.topology.monitors import parse_spec

    unit = parse_spec(read_json(spec).document, str(spec))
    if plot is not None and plot.suffix.lower() not in FORMATS:
        raise InputError(f"cannot draw {plot}: its name should end in one of {', '.join(FORMATS)}")
    check_outputs([estimates, plot], [spec, recording])
    options = reading.read_options(sheet, encoding, decimal, date_order, True, time_column, time_unit, zone)
    with ExitStack() as stack:
        table = stack.enter_context(open_table(recording, unit.headings, options=options))
        first = next(blocks := table.blocks())
        if cause := why_unsuitable(unit, first.times, first.values):
            raise InputError(f"{recording}: {cause}")
        monitor, log, printer = build_monitor(unit), EventLog(unit.type), EventPrinter(as_json=as_json)
        drawing = MonitorPlot(unit, monitor.estimates) if plot else None
        columns = [*monitor.estimates, *(f"{name}_sigma" for name in monitor.estimates)]
        writer = stack.enter_context(write_recording(estimates, columns)) if estimates else None
        show_progress = stack.enter_context(progress_bar(recording.name))
        for block in chain([first], blocks):
            output = monitor.process(block.times, block.values)
            events = [event for change in output.changes for event in log.follow(*change)]
            for event in events:
                printer.add(event)
            if writer:
                for time, *row in np.column_stack([block.times, output.values, output.sigmas]).tolist():
                    writer.write_array(time, row)
            if drawing:
                drawing.add(
                    np.column_stack([block.times, block.values, output.values, output.sigmas]), events
                )
            show_progress(table.progress())
    if not monitor.intake.used:
        raise InputError(f"{recording}: no row can be used: {monitor.intake.summary()}")
    for note in [*table.notes(), monitor.intake.summary(), *monitor.notes()]:
        remark("note", note)
    if (why := monitor.cannot_judge()) and (as_json or monitor.findings):
        remark("note", f"At the end it cannot judge: {why}.")
    if not as_json:
        _conclude(monitor, float(block.times[-1]), output.values[-1], output.sigmas[-1])
    if drawing and plot:
        drawing.save(plot)


def _conclude(monitor: Monitor[Spec], time: float, values: Array, sigmas: Array) -> None:
    standing = [f"{f.kind} at {f.column}" for f in monitor.findings.values() if f.certain]
    why, units = monitor.cannot_judge(), monitor.units()
    verdict = ", ".join(standing) or (f"cannot judge yet: {why}" if why else "no fault")
    say(f"At the end, {show_time(time)}: {verdict}", bold=True)
    for name, value, sigma in zip(monitor.estimates, values, sigmas, strict=True):
        if math.isfinite(value):
            say(f"  {name:20} {value:>11.5g} ± {sigma:.2g} {units[name]}".rstrip())
    for name, value in monitor.status().items():
        if not math.isnan(value):
            say(f"  {name:20} {value:>11.3g} {units[name]}")
