"""The committed schemas, as another program would use them."""

import json
import re
from functools import cache
from pathlib import Path

from jsonschema import Draft7Validator, Draft202012Validator

SCHEMAS = Path(__file__).parents[2] / "schemas"


@cache
def read_schema(name):
    return json.loads((SCHEMAS / name).read_text(encoding="utf-8"))


def validator(name):
    return Draft202012Validator(read_schema(f"{name}.schema.json"))


def check_messages(heard, most=20):
    """Checks a topic's first and last messages against both schemas of its channel.

    Returns the channels that were heard. The simulated plant's topics are private, so they have none.
    """
    document, by_topic, found = read_schema("asyncapi.json"), {}, set()
    for message in list(heard):
        by_topic.setdefault(message.topic, []).append(message.payload)
    for topic, payloads in by_topic.items():
        if topic.split("/")[2] == "plant":
            continue
        names = [
            name
            for name, channel in document["channels"].items()
            if re.fullmatch(re.sub(r"{\w+}", "[^/]+", channel["address"]), topic)
        ]
        assert len(names) == 1, f"{topic} is not in asyncapi.json"
        [message] = document["channels"][names[0]]["messages"]
        payload = document["components"]["messages"][message]["payload"]
        judges = Draft7Validator(payload | {"components": document["components"]}), validator(message)
        for text in {*payloads[:most], *payloads[-most:]}:
            for judge in judges:
                judge.validate(json.loads(text))
        found.add(names[0])
    return found
