"""A bounded queue between the broker and whatever is slower than it."""

import asyncio
from collections import deque
from typing import NamedTuple

# Roughly what Python spends on a queued message beside its payload.
_OVERHEAD = 300


class Received(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    """Whether the broker kept it from before we subscribed."""
    at: float
    """Arrival, on `time.monotonic()`."""

    @property
    def leaf(self) -> str:
        """The topic's last level: the unit or the service."""
        return self.topic.rpartition("/")[2]


class _Lane:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.size = 0
        self.items: deque[tuple[int, Received]] = deque()

    def push(self, order: int, message: Received) -> None:
        self.items.append((order, message))
        self.size += len(message.payload) + _OVERHEAD

    def pop(self) -> Received:
        message = self.items.popleft()[1]
        self.size -= len(message.payload) + _OVERHEAD
        return message

    @property
    def overfull(self) -> bool:
        return self.size > self.capacity and len(self.items) > 1


class Inbox:
    """Hands messages over in order of arrival. Pass `put` or `keep` to `Link.subscribe`."""

    def __init__(self, capacity: int = 64 << 20) -> None:
        """`capacity` is in bytes."""
        self.shed = 0
        self._sheddable = _Lane(capacity)
        self._kept = _Lane(max(capacity // 4, 1 << 20))
        self._overflow: dict[str, Received] = {}
        self._count = 0
        self._filled = asyncio.Event()

    def __len__(self) -> int:
        return len(self._sheddable.items) + len(self._kept.items) + len(self._overflow)

    def put(self, message: Received) -> None:
        """For telemetry: when the inbox is full, the oldest goes."""
        self._push(self._sheddable, message)
        if self._sheddable.overfull:
            # A quarter at once, so that what is left has few gaps.
            while self._sheddable.size > 0.75 * self._sheddable.capacity and len(self._sheddable.items) > 1:
                self._sheddable.pop()
                self.shed += 1

    def keep(self, message: Received) -> None:
        """For alarms: never shed. In a flood of their own, a topic's later message replaces its earlier."""
        self._push(self._kept, message)
        while self._kept.overfull:
            oldest = self._kept.pop()
            self._overflow[oldest.topic] = oldest

    def pop(self) -> Received | None:
        if self._overflow:
            return self._overflow.pop(next(iter(self._overflow)))
        sheddable, kept = self._sheddable.items, self._kept.items
        if kept and (not sheddable or kept[0][0] < sheddable[0][0]):
            return self._kept.pop()
        return self._sheddable.pop() if sheddable else None

    async def take(self, most: int = 1000, timeout: float | None = None) -> list[Received]:
        """Whatever waits, once there is something; nothing after `timeout` seconds."""
        if len(self):
            await asyncio.sleep(0)  # A busy consumer must not starve the event loop.
        else:
            self._filled.clear()
            try:
                async with asyncio.timeout(timeout):
                    await self._filled.wait()
            except TimeoutError:
                pass
        batch: list[Received] = []
        while len(batch) < most and (message := self.pop()):
            batch.append(message)
        return batch

    def _push(self, lane: _Lane, message: Received) -> None:
        self._count += 1
        lane.push(self._count, message)
        self._filled.set()
