"""The latest word from the other services: their status, and the unit monitors' estimates."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Container
from contextlib import suppress
from typing import Any

from pydantic import ValidationError
from pydantic_core import from_json

from buswarden.messages.monitors import VirtualChannels
from buswarden.transport.inbox import Received

_MOST_SERVICES = 5000
_LARGEST = 1 << 18
_MONITOR_REPORTS = 120


class Neighbours:
    def __init__(self, units: Container[str], on_report: Callable[[str, VirtualChannels], None]) -> None:
        self._units, self._on_report = units, on_report
        self.services: dict[str, dict[str, Any]] = {}
        self.monitor_reports: dict[str, deque[Received]] = defaultdict(lambda: deque(maxlen=_MONITOR_REPORTS))

    def hear_status(self, message: Received) -> None:
        status = _parse(message)
        if not message.payload:
            self.services.pop(message.leaf, None)
        elif isinstance(status.get("online"), bool) and (
            message.leaf in self.services or len(self.services) < _MOST_SERVICES
        ):
            self.services[message.leaf] = status

    def lose_touch(self) -> None:
        """Without a broker, whether a service is online is not known."""
        self.services = {name: {"online": None} for name in self.services}

    def hear_monitor(self, message: Received) -> None:
        if message.leaf in self._units and len(message.payload) <= _LARGEST:
            self.monitor_reports[message.leaf].append(message)
            with suppress(ValidationError):
                self._on_report(message.leaf, VirtualChannels.model_validate_json(message.payload))

    def monitors(self) -> dict[str, dict[str, Any]]:
        now = time.monotonic()
        return {
            unit: latest | {"age": now - reports[-1].at}
            for unit, reports in self.monitor_reports.items()
            if (latest := _parse(reports[-1]))
        }


def _parse(message: Received) -> dict[str, Any]:
    try:
        document = from_json(message.payload) if len(message.payload) <= _LARGEST else None
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}
