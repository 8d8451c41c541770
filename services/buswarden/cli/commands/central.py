"""`buswarden central`"""

import logging
from typing import Annotated

import typer

from buswarden.cli.arguments import (
    DataOption,
    PortOption,
    ServiceCalibrationOption,
    TopologyArgument,
    load_calibrated,
)
from buswarden.cli.service import (
    DEFAULT_BROKER,
    AllowHostOption,
    BrokerOption,
    EventDaysOption,
    HostOption,
    LiveZoneOption,
    NotifySeverityOption,
    ProtectReadsOption,
    TelemetryMbOption,
    api_token,
    broker_settings,
    notifications,
    run_service,
    start_logging,
)


def command(
    topology: TopologyArgument,
    broker: BrokerOption = DEFAULT_BROKER,
    host: HostOption = "127.0.0.1",
    port: PortOption = 8000,
    data: DataOption = None,
    calibration: ServiceCalibrationOption = None,
    probe: Annotated[
        bool, typer.Option("--probe", envvar="BUSWARDEN_PROBE", help="Command probes, not just advise them.")
    ] = False,
    protect_reads: ProtectReadsOption = False,
    allow_host: AllowHostOption = None,
    telemetry_mb: TelemetryMbOption = 256,
    event_days: EventDaysOption = None,
    backlog_mb: Annotated[
        int, typer.Option(envvar="BUSWARDEN_BACKLOG_MB", min=1, help="Telemetry that may wait for diagnosis.")
    ] = 64,
    notify_severity: NotifySeverityOption = "warning",
    zone: LiveZoneOption = None,
) -> None:
    """Diagnose live telemetry; serve the faults over MQTT and REST. Writes need BUSWARDEN_TOKEN."""
    from buswarden.central.service import CentralOptions, serve

    start_logging()
    urls, least = notifications(notify_severity)
    options = CentralOptions(
        host=host,
        port=port,
        data=data,
        probe=probe,
        token=api_token(),
        protect_reads=protect_reads,
        allowed_hosts=tuple(allow_host or ()),
        telemetry_bytes=telemetry_mb << 20,
        event_days=event_days,
        backlog_bytes=backlog_mb << 20,
        notify=urls,
        notify_severity=least,
        zone=zone,
    )
    system = load_calibrated(topology, calibration, logging.getLogger(__name__).warning)
    run_service(serve(system, broker_settings(broker), options))
