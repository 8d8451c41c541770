"""What diagnosis believes of the system, beside its faults."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

Quality = Literal["good", "unchecked", "substituted", "unobservable"]
Position = Literal["closed", "open", "unknown"]


class Estimate(TypedDict):
    """A channel's best value, in physical units.

    good: measured, and cross-checked lately. unchecked: measured, but nothing could have contradicted it.
    substituted: its sensor is faulty or silent, and the network fixes the value. unobservable: no value.
    """

    value: float | None
    sigma: float | None
    quality: Quality


class Wear(TypedDict):
    """An estimate that moves slowly. The last three are None while the data do not support them."""

    estimate: str
    value: float
    sigma: float
    reference: float
    """Its value when first well determined."""
    rate: float | None
    """Per second."""
    limit: float | None
    time_to_limit: float | None
    """Seconds; 0 once it is there."""


class PortState(TypedDict):
    position: Position | None
    """As diagnosis believes it, which for a stuck switch is not what it reads. None when hard-wired."""
    tripped: bool
    bus_voltage: float | None
    line_voltage: float | None
    current: float | None


class Island(TypedDict):
    """Whatever closed switches and lines join."""

    units: list[str]
    connections: list[str]
    supplied: bool
    """Whether it has, or may have, a path to an enabled supply."""
    observable: bool
    verdict: Literal["healthy", "faulty", "cannot_tell"]


class Startup(TypedDict):
    """Whether model and hardware agreed over the first frames."""

    status: Literal["checking", "agrees", "disagrees", "cannot_tell"]
    findings: list[str]
    untested: NotRequired[list[str]]
    """With `agrees`: the voltage and current channels that this says nothing of."""


class Coverage(TypedDict):
    """Of the voltage and current sensors."""

    checked: int
    """On so many a check has really run lately."""
    sensors: int


class StoredCharge(TypedDict):
    """A battery's slow states. Each is None until it is known."""

    charge: float | None
    """From 0 to 1."""
    charge_sigma: float | None
    capacity: float | None
    """Ampere-hours."""
    resistance: float | None


class SystemState(TypedDict):
    time: float | None
    startup: Startup
    ports: dict[str, PortState]
    enabled: dict[str, bool]
    batteries: NotRequired[dict[str, StoredCharge]]
    """Those of whose cells anything can be known."""
    islands: list[Island]
    unchecked: list[str]
    """Voltage and current channels that are heard, and that no check has run on lately."""
    unobservable: list[str]
    """Voltage and current channels that have no estimate."""
    coverage: Coverage
    meters: list[str]
    """How sensors have been seen to report, where the topology does not say."""
