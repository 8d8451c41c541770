"""What diagnosis believes, ready to send, so that no request waits for a frame."""

from collections.abc import Mapping

from buswarden.messages.state import Estimate, Startup, SystemState
from buswarden.transport.link import encode


class Views:
    def __init__(self, state: SystemState, estimates: Mapping[str, Estimate]) -> None:
        self.state = state
        self.state_json = encode(state)
        self.estimates_json = encode({"time": state["time"], "estimates": estimates})

    @classmethod
    def before_any_frame(cls) -> "Views":
        startup = Startup(status="checking", findings=[])
        state = SystemState(
            time=None, startup=startup, ports={}, enabled={}, islands=[], unchecked=[], unobservable=[]
        )
        return cls(state, {})
