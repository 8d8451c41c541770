"""What a kind of equipment can do. Code asks this, never which kind a unit is."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from buswarden.topology.draft import Draft
from buswarden.topology.mistakes import Mistake

REGULATOR_FIELDS = ("voltage", "droop", "power", "tolerance")
CELL_FIELDS = ("cells", "cell_extremes", "cell_tolerance")


@dataclass(frozen=True, slots=True)
class Kind:
    name: str
    """As a file spells it."""
    noun: str
    """As an operator says it."""
    symbol: str = ""
    """Relative SVG path commands from the icon's centre, within 10 by 10. A bus is drawn as a bar instead."""
    supplies: bool = False
    """It has energy of its own."""
    takes_back: bool = False
    """A supply into which current can flow."""
    stores: bool = False
    """It keeps what it takes back, and so can be full or empty."""
    draws: bool = False
    """It is itself a load."""
    is_bus: bool = False
    """Its currents sum to zero."""
    has_controller: bool = True
    through: tuple[str, str] | None = None
    """Its input and output port, which are on separate nodes. Otherwise all its ports share one."""
    isolates: bool = False
    """Its input and its output are in separate sections."""
    forward_drops: Callable[[float, float | None], tuple[float, float]] | None = None
    """It is a valve: it conducts from input to output only. From its `drop` and `tolerance`, this gives the
    least and the most volts that it then loses."""
    regulates: bool = False
    """It holds a voltage, and can be disabled."""
    fields: tuple[str, ...] = ()
    """The fields of a unit that it takes, beyond those that every kind does."""
    mistakes: Callable[[Draft], Iterable[Mistake]] = lambda _: ()
    """Finds values of those fields that make no sense together."""

    @property
    def rectifies(self) -> bool:
        return self.forward_drops is not None
