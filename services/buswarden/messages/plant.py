"""What a simulated plant is asked, and what it answers. A scenario file holds the same orders."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, StrictFloat

from buswarden.messages.events import Action, FaultKind
from buswarden.messages.topics import Topics
from buswarden.messages.wire import Message

Profile = Literal["abrupt", "incipient", "intermittent"]
RAMP = 60.0
CYCLE = 8.0
PENUMBRA = 15.0

_Name = Annotated[str, Field(min_length=1, max_length=1000)]
_Seconds = Annotated[StrictFloat, Field(gt=0, le=1e9)]


class Strict(Message):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Inject(Strict):
    kind: FaultKind
    location: _Name
    size: Annotated[StrictFloat, Field(gt=-1e9, lt=1e9)] | None = None
    """Absent, the kind's usual one."""
    profile: Profile = "abrupt"
    ramp: _Seconds = RAMP
    """Seconds that an incipient fault takes to reach its size."""
    cycle: _Seconds = CYCLE
    """Mean seconds from one burst of an intermittent fault to the next."""
    duty: Annotated[StrictFloat, Field(gt=0, lt=1)] | None = None
    """The share of the time for which it is there. With this, a fault of any profile comes and goes."""


class Repair(Strict):
    """Every fault that matches; with neither field, all of them."""

    kind: FaultKind | None = None
    location: _Name | None = None


class Work(Strict):
    target: _Name
    """UNIT.PORT, or UNIT to enable or disable."""
    action: Action


class Sun(Strict):
    light: Annotated[StrictFloat, Field(ge=0, le=1)]
    """0 is eclipse, 1 full sun."""
    ramp: Annotated[StrictFloat, Field(ge=0, le=1e9)] = PENUMBRA
    """Seconds to get there."""


class Demand(Strict):
    """A healthy load step."""

    load: _Name
    share: Annotated[StrictFloat, Field(ge=0, le=1000)]
    """Of its rating."""


class Order(Strict):
    """What is present is done, in this order. An empty one only asks for the state."""

    repair: Repair | None = None
    command: Work | None = None
    sun: Sun | None = None
    demand: Demand | None = None
    inject: Inject | None = None


class Orbit(Strict):
    seconds: Annotated[StrictFloat, Field(ge=1, le=1e9)] | None
    """From one sunrise to the next, beginning with one now. Null ends the orbits, in full sun."""


class LiveOrder(Order):
    """A scenario has its orbits under `activity` instead."""

    orbit: Orbit | None = None


class PlantRequest(LiveOrder):
    id: _Name


class InjectedFault(Message):
    kind: str
    location: str
    size: float | None
    profile: Profile
    start: float
    seen_at: str
    """Where a right diagnosis names it. For a short circuit that depends on which breakers tripped."""


class PlantState(Message):
    time: float
    sun: float
    faults: tuple[InjectedFault, ...]
    tripped: tuple[str, ...]
    unpowered: tuple[str, ...]
    """Loads."""
    orbit: float | None = None
    """Seconds an orbit, while it runs them."""


class PlantReply(Message):
    id: str
    refusal: str | None = None
    """Why it was not done, in words for the person who asked."""
    state: PlantState


@dataclass(frozen=True)
class PlantTopics:
    """None is retained. All are QoS 0, so that an order cannot arrive long after its sender gave up."""

    site: Topics

    @property
    def requests(self) -> str:
        return f"{self.site.root}/plant/requests"

    @property
    def replies(self) -> str:
        return f"{self.site.root}/plant/replies"

    @property
    def readings(self) -> str:
        return f"{self.site.root}/plant/readings"

    @property
    def actions(self) -> str:
        return f"{self.site.root}/plant/actions"
