"""`buswarden calibrate`"""

from pathlib import Path
from typing import Annotated

import typer

from buswarden.cli import reading
from buswarden.cli.arguments import OfflineTopologyArgument


def command(
    topology: OfflineTopologyArgument,
    recordings: Annotated[list[Path], typer.Argument(help="Healthy recordings: CSV files or workbooks.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path(
        "calibration.json"
    ),
    until: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Use only the frames before this time.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Write the file even if a fault is found.")] = False,
    sheet: reading.SheetOption = None,
    encoding: reading.EncodingOption = None,
    decimal: reading.DecimalOption = None,
    date_order: reading.DateOrderOption = None,
    lenient: reading.LenientOption = False,
) -> None:
    """Learn line resistances, sensor errors and noise from healthy recordings."""
    from buswarden.cli.calibrating import Sources, calibrate, check_output, print_summary
    from buswarden.topology import Topology
    from buswarden.topology.calibration import write_calibration

    system = Topology.load(topology)
    check_output(output, [Path(topology), *recordings])
    options = reading.read_options(sheet, encoding, decimal, date_order, lenient)
    calibration = calibrate(system, Sources(system, recordings, options, until), force=force)
    write_calibration(calibration, output)
    print_summary(system, calibration, output)
