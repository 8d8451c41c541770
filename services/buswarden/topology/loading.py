"""From a path or a shipped name to a checked topology."""

import json
from os import PathLike
from pathlib import Path

from buswarden.topology.system import Topology

_PACKAGED = Path(__file__).parent / "shipped"
SHIPPED = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[3] / "topology"


def parse_topology(document: object) -> Topology:
    return Topology.model_validate(document)


def load_topology(source: str | PathLike[str]) -> Topology:
    path = Path(source)
    if not path.is_file():
        path = SHIPPED / f"{source}.json"
    return parse_topology(json.loads(path.read_text()))
