"""Inputs: each channel has one source, and each message one meaning."""

import re
from collections.abc import Iterator

from buswarden.suggestions import quote
from buswarden.topology.draft import Draft
from buswarden.topology.inputs import PLACEHOLDER, has_wildcard, overlap, own_topics, topics_naming
from buswarden.topology.mistakes import Mistake, Path, place
from buswarden.topology.paths import path_trouble
from buswarden.topology.validation.outline import Outline
from buswarden.topology.validation.references import KnownNames

_FILTER = re.compile(r"((\+|[^+#/]*)/)*(\+|#|[^+#/]*)")
_PATTERN_FIX = "{1} stands for what the topic's first wildcard matches; name the sensors after their topics"


def input_mistakes(outline: Outline) -> Iterator[Mistake]:
    if inputs := outline.top.entries("inputs"):
        topics: list[tuple[Draft, str]] = []
        yield from _channel_mistakes(outline, inputs, topics)
        yield from _topic_mistakes(outline, sorted(topics, key=lambda each: each[0].path))
        for entry in inputs:
            yield from _payload_mistakes(entry)
            yield from _keep_alive_mistakes(outline, entry, [topic for _, topic in topics])


def _keep_alive_mistakes(outline: Outline, entry: Draft, read: list[str]) -> Iterator[Mistake]:
    for keep_alive in entry.entries("keep_alive"):
        if (topic := keep_alive.text("topic")) is None:
            continue
        at, taken = keep_alive.at("topic"), [*own_topics(outline.top.text("name") or ""), *read]
        if has_wildcard(topic) or not topic.isprintable():
            yield Mistake(at, f"{quote(topic)} is not a topic to publish on", "write it out, with no + or #")
        elif rival := next((each for each in taken if overlap(topic, each)), None):
            yield Mistake(
                at, f"{quote(topic)} overlaps {quote(rival)}, which is read", "choose another topic"
            )


def _topic_mistakes(outline: Outline, topics: list[tuple[Draft, str]]) -> Iterator[Mistake]:
    first: dict[str, Draft] = {}
    wild: list[str] = []
    reserved = own_topics(outline.top.text("name") or "")
    for entry, topic in topics:
        at, rivals = entry.at("topic"), first if has_wildcard(topic) else wild
        if not topic.isprintable() or not _FILTER.fullmatch(topic) or topic.startswith("$share/"):
            fix = "+ is a whole level, # the last one, and neither $share nor a control character is allowed"
            yield Mistake(at, f"{quote(topic)} is not a topic to subscribe to", fix)
        elif own := next((each for each in reserved if overlap(topic, each)), None):
            yield Mistake(at, f"{quote(topic)} overlaps buswarden's own {own}", "choose another topic")
        elif topic in first:
            if entry.text("device") != first[topic].text("device"):
                cause = f"{place(outline.top.fields, first[topic].path)} gives this topic to another device"
                yield Mistake(at, cause, "a broker cannot tell them apart, so name the same one")
        elif rival := next((each for each in rivals if overlap(topic, each)), None):
            yield Mistake(at, f"{quote(topic)} overlaps {quote(rival)}", "make them the same, or apart")
        else:
            first[topic] = entry
            wild += [topic] * has_wildcard(topic)


def _channel_mistakes(
    outline: Outline, inputs: list[Draft], topics: list[tuple[Draft, str]]
) -> Iterator[Mistake]:
    """It adds to `topics` those that each input reads."""
    channels = dict(outline.channels)
    known, fed, patterns = KnownNames(channels), dict[str, Path](), list[tuple[Draft, str, str, Path]]()
    for entry in inputs:
        named = [(written, entry.at("channels")) for written in entry.members("channels")]
        if bare := entry.text("channel"):
            named.append((bare, entry.at("channel")))
        topic = entry.text("topic")
        if topic and any(PLACEHOLDER.search(it) and it not in channels for it, _ in named):
            patterns += [(entry, topic, written, at) for written, at in named]
            continue
        topics += [(entry, topic)] if topic else []
        for written, at in named:
            if (name := known.find(written)) is None:
                yield known.unknown(at, f"unknown channel {quote(written)}", written)
            elif name in fed:
                cause = f"{quote(name)} already comes from {place(outline.top.fields, fed[name])}"
                yield Mistake(at, cause, "a channel has one input")
            else:
                fed[name] = entry.path
                if at[-1] == "channel":
                    entry.fields["channel"] = name
                else:
                    entry.fields["channels"][name] = entry.fields["channels"].pop(written)
    for entry, wild, pattern, at in patterns:
        if not PLACEHOLDER.search(pattern):
            yield Mistake(
                at, f"{quote(pattern)} stands beside names with {{1}}", "give it an input of its own"
            )
        elif found := topics_naming(wild, pattern, (name for name in channels if name not in fed)):
            fed |= dict.fromkeys(found, entry.path)
            topics += [(entry, each) for each in found.values()]
        else:
            yield Mistake(at, f"no channel without an input has a name like {quote(pattern)}", _PATTERN_FIX)


def _payload_mistakes(entry: Draft) -> Iterator[Mistake]:
    fields = entry.fields
    if ("channel" in fields) == bool(fields.get("channels")):
        fix = 'write "channel" for a bare value, or "channels" with a path for each value of a JSON payload'
        yield Mistake(entry.path, 'it needs one of "channel" and "channels"', fix)
    elif "channel" in fields and "time" in fields:
        yield Mistake(entry.at("time"), "a bare value has no time", 'for JSON, write "channels" with a path')
    paths = [(each.path, fields["channels"][name]) for name, each in entry.members("channels").items()]
    for at, path in [*paths, (entry.at("time"), fields.get("time"))]:
        if path and isinstance(path, str) and (trouble := path_trouble(path)):
            yield Mistake(at, f"{quote(path)} is not a path", trouble)
