"""What was not used, and why."""

import logging
from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

from buswarden.messages.rest import DropExample, Dropped
from buswarden.suggestions import printable
from buswarden.transport.inbox import Received

log = logging.getLogger(__name__)

Reason = Literal[
    "retained",
    "too_large",
    "not_json",
    "malformed",
    "unknown_topic",
    "unknown_unit",
    "unknown_channel",
    "foreign_channel",
    "no_match",
    "not_a_number",
    "not_finite",
    "bad_time",
    "milliseconds",  # They are read now. Its metric stays, for those who ask for it.
    "zero_time",
    "repeated",
    "late",
    "out_of_order",
    "ahead",
    "interrupted",
    "shed",
    "bad_alarm",
    "foreign_alarm",
]
Expected = str | Callable[[], str]
"""A function where the wording is slow to find, so that only those shown are looked for."""

_EXPECTED: dict[Reason, str] = {
    "retained": 'a new message: a retained one has no known age, unless an input\'s sensors have a "hold"',
    "too_large": "at most 1 MB",
    "not_json": "JSON",
    "malformed": '{"time": …, "values": {channel: value}}; for another payload, give the topology "inputs"',
    "not_finite": "a finite number, or null for no sample",
    "bad_time": '"time" in seconds, ms, µs or ns since 1970, or as a date like 2024-03-01T14:05:00Z',
    "zero_time": "a clock that has been set",
    "repeated": "a later time than that of its last message",
    "late": "a time whose frame is still open: the sender's clock is behind, or its link is slow",
    "out_of_order": "a later time than that of its last message",
    "ahead": "a time near the other senders'",
    "interrupted": "a whole frame, but messages were lost on the way",
    "shed": "no more telemetry than can be diagnosed; see --backlog-mb",
    "bad_alarm": '{"time": …, "alarms": [{"kind": …, "location": …, "since": …}]}',
    "foreign_alarm": "alarms about the unit that the topic names",
}
_LONGEST_EXAMPLE, _MOST_EXAMPLES = 200, 10


class _Example(NamedTuple):
    where: str = ""
    topic: str = ""
    payload: bytes = b""
    expected: Expected = ""


class Drops:
    """Every reason has its key from the start, so another thread may read while this one counts."""

    def __init__(self) -> None:
        self.counts: dict[Reason, int] = dict.fromkeys(get_args(Reason), 0)
        self._examples = dict.fromkeys(self.counts, tuple[_Example, ...]())
        """The latest from each place, the newest first."""
        self.message: Received | None = None
        """The one being read, which a drop is about."""

    def add(self, reason: Reason, where: str, expected: Expected = "", piece: str | None = None) -> None:
        """`piece` is the part of the payload that matters, where that is not its start."""
        topic, payload = self.message[:2] if self.message else ("", b"")
        shown = payload if piece is None else piece.encode(errors="replace")
        self._count(reason, _Example(where, topic, shown[:_LONGEST_EXAMPLE], expected), 1)

    def add_past(self, reason: Reason, where: str, topic: str = "", piece: str = "", count: int = 1) -> None:
        """Of messages that are no longer at hand."""
        self._count(reason, _Example(where, topic, piece.encode()), count)

    def describe(self, reason: Reason) -> Dropped:
        latest, *others = (
            DropExample(
                latest=where[:_LONGEST_EXAMPLE],
                topic=topic[:_LONGEST_EXAMPLE],
                payload=printable(payload.decode(errors="replace")),
                expected=(expected if isinstance(expected, str) else expected()) or _EXPECTED.get(reason, ""),
            )
            for where, topic, payload, expected in self._examples[reason] or [_Example()]
        )
        return Dropped(**latest, count=self.counts[reason], others=others)

    def _count(self, reason: Reason, example: _Example, count: int) -> None:
        others = [each for each in self._examples[reason] if each.where != example.where]
        self._examples[reason] = example, *others[: _MOST_EXAMPLES - 1]
        self.counts[reason] += count
        if self.counts[reason] == count:
            first = self.describe(reason)
            about = {"topic": first["topic"], "payload": first["payload"], "expected": first["expected"]}
            log.warning("not used; more like it are only counted", extra={"reason": reason, **about})
