"""The system's operating state, and what each fault means for the loads."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from buswarden.messages.events import Step
from buswarden.messages.state import SystemState

OperatingState = Literal["normal", "alert", "emergency", "in_extremis", "restorative", "unknown"]


class Impact(TypedDict):
    """Loads go by their `name`, else by their unit or port."""

    lost: list[str]
    """Loads that the fault has cut off."""
    at_risk: list[str]
    """Loads that are still fed, but only through the faulty part."""
    steps: list[Step]
    """In this order they isolate the fault and feed the loads another way. Advice: nothing is sent."""
    stranded: list[str]
    """Of the loads above, those that have no other feed, or none that could carry them."""
    cautions: list[str]
    """What the steps cost, in sentences. Show them before the steps."""
    shed: list[str]
    """Loads that have power, and that the first steps switch off. No other load loses it at any step."""
    held_off: NotRequired[list[str]]
    """Loads that are switched off, and that the fault keeps from being switched on again."""
    refusal: str | None
    """Why there are no steps, where loads are lost or at risk, or a leak is live."""


class Exposure(TypedDict):
    """A failure that the system as designed would ride through, and now would not."""

    part: str
    """A supply, a converter or a connection."""
    loads: list[str]
    recoverable: bool
    """Whether switching could feed them all again."""


class SupplyArea(TypedDict):
    """Supplies that closed switches and converters join. Figures are watts, and None where not known."""

    supplies: list[str]
    demand: float | None
    """What they give together, less what the batteries among them take."""
    capacity: float | None
    """What they could give now. None while one that works has no rated `power`."""
    firm_capacity: float | None
    """The same without the largest."""


class Operating(TypedDict):
    state: OperatingState
    reason: str
    violations: list[str]
    lost: list[str]
    """Loads that are switched on and not fed, and those that a fault holds off."""
    switched_off: NotRequired[list[str]]
    """The other loads whose own switch is open, though it is normally closed."""
    exposures: list[Exposure]
    """The worst first, and 20 at most."""
    impacts: dict[str, Impact]
    """By fault id, for the faults that bear on the flow of power."""
    supply: NotRequired[list[SupplyArea]]
    time_to_empty: NotRequired[dict[str, float]]
    """Seconds at the present draw, for each battery that discharges and whose charge is known."""


class SiteState(SystemState):
    operating: Operating
