"""How meters report: in turn, late, smoothed, on change, clipped, without a sign, one way, or not at all."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from buswarden.messages.plant import Strict
from buswarden.plant.netlist import Floats
from buswarden.topology import Topology
from buswarden.topology.channels import Channel

_Span = Annotated[float, Field(ge=0, le=1e9)]
_Interval = Annotated[float, Field(gt=0, le=1e9)]
_EARLY = 1e-4
"""Of a period, so that rounding never makes a sample miss its tick."""
_NOT_FOR_FLAGS = ("lag", "report_step", "range", "magnitude", "one_way")


class Habit(Strict):
    """What is left out is as the topology declares it."""

    period: _Interval | None = None
    delay: _Span | None = None
    lag: _Span | None = None
    hold: _Interval | None = None
    report_step: Annotated[float, Field(ge=0)] | None = None
    range: tuple[float, float] | None = None
    no_value: tuple[float, ...] | None = None
    magnitude: bool | None = None
    one_way: bool | None = None
    phase: _Span = 0.0
    """When it is first polled."""
    rows: Literal["sparse", "held"] = "sparse"
    """Whether the frames between two samples are empty, or repeat the last."""
    dropouts: float = Field(0.002, ge=0, le=1)
    """The share of its samples that are a `no_value` code, if it has any."""

    @field_validator("range")
    @classmethod
    def _low_end_first(cls, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends and ends[0] >= ends[1]:
            raise ValueError("the low end must come first, and be below the high one")
        return ends

    def declaration(self, channel: Channel) -> dict[str, Any]:
        """The fields by which a topology would say it of this sensor."""
        unsaid = {"phase", "rows", "dropouts", *(_NOT_FOR_FLAGS if channel.measure == "flag" else ())}
        return {name: value for name, value in self if name not in unsaid and value is not None}


class Meters:
    """`habits` are by channel name."""

    def __init__(self, topology: Topology, habits: Mapping[str, Habit], random: np.random.Generator) -> None:
        channels, plain = topology.channels, Habit()
        own = [habits.get(channel.name, plain) for channel in channels]
        said = [habit.declaration(channel) for habit, channel in zip(own, channels, strict=True)]

        def field(name: str) -> list[Any]:
            return [it.get(name, getattr(channel, name)) for it, channel in zip(said, channels, strict=True)]

        def column(name: str, absent: float = 0.0) -> Floats:
            return np.array([value or absent for value in field(name)], dtype=np.float64)

        flags = np.array([channel.measure == "flag" for channel in channels], dtype=bool)
        self.delay, self.lag = column("delay"), column("lag") * ~flags
        self.period = np.maximum(column("period"), topology.period)
        self.unsigned = np.flatnonzero(column("magnitude") * ~flags)
        self.one_way = np.flatnonzero(
            column("one_way") * [c.measure in ("current", "power") for c in channels]
        )
        self.ways = np.array([_way(topology, channels[index]) for index in self.one_way])
        """The sign of the flow that each of those reads."""
        self._late_flags = np.flatnonzero(self.delay * flags)

        self._clipped = np.flatnonzero([ends is not None for ends in field("range")])
        ends = np.array([ends for ends in field("range") if ends]).reshape(-1, 2)
        self._ends = np.sort((ends.T + column("zero")[self._clipped]) / column("scale")[self._clipped], 0)

        self._random, self._codes = random, field("no_value")
        self._coded = np.flatnonzero([bool(codes) for codes in self._codes])
        self._dropouts = np.array([habit.dropouts for habit in own])[self._coded]

        self._slow = np.flatnonzero(self.period > topology.period)
        self._phase = np.array([habit.phase for habit in own])[self._slow] % self.period[self._slow]
        self._last_slot = np.where(self._phase > 0, -1.0, -np.inf)

        self._step = column("report_step") * ~flags / np.abs(column("scale"))
        self._on_change = (column("hold") > 0) | (self._step > 0)
        # It speaks at its last chance within `hold`.
        self._patience = column("hold", np.inf) - self.period * (1 - _EARLY)
        self._held = np.array([habit.rows == "held" for habit in own], dtype=bool)
        self._remembers = bool(self._on_change.any() or self._held.any())
        self._sent, self._sent_at = np.full(len(channels), np.nan), np.full(len(channels), -np.inf)

    def report(self, raw: Floats, time: float) -> Floats:
        """Turns what each meter would send now into what it does send, in place. NaN is no sample."""
        if self._late_flags.size:
            raw[self._late_flags] = np.round(raw[self._late_flags])
        if self._clipped.size:
            raw[self._clipped] = np.clip(raw[self._clipped], *self._ends)
        if self._coded.size:
            for index in self._coded[self._random.random(len(self._coded)) < self._dropouts]:
                raw[index] = self._random.choice(self._codes[index])
        if self._slow.size:
            slot = np.floor((time - self._phase) / self.period[self._slow] + _EARLY)
            raw[self._slow[slot == self._last_slot]] = np.nan
            self._last_slot = slot
        if self._remembers:
            unchanged = (np.abs(raw - self._sent) < self._step) | (raw == self._sent)
            raw[self._on_change & unchanged & (time - self._sent_at < self._patience)] = np.nan
            sent = ~np.isnan(raw)
            self._sent[sent], self._sent_at[sent] = raw[sent], time
            raw[self._held] = self._sent[self._held]
        return raw


def _way(topology: Topology, channel: Channel) -> float:
    """Into a port that only takes. Elsewhere, the way that the meter sends as positive."""
    unit = topology.unit_by_id[channel.unit]
    takes = unit.traits.draws or (channel.port == unit.inlet and not unit.bidirectional)
    return -1.0 if takes or channel.scale < 0 else 1.0
