"""Numbers and terms as an operator reads them."""

from datetime import UTC, datetime

from buswarden.console.fault_kinds import style_of
from buswarden.messages.events import Fault
from buswarden.topology import Topology
from buswarden.topology.channels import SYMBOLS

# Later than any mission clock, and earlier than any recording with dates. words.js has the same.
DATES_FROM, DATES_TO = 1e8, 1e11
STARTUP = {
    "checking": "not finished",
    "agrees": "the topology and the data agree",
    "disagrees": "the topology and the data disagree",
    "cannot_tell": "cannot tell whether the topology fits the data",
}
STATES = {
    "alert": "one more failure would drop a load, or a warning stands",
    "emergency": "a limit is violated, and every load is still fed",
    "in_extremis": "a load is starved, no load is fed, or one is cut off while a limit is violated",
    "restorative": "a load is cut off, and no limit is violated",
}


def term(name: str) -> str:
    return name.replace("_", " ")


def reading(value: float | None, symbol: str) -> str:
    if value is None:
        return "?"
    digits = 0 if abs(value) >= 999.5 else 1 if abs(value) >= 9.995 else 2
    return f"{value:z.{digits}f} {symbol}".strip()


def moment(time: float | None) -> str:
    """A time on the data's clock."""
    if time is None:
        return "–"
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC" if is_date(time) else f"{time:.10g} s"


def is_date(time: float) -> bool:
    return DATES_FROM < time < DATES_TO


def symbol_of(channel: str, topology: Topology) -> str:
    index = topology.channel_index.get(channel)
    return "" if index is None else SYMBOLS.get(topology.channels[index].measure, "")


def heat_and_duty(fault: Fault) -> list[str]:
    heat = [f"{fault['heat']:g} W of heat"] if "heat" in fault else []
    return heat + ([f"present {fault['duty']:.0%} of the time"] if "duty" in fault else [])


def size_of(fault: Fault, topology: Topology) -> str | None:
    if fault["size"] is None:
        return None
    return style_of(fault["kind"]).size.format(fault["size"], symbol_of(fault["location"], topology))
