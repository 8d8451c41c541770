"""Bodies of central's answers."""

from typing import Any

from typing_extensions import TypedDict

from buswarden.messages.operators import PastFault, SiteEvent
from buswarden.messages.state import Estimate, Wear


class Problem(TypedDict):
    """RFC 9457."""

    type: str
    title: str
    status: int
    detail: str


class EventPage(TypedDict):
    events: list[SiteEvent]
    next: int | None
    """Pass it as `after` (`before`, when newest first) for the next page. Null on the last."""


class FaultPage(TypedDict):
    faults: list[PastFault]
    next: int | None
    """Pass it as `before` for the next page. Null on the last."""


class Estimates(TypedDict):
    time: float | None
    estimates: dict[str, Estimate]


class WearList(TypedDict):
    wear: list[Wear]
    """Worst first."""


class Trace(TypedDict):
    measured: list[float | None]
    """After `scale` and `zero`."""
    estimated: list[float | None]


class Series(TypedDict):
    """Every list has one entry a frame."""

    time: list[float]
    channels: dict[str, Trace]
    statistic: list[float | None]
    threshold: list[float | None]


class Trend(TypedDict):
    """One entry a step, and null where there was no value."""

    name: str
    unit: str
    """Of measure, such as V. Empty for a flag, a gauge or a share."""
    measured: list[float | None]
    """The mean, after `scale` and `zero`."""
    low: list[float | None]
    high: list[float | None]
    estimated: list[float | None]


class KeptSpan(TypedDict):
    since: float | None
    until: float | None


class Trends(TypedDict):
    since: float
    until: float
    step: float
    """Seconds."""
    kept: KeptSpan
    """What the archive has."""
    time: list[float]
    """Where each step begins."""
    channels: list[Trend]


class Condition(TypedDict):
    """Trouble with the supervisor itself, not with the power system."""

    name: str
    detail: str


class DropExample(TypedDict):
    latest: str
    """The unit or input, and the channel if it was one value."""
    topic: str
    payload: str
    """A piece of it."""
    expected: str


class Dropped(DropExample):
    count: int
    others: list[DropExample]
    """The latest from each of up to nine other places."""


class Health(TypedDict):
    site: str
    ready: bool
    conditions: list[Condition]
    seq: int
    """Of the latest event."""
    revision: int
    """Changes whenever the state, the estimates or the fault list may have."""
    frames: int
    time: float | None
    """Of the latest frame."""
    data_age: float | None
    """Seconds since the latest frame's last message arrived."""
    backlog: int
    """Messages waiting."""
    probe: bool
    plant: bool
    """Whether a simulated plant is online."""
    played: bool
    """Whether a recording has been played to its end."""
    services: dict[str, dict[str, Any]]
    drops: dict[str, Dropped]


class UnitAges(TypedDict):
    units: dict[str, float | None]
    """Seconds since each unit's last telemetry arrived."""
    unheard: dict[str, str]
    """The channels that have never had a sample, each with the topic on which it is awaited."""


class Monitors(TypedDict):
    monitors: dict[str, dict[str, Any]]
    """By unit: its latest message, and its `age` in seconds."""


class Outcome(TypedDict):
    status: str


class ChannelPlace(TypedDict):
    unit: str
    port: str | None
    quantity: str
    measure: str
    """voltage, current, flag or gauge."""


class ChannelList(TypedDict):
    channels: dict[str, ChannelPlace]
