"""Messages without which some devices stop publishing."""

import asyncio
import time
from collections.abc import Callable, Iterable

from buswarden.topology.inputs import Input
from buswarden.transport.link import Link

_LOOK_EVERY = 0.1


async def keep_alive(link: Link, inputs: Iterable[Input], listening: Callable[[], bool]) -> None:
    """A device may answer with all of its values, so each is sent at once whenever listening begins."""
    messages, connection = {each.keep_alive for each in inputs if each.keep_alive}, None
    due = dict.fromkeys(messages, 0.0)
    while messages:
        before, connection, now = connection, link.connections if listening() else None, time.monotonic()
        for message in messages if connection else ():
            if connection != before or now >= due[message]:
                due[message] = now + message.period
                link.deliver(message.topic, message.payload.encode())
        await asyncio.sleep(_LOOK_EVERY)
