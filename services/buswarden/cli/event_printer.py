"""Events, printed as they happen: as a table, or as JSON lines."""

import json
from datetime import UTC, datetime

from buswarden.cli.printing import say
from buswarden.console.words import heat_and_duty, is_date
from buswarden.messages.events import Event, Fault

_COLOURS = {"vetted": "red", "revised": "yellow", "cleared": "green"}
_EXPLAINED = ("vetted", "revised")


def show_time(time: float) -> str:
    if is_date(time):
        stamp = datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M:%S.%f")
        return stamp.rstrip("0").rstrip(".") + " UTC"
    return f"{time:.12g} s"


class EventPrinter:
    def __init__(self, *, as_json: bool = False) -> None:
        self._as_json, self._time_width = as_json, 0

    @property
    def has_rows(self) -> bool:
        return bool(self._time_width)

    def add(self, event: Event) -> None:
        if self._as_json:
            print(json.dumps(event), flush=True)
            return
        fault, time = event["fault"], show_time(event["time"])
        if not self._time_width:
            self._time_width = max(len(time) + 2, 9)
            say(self._row("TIME", "EVENT", "FAULT", "KIND", "SIZE", "SURE", "LOCATION"), bold=True)
        size = "" if fault["size"] is None else f"{fault['size']:.4g}"
        cells = fault["id"], fault["kind"], size, f"{fault['confidence']:.0%}", fault["location"]
        say(self._row(time, event["event"], *cells), colour=_COLOURS.get(event["event"]))
        if event["event"] in _EXPLAINED:
            for line in _explanation(fault):
                say(f"{'':{self._time_width + 2}}{line}")

    def _row(self, time: str, event: str, name: str, kind: str, size: str, sure: str, location: str) -> str:
        return f"{time:>{self._time_width}}  {event:9}  {name:5}  {kind:20}  {size:>8}  {sure:>4}  {location}"


def _explanation(fault: Fault) -> list[str]:
    others = [f"or {it['kind']} at {it['location']} ({it['confidence']:.0%})" for it in fault["alternatives"]]
    edit = f"To mend it: {suggestion}" if (suggestion := fault.get("suggestion")) else None
    return [
        line
        for line in (fault["summary"], ", ".join(heat_and_duty(fault)), edit, *others, fault["advice"])
        if line
    ]
