"""Running central."""

import asyncio
import errno
import gc
import logging
import socket
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import uvicorn

from buswarden.central import health
from buswarden.central.api.app import build_app
from buswarden.central.duty import DutyLink
from buswarden.central.history.database import Database
from buswarden.central.options import CentralOptions
from buswarden.central.player import play
from buswarden.central.site import Site
from buswarden.central.strays import look_for_strays
from buswarden.errors import InputError
from buswarden.messages.topics import Topics
from buswarden.topology import Topology
from buswarden.transport.keep_alive import keep_alive
from buswarden.transport.settings import BrokerSettings

__all__ = ["CentralOptions", "Options", "serve"]

Options = CentralOptions  # Its name in the first release.

log = logging.getLogger(__name__)


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals belong to whoever runs the event loop."""
        yield


async def serve(
    topology: Topology,
    broker: BrokerSettings,
    options: CentralOptions,
    ready: asyncio.Event | None = None,
    on_frame: Callable[[float], None] | None = None,
) -> None:
    """Runs until cancelled. `ready` is set once REST is served and the broker is subscribed to.

    `on_frame` is told the latest frame's time, once its events and commands are on their way.
    """
    if options.protect_reads and not options.token:
        raise InputError("reads cannot be protected without a token; set BUSWARDEN_TOKEN")
    link = DutyLink(broker, Topics(topology.name))
    with (
        _listen(options) as listener,
        closing(Database(options.data)) as database,
        ExitStack() as background,  # It ends after the worker, and so has its last frame and event.
        ThreadPoolExecutor(1, "diagnosis") as worker,
    ):
        site = Site(topology, options, link, database, worker)
        background.enter_context(site.notifier)
        background.enter_context(site.trends)
        link.readiness = lambda: health.readiness(site)
        app = build_app(site, options)
        server = _Server(uvicorn.Config(app, log_config=None, lifespan="off", timeout_graceful_shutdown=2))
        # A large topology is many lasting objects, and walking them would delay a verdict.
        gc.freeze()
        async with link:
            serving = asyncio.create_task(server.serve([listener]))
            announcing = asyncio.create_task(_announce(site, ready))
            try:
                await _run(site, on_frame)
            finally:
                announcing.cancel()
                site.plant.close()
                server.should_exit = True
                await serving
                await site.stop()


async def _run(site: Site, on_frame: Callable[[float], None] | None) -> None:
    try:
        async with asyncio.TaskGroup() as beside:
            if site.options.play:
                beside.create_task(play(site, site.options.play))
            else:
                beside.create_task(keep_alive(site.link, site.topology.inputs, site.link.on_duty))
                if site.options.strays != "none":
                    beside.create_task(look_for_strays(site))
            await site.run(on_frame)
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None


async def _announce(site: Site, ready: asyncio.Event | None) -> None:
    options = site.options
    log.info("serving", extra={"site": site.topology.name, "host": options.host, "port": options.port})
    if not options.data:
        log.info("no --data folder, so the history ends with this process")
    if not options.token:
        log.info("no BUSWARDEN_TOKEN, so every write will be refused")
    await site.link.settled.wait()
    if ready:
        ready.set()


_PORT_ERRORS = (errno.EADDRINUSE, errno.EACCES)


def _listen(options: CentralOptions) -> socket.socket:
    family = socket.AF_INET6 if ":" in options.host else socket.AF_INET
    try:
        listener = socket.create_server((options.host, options.port), family=family)
    except OSError as error:
        cause = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
        fix = f"choose another with {'--host' if error.errno not in _PORT_ERRORS else '--port'}"
        raise InputError(f"cannot listen on {options.host} port {options.port}: {cause}; {fix}") from None
    except (TypeError, UnicodeError):
        raise InputError(f"cannot listen on {options.host!r}: it is not a host name") from None
    # Accepted sockets inherit it; asyncio sets it only on those whose protocol is spelt out.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
