"""Write the JSON Schemas, the OpenAPI file and the AsyncAPI file: `python -m tools.schemas [FOLDER]`."""

import argparse
import json
from pathlib import Path

from buswarden.central.api.app import build_app

from .asyncapi import asyncapi
from .json_schemas import json_schemas


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.schemas", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(__file__).parents[2] / "schemas")
    folder = parser.parse_args().folder
    schemas = json_schemas()
    documents = {f"{name}.schema.json": schema for name, schema in schemas.items()}
    documents |= {"openapi.json": build_app().openapi(), "asyncapi.json": asyncapi(schemas)}
    folder.mkdir(parents=True, exist_ok=True)
    for name, document in documents.items():
        text = json.dumps(document, indent=1, sort_keys=True, ensure_ascii=False, allow_nan=False)
        (folder / name).write_text(f"{text}\n", encoding="utf-8", newline="\n")
    print(f"wrote {len(documents)} files to {folder}")


main()
