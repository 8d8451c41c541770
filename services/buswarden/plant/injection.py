"""One injected fault, and its course in time."""

import math
from dataclasses import dataclass, field

import numpy as np

from buswarden.messages.plant import CYCLE, RAMP, Profile
from buswarden.plant.netlist import Floats


@dataclass(eq=False)
class Injection:
    kind: str
    location: str
    size: float | None
    profile: Profile
    start: float
    ramp: float = RAMP
    cycle: float = CYCLE
    duty: float | None = None
    strength: float = 0.0
    """How much of it is there now, from 0 to 1."""
    tripped: list[str] = field(default_factory=list)
    """The breakers that opened on it."""
    seen_at: str = ""
    """Where a right diagnosis names it. For a short circuit that depends on which breakers tripped."""
    target: list[int] = field(default_factory=list, repr=False)
    """The channels, ports, nodes, lines, supplies or loads that it acts on."""
    memory: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    """What its kind keeps from one sample to the next."""
    healthy: float = field(default=0.0, repr=False)
    """The size at which it would do nothing."""
    _in_burst: bool = field(default=False, repr=False)
    _next_change: float = field(default=-math.inf, repr=False)

    @property
    def amount(self) -> float:
        """Its size as far as it has grown."""
        return self.healthy * (1 - self.strength) + (self.size or 0.0) * self.strength

    def follow(self, time: float, random: np.random.Generator, *, gradual: bool) -> bool:
        """Bring `strength` up to date, and say whether it changed.

        An incipient fault of an all-or-nothing kind comes in bursts that lengthen until it stays.
        """
        before = self.strength
        grown = min((time - self.start) / self.ramp, 1.0) if self.profile == "incipient" else 1.0
        duty = (self.duty or 1.0) * (1.0 if gradual else grown)
        if duty == 1:
            self._in_burst = True
        elif time >= self._next_change:
            self._in_burst = not self._in_burst and duty > 0
            share = duty if self._in_burst else 1 - duty
            self._next_change = time + self.cycle * share * random.uniform(0.5, 1.5)
        self.strength = self._in_burst * (grown if gradual else 1.0)
        return self.strength != before
