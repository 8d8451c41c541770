"""What diagnosis believes, ready to send, so that no request waits for a frame."""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

from buswarden.messages.operating import Operating
from buswarden.messages.state import Estimate, Startup, SystemState, Wear
from buswarden.operations.assessor import unknown
from buswarden.transport.link import encode

log = logging.getLogger(__name__)


class Views:
    def __init__(
        self,
        state: SystemState,
        estimates: Mapping[str, Estimate],
        operating: Callable[[], Operating],
        wear: Sequence[Wear] = (),
    ) -> None:
        self.state, self._operating, self.wear = state, operating, list(wear)
        self.estimates_json = encode({"time": state["time"], "estimates": estimates})

    @cached_property
    def operating(self) -> Operating:
        """It may search the whole network, so it waits until asked for: ask from a plain `def` route."""
        try:
            return self._operating()
        except Exception:
            log.exception("the operating state could not be worked out")
            return unknown("The operating state could not be worked out; central's log has the cause")

    @cached_property
    def state_json(self) -> bytes:
        return encode({**self.state, "operating": self.operating})

    @classmethod
    def before_any_frame(cls, wear: Sequence[Wear] = ()) -> "Views":
        startup = Startup(status="checking", findings=[])
        state = SystemState(
            time=None,
            startup=startup,
            ports={},
            enabled={},
            islands=[],
            unchecked=[],
            unobservable=[],
            coverage={"checked": 0, "sensors": 0},
            meters=[],
        )
        return cls(state, {}, unknown, wear)
