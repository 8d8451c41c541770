"""Stored JSON, checked. SQLite notices damage to its own structure, but not to what a row holds."""

import json
from typing import Any

from pydantic import TypeAdapter, ValidationError

from buswarden.messages.operators import SiteEvent, SiteFault

_SHAPES: dict[str, tuple[TypeAdapter[Any], str]] = {
    "events": (TypeAdapter(SiteEvent), "seq"),
    "faults": (TypeAdapter(SiteFault), "id"),
}


def read_body(table: str, key: object, body: str) -> Any:
    """None if it is garbled."""
    shape, key_field = _SHAPES[table]
    try:
        shape.validate_python(document := json.loads(body))
    except ValidationError as error:
        # A figure that was not finite is stored as null.
        if any((each["type"], each["input"]) != ("float_type", None) for each in error.errors()):
            return None
    except (ValueError, TypeError):
        return None
    return document if document[key_field] == key else None
