"""What services say of themselves."""

from pydantic import ConfigDict, Field

from buswarden.messages.topics import Topics
from buswarden.messages.wire import Message


class Status(Message):
    """Retained on `status/<service>`. A service may add fields of its own."""

    model_config = ConfigDict(extra="allow")

    online: bool


class LastSeq(Message):
    """Retained on `sequence`: the site's latest `seq`, so that it carries on even if the history is lost."""

    seq: int = Field(ge=0, lt=2**52)


class Readiness(Message):
    """Retained on `ready`. It means nothing while central is offline."""

    ready: bool
    """Whether fresh data are being diagnosed."""
    conditions: tuple[str, ...]


def readiness_topic(topics: Topics) -> str:
    return f"{topics.root}/ready"


def sequence_topic(topics: Topics) -> str:
    return f"{topics.root}/sequence"
