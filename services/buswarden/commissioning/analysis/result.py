"""An analysis, as plain JSON."""

from typing import TypedDict

VERSION = 1


class FaultName(TypedDict):
    kind: str
    location: str


class Prediction(TypedDict):
    kind: str
    location: str
    seen: bool
    reason: str | None
    """Why it cannot be seen."""
    unit: str | None
    """Of the sizes; null for a fault that has none."""
    from_start: float | None
    """The size that is just found when the fault is there from start-up."""
    learnt: float | None
    """The same when it begins after the baseline has been learnt."""
    group: int | None
    """Shared by the faults that cannot be told from it; counts from 1."""
    point: str
    """The operating point that all of this holds for."""
    confused_with: list[FaultName]
    sensor: str | None
    """The one more sensor that would best show it, tell it from those, or halve its size."""


class AddedSensor(TypedDict):
    port: str
    quantity: str
    second: bool
    """Whether a sensor reads this already."""
    newly_seen: int
    pairs_parted: int
    twice_as_sharp: int
    """Faults that it would show at half of the size or less."""


class Analysis(TypedDict):
    version: int
    system: str
    settled: bool
    """Whether the load flow found every operating point."""
    points: list[str]
    """`rated`, `dark`, or times in a recording. `sensors` is for the first."""
    faults: list[Prediction]
    sensors: list[AddedSensor]


def sizeless(kind: str, location: str, reason: str | None) -> Prediction:
    """For a fault that is seen unless there is a reason why not."""
    return {
        "kind": kind,
        "location": location,
        "seen": reason is None,
        "reason": reason,
        "unit": None,
        "from_start": None,
        "learnt": None,
        "group": None,
        "point": "",
        "confused_with": [],
        "sensor": None,
    }


def sensor_name(sensor: AddedSensor) -> str:
    return f"{'a second ' * sensor['second']}{sensor['quantity']} at {sensor['port']}"
