"""What diagnosis believes, ready to send, so that no request waits for a frame."""

import logging
from collections.abc import Mapping, Sequence

from buswarden.central.operations.assessor import Assessor, unknown
from buswarden.messages.events import Fault
from buswarden.messages.operating import Operating
from buswarden.messages.state import Estimate, Startup, SystemState
from buswarden.transport.link import encode

log = logging.getLogger(__name__)


class Views:
    def __init__(self, state: SystemState, estimates: Mapping[str, Estimate], operating: Operating) -> None:
        self.state, self.operating = state, operating
        self.state_json = encode({**state, "operating": operating})
        self.estimates_json = encode({"time": state["time"], "estimates": estimates})

    @classmethod
    def before_any_frame(cls) -> "Views":
        startup = Startup(status="checking", findings=[])
        state = SystemState(
            time=None, startup=startup, ports={}, enabled={}, islands=[], unchecked=[], unobservable=[]
        )
        return cls(state, {}, unknown())


def assess(assessor: Assessor, state: SystemState, faults: Sequence[Fault]) -> Operating:
    """Advice that fails must not take diagnosis down with it."""
    try:
        return assessor.assess(state, faults)
    except Exception:
        log.exception("the operating state could not be worked out")
        return unknown("The operating state could not be worked out; central's log has the cause")
