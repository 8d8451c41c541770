"""The whole system in one process."""

import asyncio
import math
import secrets
import shlex
import shutil
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from buswarden.central import service as central
from buswarden.cli.printing import say
from buswarden.cli.service import run_service
from buswarden.component import service as component
from buswarden.errors import InputError
from buswarden.messages.topics import Topics
from buswarden.plant import service as plant
from buswarden.plant.units.demo import with_monitors
from buswarden.reactive import service as reactive
from buswarden.topology import Topology
from buswarden.transport.embedded import embedded_broker
from buswarden.transport.settings import BrokerSettings

_LEAD_FRAMES = 2
_LONGEST_HOLD = 3.0


@dataclass(frozen=True)
class Demo:
    topology: str
    port: int
    mqtt_port: int
    speed: float
    seed: int
    data: Path | None
    token: str | None = field(repr=False)


class _Leash:
    """Holds the plant within a few frames of diagnosis, so that a slow machine slows it and loses nothing."""

    def __init__(self, period: float) -> None:
        self._lead = (_LEAD_FRAMES + 0.5) * period
        self._diagnosed = math.inf
        self._moved = asyncio.Event()

    def note(self, time: float) -> None:
        self._diagnosed = time
        self._moved.set()

    async def hold(self, time: float) -> None:
        # When every unit is silent no frame ever closes, so the hold has an end.
        with suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_HOLD):
                while time - self._diagnosed > self._lead:
                    self._moved.clear()
                    await self._moved.wait()


def run_demo(demo: Demo) -> None:
    if demo.port == demo.mqtt_port:
        raise InputError(f"--port and --mqtt-port are both {demo.port}; they must differ")
    topology = with_monitors(Topology.load(demo.topology))
    with suppress(KeyboardInterrupt), embedded_broker(demo.mqtt_port) as broker:
        run_service(_run(demo, topology, broker))


async def _run(demo: Demo, topology: Topology, broker: BrokerSettings) -> None:
    token = demo.token or secrets.token_hex(16)
    leash, ready = _Leash(topology.period), asyncio.Event()
    options = central.Options(port=demo.port, data=demo.data, token=token, probe=True)
    try:
        async with asyncio.TaskGroup() as services:
            services.create_task(central.serve(topology, broker, options, ready, leash.note))
            await ready.wait()
            # Here silence means only that the plant is being held, so the wall clock must not call it stale.
            services.create_task(component.serve(topology, broker, component.Options(wall_clock=False)))
            services.create_task(reactive.serve(topology, broker))
            hardware = plant.Options(speed=demo.speed, seed=demo.seed)
            services.create_task(plant.serve(topology, broker, hardware, leash.hold))
            _greet(demo, topology, broker, None if demo.token else token)
    except* InputError as errors:
        raise errors.exceptions[0] from None


def _greet(demo: Demo, topology: Topology, broker: BrokerSettings, made_up_token: str | None) -> None:
    url = f"http://127.0.0.1:{demo.port}"
    program = "buswarden" if shutil.which("buswarden") else shlex.join([sys.executable, "-m", "buswarden"])
    say(f"{topology.name} is running, in sunlight. Ctrl-C stops it.", bold=True)
    say(f"  Console  {url}/#token={made_up_token}" if made_up_token else f"  Console  {url}/")
    say(f"  Faults   {url}/api/v1/faults")
    say(f"  MQTT     {broker.url}, under {Topics(topology.name).root}/")
    say(f"  Token    {made_up_token or 'the one that you set'}")
    say("On a first run the unit monitors join in a minute or so, once they have been compiled.")
    say()
    say("In another terminal, follow the diagnosis:")
    say(f"  {program} {shlex.join(['watch', demo.topology, '--broker', broker.url])}")
    if example := _example(topology):
        prefix = f"BUSWARDEN_TOKEN={made_up_token} " if made_up_token else ""
        say("Break something, then mend it:")
        say(f"  {prefix}{program} {shlex.join(['inject', *example, '--url', url])}")
        say(f"  {prefix}{program} inject --repair --url {url}")


def _example(topology: Topology) -> list[str]:
    """A leak on a battery's line if there is one, because that takes a probe to diagnose."""
    batteries = {unit.id for unit in topology.units if unit.kind == "battery"}
    lines = sorted(topology.connections, key=lambda line: not batteries & {line.oru1, line.oru2})
    return ["high_impedance_short", lines[0].name, "--size", "20"] if lines else []
