"""Faults and events as central publishes them: diagnosis, plus what operators have done."""

from typing import Annotated, Literal, NotRequired

from pydantic import ConfigDict, Field, StringConstraints
from typing_extensions import TypedDict

from buswarden.messages.events import Fault, FaultKind, Probe, Severity
from buswarden.messages.wire import Message

FaultStatus = Literal["suspected", "active", "cleared", "dismissed"]
OperatorAction = Literal["acknowledged", "shelved", "unshelved", "marked_repaired", "accepted"]
_LONGEST_SHELF = 30 * 86400


class Remark(Message):
    """Who acts, and why."""

    by: Annotated[str, StringConstraints(min_length=1, max_length=200, pattern=r"\S")]
    comment: Annotated[str, StringConstraints(max_length=4000)] = ""


class ShelveRemark(Remark):
    model_config = ConfigDict(allow_inf_nan=False)

    seconds: Annotated[float, Field(gt=0, le=_LONGEST_SHELF, strict=True)]
    """For how long, on the wall clock."""


class Signature(TypedDict):
    by: str
    comment: str
    at: float
    """Unix time on central's wall clock."""


class Shelf(Signature):
    until: float


class Repair(Signature):
    outcome: Literal["checking", "confirmed", "refuted", "untested"]
    """`untested`: it left the list on the operator's word, since the data cannot show it."""


class Seen(TypedDict):
    kind: FaultKind
    size: float | None
    severity: Severity


class SiteFault(Fault):
    status: FaultStatus
    cleared_at: float | None
    acknowledgement: Signature | None
    shelf: Shelf | None
    repair: Repair | None
    acceptance: NotRequired[Signature]
    """Who called it normal here, which cleared it."""
    as_seen: NotRequired[Seen]
    """How it stood when it was acknowledged or shelved. Both are withdrawn if it gets much worse."""
    updated_at: NotRequired[float]
    """The `time` of its latest event."""


class Span(TypedDict):
    detected_at: float
    vetted_at: float | None
    cleared_at: float | None


class PastFault(SiteFault):
    spans: list[Span]
    """One for each time that it was vetted."""
    acknowledgements: list[Signature]
    """All of them, also those that were withdrawn."""


class SiteEvent(TypedDict):
    seq: int
    time: float
    event: str
    fault: SiteFault
    at: float
    """Unix time on central's wall clock."""
    probe: NotRequired[Probe]
    operator: NotRequired[Signature]
    note: NotRequired[str]
    """What central did, and why, when neither the data nor an operator asked for it."""
    untested: NotRequired[bool]
    clock: NotRequired[float]
    """The data's clock, if it has gone back. `time` is then that of the fault's previous event."""


class FaultList(TypedDict):
    faults: list[SiteFault]
