"""The option by which a command takes a calibration."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from buswarden.cli.printing import remark
from buswarden.topology import Topology

_HELP = "A file from `buswarden calibrate`."
CalibrationOption = Annotated[Path | None, typer.Option(metavar="FILE", help=_HELP)]
ServiceCalibrationOption = Annotated[
    Path | None, typer.Option(envvar="BUSWARDEN_CALIBRATION", metavar="FILE", help=_HELP)
]


def load_calibrated(
    source: str, calibration: Path | None, warn: Callable[[str], None] = lambda text: remark("warning", text)
) -> Topology:
    from buswarden.topology.calibration import apply_file

    topology = Topology.load(source)
    if calibration is not None:
        topology, warnings = apply_file(topology, calibration)
        for warning in warnings:
            warn(warning)
    return topology
