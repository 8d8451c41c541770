"""Arguments that the commands of the lower layers share."""

import math
from typing import Annotated

import typer


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be a number above 0")
    return value


TopologyArgument = Annotated[
    str, typer.Argument(envvar="BUSWARDEN_TOPOLOGY", help="A file or a shipped name.")
]
SpeedOption = Annotated[
    float,
    typer.Option(envvar="BUSWARDEN_SPEED", callback=positive, help="Simulated seconds a second, at most."),
]
SeedOption = Annotated[
    int,
    typer.Option(envvar="BUSWARDEN_SEED", min=0, help="Chooses calibration errors, noise and load steps."),
]
