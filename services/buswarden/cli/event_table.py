"""Events as a table that is printed as they happen."""

from collections.abc import Sequence
from datetime import UTC, datetime

from buswarden.cli.printing import say
from buswarden.messages.events import Event, Fault
from buswarden.suggestions import counted

# From 2001 to 2286. A time in this span is taken for a date, since no recording lasts thirty years.
_DATES = (1e9, 1e10)
_COLOURS = {"vetted": "red", "revised": "yellow", "cleared": "green"}
_EXPLAINED = ("vetted", "revised")


def show_time(time: float) -> str:
    if _DATES[0] <= time < _DATES[1]:
        stamp = datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M:%S.%f")
        return stamp.rstrip("0").rstrip(".") + " UTC"
    return f"{time:.12g} s"


class EventTable:
    def __init__(self) -> None:
        self._time_width = 0
        self._vetted: set[str] = set()

    def add(self, event: Event) -> None:
        fault, time = event["fault"], show_time(event["time"])
        if not self._time_width:
            self._time_width = max(len(time) + 2, 9)
            say(self._row("TIME", "EVENT", "FAULT", "KIND", "SIZE", "SURE", "LOCATION"), bold=True)
        size = "" if fault["size"] is None else f"{fault['size']:.4g}"
        cells = fault["id"], fault["kind"], size, f"{fault['confidence']:.0%}", fault["location"]
        say(self._row(time, event["event"], *cells), colour=_COLOURS.get(event["event"]))
        if event["event"] in _EXPLAINED:
            self._vetted.add(fault["id"])
            for line in _explanation(fault):
                say(f"{'':{self._time_width + 2}}{line}")

    def close(self, frames: int, first: float, last: float, active: Sequence[Fault]) -> None:
        if self._time_width:
            say()
        span = f"{counted(frames, 'frame')} from {show_time(first)} to {show_time(last)}"
        found = f"{counted(len(self._vetted), 'fault')} vetted, {len(active)} still active"
        say(f"{span}: {found if self._vetted else 'no fault vetted'}", bold=True)
        for fault in active:
            what = f"{fault['kind']} at {fault['location']}"
            say(f"  {fault['id']}  {what} ({fault['severity']}, {fault['confidence']:.0%})")

    def _row(self, time: str, event: str, name: str, kind: str, size: str, sure: str, location: str) -> str:
        return f"{time:>{self._time_width}}  {event:9}  {name:5}  {kind:20}  {size:>8}  {sure:>4}  {location}"


def _explanation(fault: Fault) -> list[str]:
    others = [f"or {it['kind']} at {it['location']} ({it['confidence']:.0%})" for it in fault["alternatives"]]
    return [line for line in (fault["summary"], *others, fault["advice"]) if line]
