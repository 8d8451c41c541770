"""The public MQTT topics, as AsyncAPI 3.0."""

import re
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any, NamedTuple

from buswarden.messages.status import readiness_topic, sequence_topic
from buswarden.messages.topics import Topics

from .json_schemas import Schema


class Channel(NamedTuple):
    address: str
    payload: str
    """Its name among the JSON Schemas."""
    summary: str
    qos: int = 0
    retain: bool = False
    inbound: bool = False
    """Whether a unit's own controller may send it too."""


_SITE, _UNIT = Topics("{site}"), "{unit}"
CHANNELS = {
    "samples": Channel(
        _SITE.samples(_UNIT), "telemetry", "A unit's fast samples, from reactive.", inbound=True
    ),
    "blocks": Channel(
        _SITE.blocks(_UNIT), "block", "Samples for a unit's monitor, from reactive.", inbound=True
    ),
    "telemetry": Channel(
        _SITE.telemetry(_UNIT),
        "telemetry",
        "A unit's own channels, once a frame, from component.",
        inbound=True,
    ),
    "alarms": Channel(
        _SITE.alarms(_UNIT),
        "alarms",
        "A unit's unvetted faults, from component.",
        1,
        retain=True,
        inbound=True,
    ),
    "monitors": Channel(
        _SITE.monitors(_UNIT),
        "monitor-estimates",
        "A unit monitor's estimates, from component.",
        inbound=True,
    ),
    "commands": Channel(_SITE.commands(_UNIT), "command", "A probe's command, from central.", 1),
    "events": Channel(_SITE.events, "site-event", "Each event, from central.", 1),
    "faults": Channel(_SITE.faults, "faults", "The vetted faults now active, from central.", 1, retain=True),
    "estimates": Channel(_SITE.estimates, "estimates", "Every channel's best value, from central."),
    "ready": Channel(
        readiness_topic(_SITE), "ready", "Whether central diagnoses fresh data.", 1, retain=True
    ),
    "sequence": Channel(sequence_topic(_SITE), "sequence", "The latest seq, from central.", 1, retain=True),
    "status": Channel(_SITE.status("{service}"), "status", "Whether a service is online.", 1, retain=True),
}
_PARAMETERS = {
    "site": "The topology's `name`.",
    "unit": "A unit's `id`.",
    "service": "central, reactive, plant, component, or component-UNIT for one that has only some units.",
}


def asyncapi(schemas: Mapping[str, Schema]) -> Schema:
    payloads = {channel.payload: schemas[channel.payload] for channel in CHANNELS.values()}
    definitions: Schema = {}
    for schema in payloads.values():
        definitions |= schema.get("$defs", {}) | {schema["title"]: schema}
    messages = {
        name: {"name": name, "payload": {"$ref": f"#/components/schemas/{schema['title']}"}}
        for name, schema in payloads.items()
    }
    operations = {f"send_{name}": _operation("send", name) for name in CHANNELS}
    operations |= {
        f"receive_{name}": _operation("receive", name) for name in CHANNELS if CHANNELS[name].inbound
    }
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "buswarden",
            "version": version("buswarden"),
            "description": "What a site's services send, and what they take from a unit's own controller.",
        },
        "defaultContentType": "application/json",
        "servers": {"local": {"host": "127.0.0.1:1883", "protocol": "mqtt", "protocolVersion": "3.1.1"}},
        "channels": {name: _channel(channel) for name, channel in CHANNELS.items()},
        "operations": operations,
        "components": {"messages": messages, "schemas": _as_draft_7(definitions)},
    }


def _channel(channel: Channel) -> Schema:
    names = re.findall(r"{(\w+)}", channel.address)
    return {
        "address": channel.address,
        "summary": channel.summary,
        "parameters": {name: {"description": _PARAMETERS[name]} for name in names},
        "messages": {channel.payload: {"$ref": f"#/components/messages/{channel.payload}"}},
    }


def _operation(action: str, name: str) -> Schema:
    binding = {"qos": CHANNELS[name].qos, "retain": CHANNELS[name].retain, "bindingVersion": "0.2.0"}
    return {"action": action, "channel": {"$ref": f"#/channels/{name}"}, "bindings": {"mqtt": binding}}


def _as_draft_7(part: Any) -> Any:
    """AsyncAPI's dialect, in which a tuple is a list of `items`."""
    if isinstance(part, list):
        return [_as_draft_7(each) for each in part]
    if not isinstance(part, dict):
        return part
    converted = {key: _as_draft_7(value) for key, value in part.items() if key not in ("$defs", "$schema")}
    if "prefixItems" in converted:
        converted["items"] = converted.pop("prefixItems")
    if "$ref" in converted:
        converted["$ref"] = converted["$ref"].replace("#/$defs/", "#/components/schemas/")
    return converted
