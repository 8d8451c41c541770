"""schemas/ is what the models generate."""

import json
import subprocess
import sys

from jsonschema import Draft202012Validator

from support.schemas import SCHEMAS, read_schema

REGENERATE = "run `python -m tools.schemas` in the root of the checkout, and commit schemas/"


def essence(part, within=None):
    """Without what differs between releases of Python, pydantic and FastAPI and means the same."""
    if isinstance(part, list):
        found = [essence(each) for each in part]
        return sorted(found, key=repr) if within in ("required", "enum", "anyOf") else found
    if not isinstance(part, dict):
        return float(part) if type(part) is int else part
    if within == "properties":
        return {name: essence(field) for name, field in part.items()}
    part = dict(part)
    if len(part.get("allOf", ())) == 1:
        part |= part.pop("allOf")[0]
    if "const" in part:
        part["enum"] = [part.pop("const")]
    if "enum" in part:
        part.pop("type", None)
    if part.get("additionalProperties") is True:
        del part["additionalProperties"]
    part.pop("title", None)
    # A response is described by its status's phrase, which Python 3.13 reworded.
    if (description := part.pop("description", None)) and not (within or "").isdigit():
        part["description"] = " ".join(description.split())
    return {key: essence(part[key], key) for key in sorted(part)}


def essences(folder):
    return {path.name: essence(json.loads(path.read_bytes())) for path in folder.glob("*.json")}


def test_the_committed_files_are_up_to_date(tmp_path):
    subprocess.run([sys.executable, "-m", "tools.schemas", tmp_path], cwd=SCHEMAS.parent, check=True)
    fresh, committed = essences(tmp_path), essences(SCHEMAS)
    stale = sorted(name for name in fresh.keys() | committed.keys() if fresh.get(name) != committed.get(name))
    assert not stale, f"{', '.join(stale)} out of date: {REGENERATE}"


def test_the_comparison_ignores_spelling_but_not_meaning():
    def schema(**fields):
        return essence({"properties": fields})

    old, new = {"allOf": [{"$ref": "#/a"}], "title": "A"}, {"$ref": "#/a"}
    assert schema(a=old, b={"const": 1, "enum": [1]}) == schema(a=new, b={"const": 1.0, "type": "integer"})
    assert schema(a={"minimum": 0}) != schema(a={"minimum": 1})
    assert schema(a={"description": "Volts."}) != schema(a={"description": "Amperes."})
    assert schema(title=new) != schema()


def test_each_is_a_json_schema():
    names = [path.name for path in SCHEMAS.glob("*.schema.json")]
    assert {f"{each}.schema.json" for each in ("topology", "scenario", "monitor", "calibration")} < set(names)
    for name in names:
        Draft202012Validator.check_schema(read_schema(name))
