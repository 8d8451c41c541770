"""The driver of the simulated plant, whose wires are two MQTT topics."""

from collections.abc import Sequence

from buswarden.messages.driver import Reading, WiredActions, WiredReading
from buswarden.messages.events import Action
from buswarden.messages.plant import PlantTopics, Work
from buswarden.transport.inbox import Inbox
from buswarden.transport.link import Link


class SimulatedDriver:
    """What was decided on one reading goes back as its answer, when the next is asked for."""

    def __init__(self, link: Link) -> None:
        self._link, self._topics = link, PlantTopics(link.topics)
        self._readings = Inbox()
        self._number: int | None = None
        self._trips: list[str] = []
        self._commands: list[Work] = []
        link.subscribe(self._topics.readings, self._readings.put)

    async def read(self) -> Reading:
        if self._number is not None:
            answer = WiredActions(
                number=self._number, trips=tuple(self._trips), commands=tuple(self._commands)
            )
            self._link.publish(self._topics.actions, answer)
            self._number, self._trips, self._commands = None, [], []
        while True:
            for message in await self._readings.take(1):
                if not message.retained:
                    wired = WiredReading.model_validate_json(message.payload)
                    self._number = wired.number
                    return wired.reading

    async def trip(self, ports: Sequence[str]) -> None:
        self._trips += ports

    async def command(self, target: str, action: Action) -> None:
        self._commands.append(Work(target=target, action=action))

    async def close(self) -> None:
        """The link belongs to the service."""
