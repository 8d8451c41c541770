"""The only things that saved data can refer to: the engine's own code, and the parts of its topology."""

import sys
from collections import deque
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from types import FunctionType

import numpy as np
from pydantic import BaseModel
from scipy.sparse import csr_array

from buswarden.topology import Topology
from buswarden.topology.base import FilePart
from buswarden.topology.channels import Channel

# None of them touches a file, a socket or a clock.
ENGINE_PACKAGES = ("diagnosis", "equipment", "filters", "network", "operations.probes")
_PREFIXES = tuple(f"buswarden.{package}." for package in ENGINE_PACKAGES)
_BASIC = (bool, int, float, str, list, set, dict, deque)
_OTHER_CLASSES = (Channel, csr_array)


def named_objects(topology: Topology) -> dict[str, object]:
    """Of the modules that are loaded: a name in a file never causes an import."""
    names: dict[str, object] = {
        kind.__name__: kind for kind in (*_BASIC, *_OTHER_CLASSES, *FilePart.__subclasses__())
    }
    names |= _topology_parts("topology", topology)
    names |= _topology_parts("channels", topology.channels)
    names |= _topology_parts("sections", topology.sections)
    for module in sorted(name for name in sys.modules.copy() if f"{name}.".startswith(_PREFIXES)):
        for name, value in vars(sys.modules[module]).items():
            names |= _definitions(f"{module}:{name}", value)
    return names


def is_engines(definition: object) -> bool:
    """Whether a class or a function is defined in the engine's packages."""
    return f"{getattr(definition, '__module__', '')}.".startswith(_PREFIXES)


def is_storable(kind: object) -> bool:
    """Whether it is a class whose instances are stored by their attributes."""
    return isinstance(kind, type) and (is_engines(kind) or kind in _OTHER_CLASSES)


def _definitions(name: str, value: object) -> Iterator[tuple[str, object]]:
    """Constants too, since code may know them by identity."""
    if type(value) is tuple:
        for place, item in enumerate(value):
            yield from _definitions(f"{name}/{place}", item)
    elif isinstance(value, np.ndarray) or is_engines(
        value if isinstance(value, type | FunctionType) else type(value)
    ):
        yield name, value


def _topology_parts(name: str, part: object) -> Iterator[tuple[str, object]]:
    if isinstance(part, BaseModel):
        inner = [getattr(part, field) for field in type(part).model_fields]
    elif is_dataclass(part):
        inner = [getattr(part, field.name) for field in fields(part)]
    elif isinstance(part, tuple | list | dict):
        inner = list(part.values() if isinstance(part, dict) else part)
    else:
        return
    if type(part) not in (tuple, list, dict):
        yield name, part
    for place, item in enumerate(inner):
        if item is not None:
            yield from _topology_parts(f"{name}/{place}", item)
