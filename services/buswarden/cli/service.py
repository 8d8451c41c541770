"""What the commands that talk to a broker share."""

import asyncio
import contextlib
import dataclasses
import signal
import sys
from collections.abc import Coroutine
from typing import Annotated, Any, cast, get_args

import typer

from buswarden.cli.arguments import positive
from buswarden.cli.logs import log_to_stderr
from buswarden.errors import InputError
from buswarden.messages.events import Severity
from buswarden.transport.settings import BrokerSettings, tls_context

DEFAULT_BROKER = "mqtt://127.0.0.1:1883"

BrokerOption = Annotated[
    str,
    typer.Option(
        "--broker",
        envvar="BUSWARDEN_BROKER",
        metavar="URL",
        help="mqtt://HOST:PORT, or mqtts:// for TLS. Credentials: BUSWARDEN_MQTT_USERNAME and _PASSWORD.",
    ),
]
HostOption = Annotated[str, typer.Option(envvar="BUSWARDEN_HOST", help="Address to serve on.")]
ProtectReadsOption = Annotated[
    bool, typer.Option("--protect-reads", envvar="BUSWARDEN_PROTECT_READS", help="Reads need the token too.")
]
AllowHostOption = Annotated[
    list[str] | None,
    typer.Option(envvar="BUSWARDEN_ALLOW_HOST", metavar="NAME", help="A domain name that it is reached by."),
]
TelemetryMbOption = Annotated[
    int,
    typer.Option(
        envvar="BUSWARDEN_TELEMETRY_MB", min=0, max=10**7, help="Limit on trends and stored frames."
    ),
]
EventDaysOption = Annotated[
    float | None,
    typer.Option(
        envvar="BUSWARDEN_EVENT_DAYS",
        callback=positive,
        help="Remove a closed and acknowledged fault this many days after its last event. By default, never.",
    ),
]
LiveZoneOption = Annotated[
    str | None,
    typer.Option(envvar="BUSWARDEN_ZONE", help="The zone of dates that name none, such as Europe/Berlin."),
]
NotifySeverityOption = Annotated[
    str,
    typer.Option(
        envvar="BUSWARDEN_NOTIFY_SEVERITY",
        metavar="warning|critical",
        help="The least that the Apprise URLs in BUSWARDEN_NOTIFY are told of.",
    ),
]


def broker_settings(url: str) -> BrokerSettings:
    """The URL, completed from the BUSWARDEN_MQTT_… variables."""
    from buswarden.cli.environment import read_environment, secret

    given, environment = BrokerSettings.from_url(url), read_environment()
    files = environment.mqtt_ca, environment.mqtt_cert, environment.mqtt_key
    if any(files) and not given.tls:
        raise InputError("TLS files are set but the broker's address is not mqtts://, so TLS would be off")
    settings = dataclasses.replace(
        given,
        username=given.username or environment.mqtt_username,
        password=given.password or secret(environment.mqtt_password, environment.mqtt_password_file),
        tls=tls_context(*files) if any(files) else given.tls,
        keepalive=environment.mqtt_keepalive,
    )
    if settings.password and not settings.username:
        raise InputError("the broker's password is set without BUSWARDEN_MQTT_USERNAME")
    return settings


def api_token() -> str | None:
    """BUSWARDEN_TOKEN, or what BUSWARDEN_TOKEN_FILE holds."""
    from buswarden.cli.environment import read_environment, secret

    environment = read_environment()
    return secret(environment.token, environment.token_file)


def notifications(least: str) -> tuple[tuple[str, ...], Severity]:
    """The URLs in BUSWARDEN_NOTIFY, or in BUSWARDEN_NOTIFY_FILE, and the least severity."""
    from buswarden.cli.environment import read_environment, secret

    if least not in get_args(Severity):
        raise InputError(f"--notify-severity: {least!r} is neither warning nor critical")
    environment = read_environment()
    return tuple((secret(environment.notify, environment.notify_file) or "").split()), cast(Severity, least)


def start_logging(level: str | None = None) -> None:
    """Text on a terminal and JSON lines elsewhere. `level` is the default for BUSWARDEN_LOG_LEVEL."""
    from buswarden.cli.environment import read_environment

    environment = read_environment()
    if level is None or "log_level" in environment.model_fields_set:
        level = environment.log_level
    style = environment.log_format
    log_to_stderr(level, as_json=style == "json" or (style == "auto" and not sys.stderr.isatty()))


def run_service(service: Coroutine[Any, Any, object]) -> None:
    """Run until it returns, or cancel it on Ctrl-C or SIGTERM and wait for it to tidy up."""

    async def until_stopped() -> None:
        task = asyncio.create_task(service)
        if sys.platform != "win32":
            for stop in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(stop, task.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    # paho needs a loop that can watch sockets, which is not the default on Windows.
    with (
        contextlib.suppress(KeyboardInterrupt),
        asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner,
    ):
        runner.run(until_stopped())
