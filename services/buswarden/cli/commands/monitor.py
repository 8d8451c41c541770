"""`buswarden monitor`"""

from pathlib import Path
from typing import Annotated

import typer

from buswarden.cli import reading
from buswarden.cli.arguments import JsonEventsOption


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
) -> None:
    """Watch inside one unit: a buck or boost converter, a DC link or a pump."""
    from buswarden.cli.monitoring import check_outputs, watch_recording
    from buswarden.recordings.table import open_table
    from buswarden.topology.json_file import read_json
    from buswarden.topology.monitors import parse_spec

    unit = parse_spec(read_json(spec).document, str(spec))
    check_outputs([spec, recording], estimates, plot)
    options = reading.read_options(sheet, encoding, decimal, date_order, lenient=True)
    with open_table(recording, unit.columns, options=options) as table:
        watch_recording(unit, table, as_json=as_json, estimates=estimates, plot=plot)
