"""Orders to a simulated plant. They go over the broker, so the plant may run anywhere."""

import asyncio
import secrets
from contextlib import suppress

from pydantic import ValidationError

from buswarden.central.neighbours import Neighbours
from buswarden.messages.plant import Order, PlantReply, PlantRequest, PlantTopics
from buswarden.transport.inbox import Received
from buswarden.transport.link import Link

_PATIENCE = 10.0


class PlantRemote:
    def __init__(self, link: Link, neighbours: Neighbours) -> None:
        self._link, self._neighbours = link, neighbours
        self._topics = PlantTopics(link.topics)
        self._waiting: dict[str, asyncio.Future[PlantReply]] = {}
        self._closed = False
        link.subscribe(self._topics.replies, self._hear)

    @property
    def online(self) -> bool:
        return self._neighbours.services.get("plant", {}).get("online") is True

    async def ask(self, order: Order) -> PlantReply:
        """Raises `TimeoutError` if the plant does not answer."""
        if self._closed:
            raise TimeoutError
        request = PlantRequest(id=secrets.token_hex(8), **dict(order))
        self._waiting[request.id] = reply = asyncio.Future[PlantReply]()
        try:
            self._link.publish(self._topics.requests, request)
            async with asyncio.timeout(_PATIENCE):
                return await reply
        finally:
            del self._waiting[request.id]

    def close(self) -> None:
        """Stop waiting, so that no request holds up the end of the server."""
        self._closed = True
        for reply in self._waiting.values():
            if not reply.done():
                reply.set_exception(TimeoutError())

    def _hear(self, message: Received) -> None:
        with suppress(ValidationError):
            reply = PlantReply.model_validate_json(message.payload)
            if (waiting := self._waiting.get(reply.id)) and not waiting.done():
                waiting.set_result(reply)
