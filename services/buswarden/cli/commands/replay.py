"""`buswarden replay`"""

from pathlib import Path
from typing import Annotated

import typer

from buswarden.cli import reading
from buswarden.cli.arguments import JsonEventsOption, OfflineTopologyArgument
from buswarden.cli.calibrated import CalibrationOption, load_calibrated


def command(
    topology: OfflineTopologyArgument,
    recording: Annotated[Path, typer.Argument(help="A CSV file or an xlsx workbook.")],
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
) -> None:
    """Diagnose a recording."""
    from buswarden.cli.replaying import JsonLines, ReadableTable, Watcher, replay
    from buswarden.diagnosis.engine import Engine
    from buswarden.recordings.frames import open_recording

    system = load_calibrated(topology, calibration)
    watchers: list[Watcher] = [JsonLines() if as_json else ReadableTable()]
    options = reading.read_options(sheet, encoding, decimal, date_order, lenient)
    with open_recording(recording, system, options) as opened:
        if report:
            from buswarden.cli.reporting import Report

            watchers.append(
                Report(report, system, opened, [recording, Path(topology), calibration or recording])
            )
        replay(Engine(system), opened, watchers)
