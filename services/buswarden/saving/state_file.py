"""The file of `Supervisor.save`: one JSON object with an engine's snapshot and its working memory."""

import json
import logging
from pathlib import Path
from typing import Any
from zlib import crc32

from buswarden.errors import InputError
from buswarden.operations.probes.engine import ProbingEngine
from buswarden.output_files import check_outputs, replacing
from buswarden.saving import working_memory
from buswarden.topology import Topology

log = logging.getLogger(__name__)

FORMAT, VERSION = "buswarden state", 1
_LARGEST_MB = 256


def write_state(engine: ProbingEngine, path: Path) -> None:
    check_outputs([path])
    snapshot, memory = engine.snapshot(), working_memory.store(engine)
    document = {"format": FORMAT, "version": VERSION, "checksum": _checksum(snapshot)}
    with replacing(path) as draft:
        draft.write_text(json.dumps(document | {"snapshot": snapshot, "memory": memory}), encoding="utf-8")


def read_state(topology: Topology, path: Path) -> ProbingEngine:
    document = _document(path)
    try:
        return working_memory.recall(document.get("memory"), topology)
    except working_memory.UnusableMemoryError as error:
        cause = str(error)
    engine = ProbingEngine(topology)
    try:
        engine.restore(document["snapshot"])
    except Exception as error:
        raise InputError(f"{path}: it cannot be used for {topology.name}: {error}") from None
    log.warning("%s: %s", path, working_memory.FALLBACK.format(cause))
    return engine


def _document(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read((_LARGEST_MB << 20) + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > _LARGEST_MB << 20:
        raise InputError(f"{path}: a saved state may have {_LARGEST_MB} MB at most")
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: it is damaged, or was not written by Supervisor.save: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path}: it was not written by Supervisor.save")
    if document.get("version") != VERSION:
        raise InputError(f"{path}: state version {document.get('version')!r:.20} needs a newer buswarden")
    if document.get("checksum") != _checksum(document.get("snapshot")):
        raise InputError(f"{path}: it is damaged or was edited: its checksum is wrong")
    return document


def _checksum(snapshot: object) -> int:
    return crc32(json.dumps(snapshot).encode())
