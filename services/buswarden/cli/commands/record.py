"""`buswarden record`"""

from pathlib import Path
from typing import Annotated

import typer

from buswarden.cli.arguments import TopologyArgument, positive
from buswarden.cli.service import DEFAULT_BROKER, BrokerOption, broker_settings, run_service, start_logging


def command(
    topology: TopologyArgument,
    recording: Annotated[Path, typer.Argument(help="The CSV file to write. It must not exist yet.")],
    broker: BrokerOption = DEFAULT_BROKER,
    duration: Annotated[
        float | None, typer.Option(callback=positive, help="Seconds of data to save; else until Ctrl-C.")
    ] = None,
) -> None:
    """Save live telemetry as a recording, cut into frames as central cuts it."""
    from buswarden.cli.recording import record
    from buswarden.topology import Topology

    start_logging("warning")
    run_service(record(Topology.load(topology), broker_settings(broker), recording, duration))
