"""`buswarden watch`"""

from typing import Annotated

import typer

from buswarden.cli.arguments import TopologyArgument
from buswarden.cli.service import DEFAULT_BROKER, BrokerOption, broker_settings, run_service, start_logging


def command(
    topology: TopologyArgument = "spacecraft",
    broker: BrokerOption = DEFAULT_BROKER,
    as_json: Annotated[bool, typer.Option("--json", help="Print one event a line and nothing else.")] = False,
) -> None:
    """Print a site's active faults, then each event as it happens."""
    from buswarden.cli.watching import watch
    from buswarden.topology import Topology

    start_logging("warning")
    run_service(watch(Topology.load(topology).name, broker_settings(broker), as_json=as_json))
