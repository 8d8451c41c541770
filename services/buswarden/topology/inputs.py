"""Devices that publish on topics of their own."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from itertools import zip_longest
from typing import Annotated, Any

from pydantic import Field

from buswarden.topology.base import FilePart, Name, Positive

Text = Annotated[str, Field(min_length=1, max_length=1000)]
_LEVELS = ("samples", "telemetry", "alarms", "blocks", "monitors", "commands", "status", "plant")
_LEAVES = ("events", "faults", "estimates", "ready", "sequence")
PLACEHOLDER = re.compile(r"\{([1-9])\}")


class KeepAlive(FilePart):
    """A message without which the device stops publishing."""

    topic: Text
    payload: Annotated[str, Field(max_length=1000)] = ""
    period: Annotated[Positive, Field(ge=0.1)] = 30
    """Seconds between two. One is also sent on each connection."""


class Input(FilePart):
    topic: Text
    """An MQTT topic. `+` stands for any one level, and a last `#` for the rest."""
    channel: Name | None = None
    """The channel whose value is the whole payload. In a name, `{1}` is what the first wildcard matched."""
    channels: dict[Name, Text] = Field(default_factory=dict)
    """By channel, the JMESPath of its value in a JSON payload."""
    time: Text | None = None
    """The JMESPath of the time. Without it, a message is timed on arrival."""
    device: Name | None = None
    """Inputs with the same one share an account at the broker."""
    keep_alive: KeepAlive | None = None

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (self.channel,) if self.channel else tuple(self.channels)


def expanded(inputs: Sequence[Input], channels: Collection[str]) -> list[Input]:
    """With one input for each topic that names channels. A channel goes to the first pattern that fits it."""
    given, found = {name for each in inputs for name in each.names}, list[Input]()
    free = dict.fromkeys(name for name in channels if name not in given)
    for each in inputs:
        if all(name in channels for name in each.names):
            found.append(each)
            continue
        paths: dict[str, dict[str, str]] = {}
        for pattern in each.names:
            for name, topic in topics_naming(each.topic, pattern, free).items():
                paths.setdefault(topic, {})[name] = each.channels.get(pattern, "")
                del free[name]
        for topic, own in paths.items():
            names: dict[str, Any] = {"channel": next(iter(own))} if each.channel else {"channels": own}
            device = (each.device or each.topic)[:200]
            found.append(
                Input(topic=topic, time=each.time, device=device, keep_alive=each.keep_alive, **names)
            )
    return found


def topics_naming(topic: str, pattern: str, channels: Iterable[str]) -> dict[str, str]:
    """The channels whose names fit the pattern, each with the topic that then carries it."""
    levels = topic.split("/")
    places = {f"w{n}": at for n, at in enumerate((at for at, it in enumerate(levels) if has_wildcard(it)), 1)}
    first, *rest = PLACEHOLDER.split(pattern)
    expression = re.escape(first)
    for number, text in zip(rest[::2], rest[1::2], strict=True):
        if (group := f"w{number}") not in places:
            return {}
        letter = "[^+#]" if levels[places[group]] == "#" else "[^+#/]"
        expression += f"(?P={group})" if f"(?P<{group}>" in expression else f"(?P<{group}>{letter}+)"
        expression += re.escape(text)
    found = {}
    for match in filter(None, map(re.compile(expression).fullmatch, channels)):
        matched = {places[group]: text for group, text in match.groupdict().items()}
        found[match.string] = "/".join(matched.get(at, level) for at, level in enumerate(levels))
    return found


def has_wildcard(topic: str) -> bool:
    return "+" in topic or "#" in topic


def overlap(one: str, other: str) -> bool:
    """Whether some topic matches both. Either may have wildcards."""
    if one.startswith("$") != other.startswith("$"):
        return False
    for levels in zip_longest(one.split("/"), other.split("/")):
        if "#" in levels:
            return True
        if None in levels or (levels[0] != levels[1] and "+" not in levels):
            return False
    return True


def own_topics(site: str) -> list[str]:
    """Those that buswarden's services use, which no input may share."""
    return [f"buswarden/{site}/{each}" for each in (*(f"{level}/+" for level in _LEVELS), *_LEAVES)]
