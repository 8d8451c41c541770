"""What hardware gives the reactive layer, and how the simulated hardware is wired to it."""

import math

from pydantic import Field

from buswarden.messages.monitors import Block
from buswarden.messages.plant import Work
from buswarden.messages.wire import Message, Telemetry

SAMPLE_RATE = 5.0
"""Hertz."""


def samples_per_frame(period: float) -> int:
    """The fewest that reach `SAMPLE_RATE`, so that one falls on every tick."""
    return max(1, math.ceil(period * SAMPLE_RATE - 1e-9))


class Capture(Message):
    """A fast record from the breakers' own current sensors, all started at one instant."""

    period: float = Field(gt=0)
    currents: dict[str, list[float]]
    """Amperes leaving the unit, by UNIT.PORT."""


class Reading(Message):
    time: float = Field(allow_inf_nan=False)
    samples: dict[str, Telemetry] = Field(default_factory=dict)
    """By unit: raw values by channel, and when they were taken. Leave out a unit that did not answer."""
    opened: frozenset[str] = frozenset()
    """The switches that read open."""
    tripped: frozenset[str] = frozenset()
    """The breakers whose trip latch is set."""
    currents: dict[str, float] = Field(default_factory=dict)
    """The steady current of each breaker, from its own sensor. One within its rating may be left out."""
    capture: Capture | None = None
    """When a sudden rise of current has triggered one."""
    blocks: dict[str, Block] = Field(default_factory=dict)
    """Fast samples of the units that have a monitor."""


class WiredReading(Message):
    """On `plant/readings`."""

    number: int
    reading: Reading


class WiredActions(Message):
    """On `plant/actions`: the answer to one reading. The plant waits for it before it goes on."""

    number: int
    trips: tuple[str, ...] = ()
    commands: tuple[Work, ...] = ()
