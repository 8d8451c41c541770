"""How central is run."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from buswarden.messages.events import Severity
from buswarden.recordings.frames import RecordedFrame


@dataclass(frozen=True, kw_only=True)
class CentralOptions:
    host: str = "127.0.0.1"
    port: int = 8000
    data: Path | None = None
    """Where the history lives. Without it, in memory."""
    probe: bool = False
    token: str | None = field(default=None, repr=False)
    """Without one, every write is refused."""
    protect_reads: bool = False
    allowed_hosts: tuple[str, ...] = ()
    """Domain names by which browsers may reach it."""
    telemetry_bytes: int = 256 << 20
    """Half for trends, and half for the frames around faults."""
    event_days: float | None = None
    """How long a closed fault and its events are kept. Without it, for ever."""
    backlog_bytes: int = 64 << 20
    notify: tuple[str, ...] = field(default=(), repr=False)
    """Apprise URLs."""
    notify_severity: Severity = "warning"
    zone: str | None = None
    """Of the telemetry's dates that name none. Without it, UTC."""
    play: Iterable[RecordedFrame] | None = None
    """Frames to diagnose in place of telemetry."""
    speed: float = 1.0
    """Their seconds a second, at most."""
    strays: Literal["none", "near", "all"] = "none"
    """Which topics to tell of that nothing reads: `near` are those that look like a misspelling of ours."""
