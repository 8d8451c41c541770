"""`buswarden demo`"""

from typing import Annotated

import typer

from buswarden.cli.arguments import DataOption, PortOption, SeedOption, SpeedOption
from buswarden.cli.service import api_token, start_logging


def command(
    port: PortOption = 8000,
    mqtt_port: Annotated[
        int, typer.Option(envvar="BUSWARDEN_MQTT_PORT", min=1, max=65535, help="The embedded broker's port.")
    ] = 1883,
    speed: SpeedOption = 1.0,
    data: DataOption = None,
    topology: Annotated[str, typer.Option(help="A file or a shipped name.")] = "spacecraft",
    seed: SeedOption = 0,
) -> None:
    """Run a broker, a simulated spacecraft and all three layers, on this machine only."""
    from buswarden.cli.demonstration import Demo, run_demo

    start_logging("warning")
    demo = Demo(topology, port, mqtt_port, speed, seed, data, api_token())
    run_demo(demo)
