"""Telemetry payloads, checked. This runs for every message, so it builds no models."""

import re
import time as wall_clock
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from math import isfinite, isnan, nan
from typing import Any

from pydantic_core import from_json, to_json

from buswarden.central.intake.drops import Drops, Reason
from buswarden.central.intake.senders import Report
from buswarden.recordings.counts import LATEST
from buswarden.recordings.dates import split_stamp
from buswarden.recordings.notes import Notes
from buswarden.recordings.numbers import UnreadableCell, tidy
from buswarden.recordings.single_cells import read_time, read_value
from buswarden.recordings.zones import WallClock, given_zone
from buswarden.suggestions import did_you_mean, quote
from buswarden.topology import Topology
from buswarden.topology.inputs import Input
from buswarden.topology.paths import searcher

_BOM = b"\xef\xbb\xbf"
_LONGEST_CELL = 200
# A spreadsheet may group thousands so. A device that does is sending several values.
_SEVERAL = re.compile(r"\d\s+[-+]?\d|\d,\d+,\d")
_NUMBERS = re.compile(r"[-+\d.,;\seE]+")


class Decoder:
    """A bad value costs only itself. A message of which nothing can be used gives None."""

    def __init__(self, topology: Topology, inputs: Sequence[Input], drops: Drops, zone: str | None) -> None:
        """`zone` is that of dates which name none."""
        self._topology, self._inputs, self._drops = topology, inputs, drops
        self._wall = WallClock(given_zone(zone), set(), Notes()) if zone else None
        self._latest_date = wall_clock.time()
        self.spoilt: set[int] = set()
        """The channels for which something unusable has come. Its reader empties it."""
        self._known = topology.channel_index
        self._units: dict[str, tuple[int, dict[str, int]]] = {
            unit.id: (index, {}) for index, unit in enumerate(topology.units)
        }
        for index, channel in enumerate(topology.channels):
            self._units[channel.unit][1][channel.name] = index
        paths = {path for each in inputs for path in (*each.channels.values(), each.time) if path}
        self._paths = {path: searcher(path) for path in paths}
        self._matched: set[str] = set()

    def decode(self, unit: str, payload: bytes) -> Report | None:
        """From the own topic of a unit of the topology."""
        try:
            message = from_json(payload.removeprefix(_BOM), cache_strings="keys")
        except ValueError:
            self._drops.add("not_json", unit)
            return None
        if type(message) is not dict or type(given := message.get("values")) is not dict:
            self._drops.add("malformed", unit)
            return None
        if isnan(time := self._seconds(message.get("time"))):
            self._drops.add(
                "bad_time", unit, piece=_piece("time", message["time"]) if "time" in message else None
            )
            return None

        index, own = self._units[unit]
        channels: list[int] = []
        values: list[float] = []
        taken = time
        for name, value in given.items():
            if (channel := own.get(name)) is not None:
                if (type(value) is float and isfinite(value)) or not isnan(
                    value := self._sample(value, channel, unit)
                ):
                    channels.append(channel)
                    values.append(value)
            elif value is None:
                continue
            elif name != f"{unit}.TIME":
                self._refuse_channel(unit, name, value)
            elif isnan(taken := self._seconds(value)):
                self._drops.add("bad_time", f"{unit}: {name}", piece=_piece(name, value))
                taken = time
        return Report(index, time, channels, values, taken)

    def decode_input(self, number: int, payload: bytes) -> Report | None:
        """From the topic of one of the topology's inputs."""
        entry, payload = self._inputs[number], payload.removeprefix(_BOM)
        try:
            message = from_json(payload)
        except ValueError:
            message = payload.decode(errors="replace").rstrip("\0")
            if entry.channels and _NUMBERS.fullmatch(message):
                words = message.replace(";", " ").split()
                message = [word.rstrip(",") for word in words] if words[1:] else message.split(",")
            elif entry.channels:
                if message:  # An empty one withdraws what was retained, or says that the device has gone.
                    self._refuse(entry, "not_json", 'JSON; for a bare value, the input needs "channel"')
                return None
        cells = {name: self._find(path, message) for name, path in entry.channels.items()}
        samples = {}
        for name, cell in ({entry.channel: message} if entry.channel else cells).items():
            if cell is not None:
                self._matched.add(name)
                if not isnan(value := self._sample(cell, self._known[name], entry.topic)):
                    samples[self._known[name]] = value
            elif name in cells and name not in self._matched and not self._is_null(entry, name, payload):
                # Once a path has matched, a message without it is only a partial one.
                expected = f"a value for {quote(name)} at {entry.channels[name]}"
                self._drops.add("no_match", f"{entry.topic}: {name}", expected)
        if not samples:
            return None
        time = self._seconds(self._find(entry.time, message)) if entry.time else nan
        if entry.time and isnan(time):
            expected = f"at {entry.time}, a time since 1970 or a date like 2024-03-01T14:05:00Z"
            self._refuse(entry, "bad_time", expected)
            return None
        return Report(len(self._units) + number, time, list(samples), list(samples.values()), time)

    def _refuse(self, entry: Input, reason: Reason, expected: str) -> None:
        self._drops.add(reason, entry.topic, expected)
        self.spoilt.update(self._known[name] for name in entry.names)

    def _is_null(self, entry: Input, name: str, payload: bytes) -> bool:
        """JMESPath gives null both for a key that is absent, and for one that is there with no value."""
        with suppress(ValueError):
            return self._find(entry.channels[name], from_json(payload.replace(b"null", b"0"))) is not None
        return False

    def _find(self, path: str, message: object) -> object:
        try:
            return self._paths[path](message)
        except (ValueError, TypeError, ArithmeticError, RecursionError):
            # One of its functions met something else.
            return None

    def _sample(self, cell: object, index: int, sender: str) -> float:
        """NaN for none."""
        channel = self._topology.channels[index]
        # `id == 'a' && volts` gives false for every other id, and that is not 0 V.
        truth = isinstance(cell, bool) and channel.is_electrical
        several = isinstance(cell, str) and _SEVERAL.search(cell)
        if isinstance(cell, int | float) and not truth:
            if abs(cell) < 1e300:
                return float(cell)
            self.spoilt.add(index)
            self._drops.add("not_finite", f"{sender}: {channel.name}", piece=_piece(channel.name, cell))
            return nan
        if cell is None or (isinstance(cell, str) and len(cell) < _LONGEST_CELL and not several):
            with suppress(UnreadableCell):
                return read_value(cell, channel)
        expected = (
            "1, 0, ON, OFF, true or false" if channel.measure == "flag" else "a number like 24.6 or 630 mA"
        )
        if several:
            expected += '; an input picks one of several by a path such as [0] in "channels"'
        elif isinstance(cell, dict | list):
            expected += '; an input picks one out of JSON by a path in "channels"'
        self.spoilt.add(index)
        self._drops.add("not_a_number", f"{sender}: {channel.name}", expected, _piece(channel.name, cell))
        return nan

    def _refuse_channel(self, unit: str, name: str, value: object) -> None:
        where, piece = f"{unit}: {name}", _piece(name, value)
        if name in self._known:
            owner = self._topology.channels[self._known[name]].unit
            self._drops.add("foreign_channel", where, f"it on the topic of its own unit, {owner}", piece)
        else:
            self._drops.add("unknown_channel", where, partial(self._own_channels, unit, name), piece)

    def _own_channels(self, unit: str, name: str) -> str:
        return f"a channel of {unit}; {did_you_mean(name, self._units[unit][1]) or 'it has none'}"

    def _seconds(self, cell: Any) -> float:
        """NaN unless it is a time."""
        if type(cell) in (float, int) and abs(cell) < LATEST:
            return float(cell)
        if type(cell) in (float, int, str) and len(str(cell)) < _LONGEST_CELL:
            with suppress(UnreadableCell):
                return self._in_zone(str(cell), read_time(cell))
        return nan

    def _in_zone(self, cell: str, time: float) -> float:
        """Of the two passes of autumn's repeated hour, the one that is nearer to the last date."""
        if self._wall is None or ":" not in cell or isnan(time):
            return time
        with suppress(ValueError):
            day, _, zone = split_stamp(tidy(cell))
            if day and not zone:
                moments = self._wall.moments(time, None)
                self._latest_date = time = min(moments, key=lambda each: abs(each - self._latest_date))
        return time


def _piece(name: str, value: object) -> str:
    return to_json({name: value}).decode()
