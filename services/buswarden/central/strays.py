"""Messages on topics that nothing reads, which a subscriber would otherwise never know of."""

import asyncio
import logging

from buswarden.central.site import Site
from buswarden.suggestions import nearest, quote
from buswarden.topology.inputs import overlap, own_topics
from buswarden.transport.inbox import Received
from buswarden.transport.link import Link

log = logging.getLogger(__name__)

_LOOK_EVERY, _MOST_TOPICS = 0.5, 2000
# Seconds. A shared broker has other people's topics, so ours are first given time to be heard.
_SHARED_FROM, _SHARED_UNTIL = 5.0, 120.0
_ALIKE_SHARE = 0.85


async def look_for_strays(site: Site) -> None:
    """Listens to everything, on a connection of its own, while some channel is yet to be heard."""
    intake, tell_all = site.supervision.intake, site.options.strays == "all"
    read, seen = [*intake.topics, *own_topics(site.topology.name)], set[str]()
    strays: list[Received] = []

    def hear(message: Received) -> None:
        if message.topic not in seen and len(seen) < _MOST_TOPICS:
            seen.add(message.topic)
            if not any(overlap(each, message.topic) for each in read):
                strays.append(message._replace(payload=message.payload[:200]))

    link, waited = Link(site.link.settings, site.link.topics), 0.0
    link.subscribe("#", hear, optional=True)
    async with link:
        while (awaited := set(intake.unheard().values())) and (tell_all or waited < _SHARED_UNTIL):
            await asyncio.sleep(_LOOK_EVERY)
            if link.unsubscribed:
                log.warning("the broker refuses #, as EMQX does by default; misspelt topics go unnoticed")
                return
            waited += _LOOK_EVERY
            while strays and (tell_all or waited >= _SHARED_FROM):
                site.refused.message = stray = strays.pop(0)
                if (meant := nearest(stray.topic, awaited, cutoff=_ALIKE_SHARE)) or tell_all:
                    hint = f"; did you mean {quote(meant)}?" if meant else ""
                    expected = f'a topic of "inputs", or {intake.topics[-1]}{hint}'
                    site.refused.add("unknown_topic", stray.topic, expected)
                await asyncio.sleep(0)
