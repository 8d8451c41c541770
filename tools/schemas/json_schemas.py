"""A self-contained JSON Schema for each file format and each message."""

from typing import Annotated, Any

from pydantic import ConfigDict, Field, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from buswarden.messages.events import Event
from buswarden.messages.monitors import Block, VirtualChannels
from buswarden.messages.operators import FaultList, SiteEvent
from buswarden.messages.rest import Estimates
from buswarden.messages.status import LastSeq, Readiness, Status
from buswarden.messages.wire import Alarms, Command, Telemetry
from buswarden.plant.scenario import Scenario
from buswarden.topology import Topology
from buswarden.topology.calibration import Calibration
from buswarden.topology.monitors import Spec

Schema = dict[str, Any]

MODELS: dict[str, Any] = {
    "topology": Topology,
    "scenario": Scenario,
    "monitor": Annotated[Spec, Field(title="Monitor", description="The spec of a unit monitor.")],
    "calibration": Calibration,
    "event": Event,
    "site-event": SiteEvent,
    "faults": FaultList,
    "estimates": Estimates,
    "telemetry": Telemetry,
    "alarms": Alarms,
    "command": Command,
    "block": Block,
    "monitor-estimates": VirtualChannels,
    "status": Status,
    "ready": Readiness,
    "sequence": LastSeq,
}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        """A title made from the field's name says nothing."""
        return False


def json_schemas() -> dict[str, Schema]:
    schemas = {name: _schema(model) for name, model in MODELS.items()}
    _add_efficiency_spellings(schemas["monitor"]["$defs"]["DcLinkSpec"]["properties"])
    _add_monitors(schemas["topology"], schemas["monitor"])
    schemas["topology"]["properties"]["$schema"] = {"type": "string", "description": "For editors only."}
    # Central reads true and false as 1 and 0.
    schemas["telemetry"]["properties"]["values"]["additionalProperties"]["anyOf"].append({"type": "boolean"})
    return schemas


def _schema(model: Any) -> Schema:
    # A typed dictionary takes a configuration only from what holds it, hence the list.
    adapter = TypeAdapter(list[model], config=ConfigDict(use_attribute_docstrings=True))
    listed = _with_standard_bounds(adapter.json_schema(schema_generator=_Generator))
    definitions, top = listed["$defs"], listed["items"]
    if "$ref" in top:
        top = definitions.pop(top["$ref"].rpartition("/")[2])
    return {"$schema": _Generator.schema_dialect, **top, **({"$defs": definitions} if definitions else {})}


def _with_standard_bounds(part: Any) -> Any:
    """Bounds that follow a validator come out under pydantic's names, which JSON Schema ignores."""
    if isinstance(part, list):
        return [_with_standard_bounds(each) for each in part]
    if isinstance(part, dict):
        names = _BOUNDS if part.get("type") in ("number", "integer") else {}
        return {names.get(key, key): _with_standard_bounds(value) for key, value in part.items()}
    return part


def _add_efficiency_spellings(fields: Schema) -> None:
    """The model turns each of these into pairs before it checks them, so it shows only the pairs."""
    pairs = fields["efficiency"]
    power, efficiency = pairs["items"]["prefixItems"]

    def listed(items: Schema) -> Schema:
        return {"type": "array", "items": items, "minItems": 1}

    def record(**properties: Schema) -> Schema:
        return {"type": "object", "properties": properties, "required": list(properties)}

    fields["efficiency"] = {
        "description": "A number, or a table against output power.",
        "anyOf": [
            efficiency,
            listed({"anyOf": [pairs["items"], record(power=power, efficiency=efficiency)]}),
            record(power=listed(power), efficiency=listed(efficiency)),
            {"type": "object", "additionalProperties": efficiency, "minProperties": 1},
        ],
    }


def _add_monitors(topology: Schema, monitor: Schema) -> None:
    """The model holds a unit's `monitor` as any object, which is parsed apart."""
    topology["$defs"] |= monitor["$defs"]
    topology["$defs"]["Unit"]["properties"]["monitor"]["anyOf"] = [*monitor["anyOf"], {"type": "null"}]
