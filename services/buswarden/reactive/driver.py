"""How the reactive layer reaches hardware. This module is public: see docs/layers.md."""

from collections.abc import Sequence
from typing import Protocol

from buswarden.messages.driver import Capture, Reading
from buswarden.messages.events import Action
from buswarden.messages.monitors import Block
from buswarden.messages.wire import Telemetry

__all__ = ["Action", "Block", "Capture", "Driver", "Reading", "Telemetry"]


class Driver(Protocol):
    """One call at a time, on the service's event loop. An exception is logged, and the service goes on."""

    async def read(self) -> Reading:
        """Wait for the next reading: five a second or more, and at once after a capture."""

    async def trip(self, ports: Sequence[str]) -> None:
        """Open these breakers and set their latches."""

    async def command(self, target: str, action: Action) -> None:
        """`open`, `close` or `reset` a UNIT.PORT; `enable` or `disable` a unit."""

    async def close(self) -> None:
        """Let go of the hardware, leaving its switches as they are."""
