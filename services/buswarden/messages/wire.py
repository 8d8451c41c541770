"""What the layers send each other."""

from pydantic import BaseModel, ConfigDict

from buswarden.messages.events import Action, Alternative, FaultKind, Layer, Severity


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Telemetry(Message):
    time: float
    values: dict[str, float | None]


class Alarm(Message):
    """An unvetted fault."""

    kind: FaultKind
    location: str
    since: float
    summary: str = ""
    size: float | None = None
    severity: Severity = "warning"
    layer: Layer = "component"
    alternatives: tuple[Alternative, ...] = ()
    advice: str | None = None


class Alarms(Message):
    """All of a unit's standing alarms: one that is no longer listed is withdrawn."""

    time: float
    alarms: tuple[Alarm, ...]


class Command(Message):
    id: str
    expires: float
    """On the data's clock."""
    target: str
    """UNIT.PORT, or UNIT to enable or disable."""
    action: Action
