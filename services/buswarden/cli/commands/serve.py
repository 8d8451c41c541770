"""`buswarden serve`"""

from __future__ import annotations

import asyncio
import secrets
import socket
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from buswarden.cli import reading
from buswarden.cli.arguments import (
    DataOption,
    PortOption,
    ServiceCalibrationOption,
    TopologyArgument,
    load_calibrated,
    positive,
)
from buswarden.cli.printing import remark, say
from buswarden.cli.service import (
    AllowHostOption,
    EventDaysOption,
    HostOption,
    NotifySeverityOption,
    ProtectReadsOption,
    TelemetryMbOption,
    api_token,
    broker_settings,
    notifications,
    run_service,
    start_logging,
)
from buswarden.errors import InputError
from buswarden.messages.topics import Topics
from buswarden.suggestions import listed

if TYPE_CHECKING:
    from buswarden.recordings.frames import RecordedFrame, Recording

_MQTT_PORT = 1883


def command(
    topology: TopologyArgument,
    more: Annotated[
        list[Path] | None, typer.Argument(metavar="RECORDING", help="More of them, after --play.")
    ] = None,
    broker: Annotated[
        str | None,
        typer.Option(envvar="BUSWARDEN_BROKER", metavar="URL", help="Your broker; else an embedded one."),
    ] = None,
    play: Annotated[
        list[Path] | None,
        typer.Option(metavar="RECORDING...", help="Diagnose these, merged by time, in place of telemetry."),
    ] = None,
    speed: Annotated[
        float,
        typer.Option(envvar="BUSWARDEN_SPEED", callback=positive, help="Seconds of the recording a second."),
    ] = 1.0,
    host: HostOption = "127.0.0.1",
    port: PortOption = 8000,
    mqtt_port: Annotated[
        int | None,
        typer.Option(
            envvar="BUSWARDEN_MQTT_PORT",
            min=1,
            max=65535,
            help=f"The embedded broker's port: {_MQTT_PORT}, or with --play any free one.",
        ),
    ] = None,
    data: DataOption = None,
    calibration: ServiceCalibrationOption = None,
    protect_reads: ProtectReadsOption = False,
    allow_host: AllowHostOption = None,
    telemetry_mb: TelemetryMbOption = 256,
    event_days: EventDaysOption = None,
    notify_severity: NotifySeverityOption = "warning",
    sheet: reading.SheetOption = None,
    encoding: reading.EncodingOption = None,
    decimal: reading.DecimalOption = None,
    date_order: reading.DateOrderOption = None,
    lenient: reading.LenientOption = False,
    time_column: reading.TimeColumnOption = None,
    time_unit: reading.TimeUnitOption = None,
    zone: reading.ZoneOption = None,
) -> None:
    """Run central and its console for your own system, on live devices or on recordings."""
    from buswarden.central.service import CentralOptions, serve
    from buswarden.recordings.frames import open_recording
    from buswarden.transport.embedded import embedded_broker

    start_logging()
    urls, least = notifications(notify_severity)
    if more and not play:
        raise InputError(f"{more[0]}: to show a recording, put --play before it")
    if not play and any((sheet, encoding, decimal, date_order, lenient, time_column, time_unit)):
        remark("warning", "of the options for reading a recording, only --zone applies to live data")
    mqtt_port = mqtt_port or (_free_port() if play else _MQTT_PORT)
    if port == mqtt_port and not broker:
        raise InputError(f"--port and --mqtt-port are both {port}; they must differ")
    system, given_token = load_calibrated(topology, calibration, partial(remark, "warning")), api_token()
    paths, token = [*(play or ()), *(more or ())], given_token or secrets.token_hex(16)

    async def greet(ready: asyncio.Event) -> None:
        await ready.wait()
        topics = dict.fromkeys([*(each.topic for each in system.inputs), Topics(system.name).telemetry()])
        say(f"{system.name} is being served. Ctrl-C stops it.", bold=True)
        address = f"[{host}]" if ":" in host else host
        say(f"  Console  http://{address}:{port}/{'' if given_token else f'#token={token}'}")
        say(f"  MQTT     {settings.url}{'' if broker else ', for this machine only'}")
        say(f"  {'Playing' if paths else 'Reading'}  {listed([*map(str, paths or topics)], 6)}")

    async def run(options: CentralOptions) -> None:
        greeting = asyncio.create_task(greet(ready := asyncio.Event()))
        try:
            await serve(system, settings, options, ready)
        finally:
            greeting.cancel()

    with suppress(KeyboardInterrupt), ExitStack() as stack:
        frames = None
        if paths:
            how = reading.read_options(
                sheet, encoding, decimal, date_order, lenient, time_column, time_unit, zone
            )
            unread = _with_notes(stack.enter_context(open_recording(paths, system, how)))
            frames = chain(list(islice(unread, 1)), unread)  # A bad file is refused before anything starts.
        settings = broker_settings(broker) if broker else stack.enter_context(embedded_broker(mqtt_port))
        options = CentralOptions(
            host=host,
            port=port,
            data=data,
            token=token,
            protect_reads=protect_reads,
            allowed_hosts=tuple(allow_host or ()),
            telemetry_bytes=telemetry_mb << 20,
            event_days=event_days,
            zone=zone,
            notify=urls,
            notify_severity=least,
            play=frames,
            speed=speed,
            strays="near" if broker else "all",
        )
        run_service(run(options))


def _with_notes(recording: Recording) -> Iterator[RecordedFrame]:
    frames = recording.frames()
    first, told = list(islice(frames, 1)), recording.column_notes()
    for note in told:
        remark("note", note)
    yield from chain(first, frames)
    for note in recording.notes():
        if note not in told:
            remark("note", note)


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])
