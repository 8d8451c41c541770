"""An engine just as it stands, filters under way and suspicions included.

It is good only for the code and the topology that made it. The engine's snapshot is what always opens.
"""

import hashlib
import json
import zlib
from base64 import b64decode, b64encode
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from buswarden.operations.probes.engine import ProbingEngine
from buswarden.saving.flattening import flatten
from buswarden.saving.names import ENGINE_PACKAGES, named_objects
from buswarden.saving.rebuilding import rebuild
from buswarden.topology import Topology

VERSION = 1
FALLBACK = "{}, so faults, experience and wear carry on, but checks that were under way start again"
_LARGEST_PART = 256 << 20


class UnusableMemoryError(Exception):
    """Says why."""


def store(engine: ProbingEngine) -> dict[str, Any]:
    nodes, arrays = flatten(engine, named_objects(engine.topology))
    return {
        "version": VERSION,
        "code": _code_digest(),
        "topology": _topology_digest(engine.topology),
        "nodes": _packed(json.dumps(nodes, separators=(",", ":")).encode()),
        "arrays": _packed(arrays),
    }


def recall(stored: Any, topology: Topology) -> ProbingEngine:
    try:
        if (stored["version"], stored["code"]) != (VERSION, _code_digest()):
            raise UnusableMemoryError("buswarden or its libraries have changed")
        if stored["topology"] != _topology_digest(topology):
            raise UnusableMemoryError("the topology or its calibration has changed")
        nodes, arrays = json.loads(_unpacked(stored["nodes"])), _unpacked(stored["arrays"])
        if not isinstance(engine := rebuild(nodes, arrays, named_objects(topology)), ProbingEngine):
            raise TypeError("it holds no engine")
    except UnusableMemoryError:
        raise
    except Exception as error:
        raise UnusableMemoryError("its working memory is damaged") from error
    return engine


@cache
def _code_digest() -> str:
    digest, root = hashlib.sha256(f"{np.__version__} {scipy.__version__}".encode()), Path(__file__).parents[1]
    for package in (*ENGINE_PACKAGES, "messages", "saving", "topology"):
        for path in sorted(root.joinpath(*package.split(".")).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _topology_digest(topology: Topology) -> str:
    return hashlib.sha256(topology.model_dump_json().encode()).hexdigest()


def _packed(content: bytes) -> str:
    return b64encode(zlib.compress(content, 1)).decode()


def _unpacked(text: str) -> bytes:
    """zlib checks its own checksum once it reaches the end."""
    unpacker = zlib.decompressobj()
    content = unpacker.decompress(b64decode(text), _LARGEST_PART)
    if not unpacker.eof:
        raise ValueError("it is cut short, or too large")
    return content
