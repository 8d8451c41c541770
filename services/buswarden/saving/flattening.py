"""From linked objects to a table of JSON nodes, and the bytes of their arrays.

A value is a JSON scalar, or `[number]` of a node. A node is its tag, and then what `rebuilding` needs.
Whatever is shared stays shared, views into an array included.
"""

from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Iterable, Mapping
from enum import Enum
from functools import cached_property, partial
from itertools import chain
from types import MethodType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.format import dtype_to_descr
from scipy.sparse.linalg import SuperLU

from buswarden.saving.names import is_engines, is_storable
from buswarden.topology.base import FilePart

SCALARS = (type(None), bool, int, float, str)
COLLECTIONS = {kind.__name__: kind for kind in (tuple, frozenset, list, set)}
MAPPINGS = {kind.__name__: kind for kind in (dict, Counter, OrderedDict, WeakKeyDictionary)}


class UnstorableError(TypeError):
    """Says what it is, and the attributes that lead to it."""


def flatten(root: object, names: Mapping[str, object]) -> tuple[list[list[Any]], bytes]:
    """The root is the first node. The objects in `names` are only referred to."""
    flattener = _Flattener(names)
    flattener.value(root)
    return flattener.nodes, bytes(flattener.arrays)


class _Flattener:
    def __init__(self, names: Mapping[str, object]) -> None:
        self.nodes: list[list[Any]] = []
        self.arrays = bytearray()
        self._names = {id(thing): name for name, thing in names.items()}
        self._seen: dict[int, tuple[int, object]] = {}
        """Each is held, so that no other object can take its id."""

    def value(self, thing: object) -> object:
        if type(thing) in SCALARS:
            return thing
        if id(thing) not in self._seen:
            number = len(self.nodes)
            self._seen[id(thing)] = number, thing
            self.nodes.append([])
            self.nodes[number] = self._node(thing)
        return [self._seen[id(thing)][0]]

    def _values(self, things: Iterable[object]) -> list[object]:
        return [self.value(thing) for thing in things]

    def _node(self, thing: Any) -> list[Any]:
        kind = type(thing)
        if id(thing) in self._names:
            return ["named", self._names[id(thing)]]
        if kind in COLLECTIONS.values():
            return [kind.__name__, *self._values(thing)]
        if kind in MAPPINGS.values():
            return [kind.__name__, *self._values(chain(*thing.items()))]
        if kind is defaultdict:
            return ["defaultdict", *self._values(chain([thing.default_factory], *thing.items()))]
        if kind is deque:
            return ["deque", thing.maxlen, *self._values(thing)]
        if kind is bytes:
            return ["bytes", thing.hex()]
        if kind in (range, slice):
            return [kind.__name__, *self._values((thing.start, thing.stop, thing.step))]
        if kind is np.ndarray and not thing.dtype.hasobject:
            return self._array(thing)
        if isinstance(thing, np.number | np.bool_ | np.str_):
            return ["scalar", thing.dtype.str, thing.tobytes().hex()]
        if kind is partial:
            return ["partial", *self._values((thing.func, thing.args, thing.keywords))]
        if kind is MethodType and is_engines(thing.__func__):
            return ["method", self.value(thing.__self__), thing.__name__]
        if id(kind) in self._names and isinstance(thing, FilePart):
            return ["part", self.value(kind), thing.model_dump_json(exclude_unset=True)]
        if id(kind) in self._names and is_storable(kind):
            return self._instance(thing)
        raise UnstorableError(f"{thing!r:.100} cannot be stored")

    def _instance(self, thing: Any) -> list[Any]:
        kind = type(thing)
        if isinstance(thing, Enum):
            return ["member", self.value(kind), thing.name]
        if isinstance(thing, tuple):
            return ["record", *self._values((kind, *thing))]
        if {base.__module__ for base in kind.mro()[:-1]} & {"builtins", "collections"}:
            raise UnstorableError(f"{kind.__name__} extends a built-in type, so it cannot be stored")
        slots = (name for base in kind.mro() for name in vars(base).get("__slots__", ()))
        state = {name: getattr(thing, name) for name in slots if hasattr(thing, name)}
        attributes = {}
        for name, item in (state | getattr(thing, "__dict__", {})).items():
            is_cached_factor = type(item) is SuperLU and type(getattr(kind, name, None)) is cached_property
            if is_cached_factor or name.startswith("__"):
                continue
            try:
                attributes[name] = self.value(item)
            except UnstorableError as error:
                raise UnstorableError(f"{kind.__name__}.{name}: {error}") from None
        return ["object", self.value(kind), attributes]

    def _array(self, array: np.ndarray) -> list[Any]:
        layout = [dtype_to_descr(array.dtype), array.shape, array.strides, array.flags.writeable]
        if array.size and isinstance(whole := array.base, np.ndarray):
            return ["view", self.value(whole), array.ctypes.data - whole.ctypes.data, *layout]
        memory = array.ravel("K")
        if array.size and memory.ctypes.data != array.ctypes.data:
            raise UnstorableError("an array made by stride tricks cannot be stored")
        start = len(self.arrays)
        self.arrays += memory.tobytes()
        return ["array", start, len(self.arrays), *layout]
