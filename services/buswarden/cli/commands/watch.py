"""`buswarden watch`"""

from buswarden.cli.arguments import JsonEventsOption, TopologyArgument
from buswarden.cli.service import DEFAULT_BROKER, BrokerOption, broker_settings, run_service, start_logging


def command(
    topology: TopologyArgument = "spacecraft",
    broker: BrokerOption = DEFAULT_BROKER,
    as_json: JsonEventsOption = False,
) -> None:
    """Print a site's active faults, then each event as it happens."""
    from buswarden.cli.watching import watch
    from buswarden.topology import Topology

    start_logging("warning")
    run_service(watch(Topology.load(topology).name, broker_settings(broker), as_json=as_json))
