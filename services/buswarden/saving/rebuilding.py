"""From the nodes that `flattening` made to the objects again. No constructor of theirs is called."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from functools import partial
from types import MethodType
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype
from scipy.sparse import csr_array

from buswarden.saving.flattening import COLLECTIONS, MAPPINGS, SCALARS
from buswarden.saving.names import is_engines, is_storable


def rebuild(nodes: Sequence[Sequence[Any]], arrays: bytes, names: Mapping[str, object]) -> object:
    """Nodes that make no sense may raise any exception."""
    return _Rebuilder(nodes, arrays, names).value([0])


class _Rebuilder:
    def __init__(self, nodes: Sequence[Sequence[Any]], arrays: bytes, names: Mapping[str, object]) -> None:
        self._nodes, self._arrays, self._names = nodes, arrays, names
        self._built: dict[int, Any] = {}
        self._bytes_taken = 0

    def value(self, stored: Any) -> Any:
        if type(stored) in SCALARS:
            return stored
        [number] = stored
        if number not in self._built:
            # An immutable node on a cycle is built twice, and the first stands.
            self._built.setdefault(number, self._build(number))
        return self._built[number]

    def _values(self, stored: Sequence[Any]) -> list[Any]:
        return [self.value(each) for each in stored]

    def _build(self, number: int) -> Any:
        """What can be filled later is entered while it is empty, so that its contents can refer to it."""
        built = self._built
        match self._nodes[number]:
            case ["named", name]:
                return self._names[name]
            case ["tuple" | "frozenset" as tag, *items]:
                return COLLECTIONS[tag](self._values(items))
            case ["list", *items]:
                built.setdefault(number, []).extend(self._values(items))
            case ["set", *items]:
                built.setdefault(number, set()).update(self._values(items))
            case ["deque", length, *items]:
                built.setdefault(number, deque(maxlen=length)).extend(self._values(items))
            case ["defaultdict", factory, *items]:
                self._fill(built.setdefault(number, defaultdict()), items)
                built[number].default_factory = self.value(factory)
            case [tag, *items] if tag in MAPPINGS:
                self._fill(built.setdefault(number, MAPPINGS[tag]()), items)
            case ["object", kind, attributes]:
                self._set_up(built.setdefault(number, object.__new__(self._class(kind))), attributes)
            case ["record", kind, *items]:
                return tuple.__new__(self._class(kind), self._values(items))
            case ["member", kind, name]:
                return self._class(kind).__members__[name]
            case ["part", kind, text]:
                return self.value(kind).model_validate_json(text)
            case ["bytes", digits]:
                return bytes.fromhex(digits)
            case ["range" | "slice" as tag, *ends]:
                return (range if tag == "range" else slice)(*self._values(ends))
            case ["scalar", dtype, digits]:
                return np.frombuffer(bytes.fromhex(digits), dtype)[0]
            case ["array", start, end, *layout]:
                return _laid_over(self._memory(start, end), 0, *layout)
            case ["view", whole, offset, *layout]:
                return _laid_over(self.value(whole).ravel("K"), offset, *layout)
            case ["partial", function, arguments, keywords]:
                return partial(self.value(function), *self.value(arguments), **self.value(keywords))
            case ["method", owner, name] if is_engines(function := getattr(type(self.value(owner)), name)):
                return MethodType(function, self.value(owner))
            case _:
                raise ValueError(f"node {number} is of no known form")
        return built[number]

    def _class(self, stored: Any) -> Any:
        if not is_storable(kind := self.value(stored)):
            raise ValueError(f"{kind!r:.100} is not a class of the engine")
        return kind

    def _fill(self, mapping: dict[Any, Any], items: Sequence[Any]) -> None:
        for key, item in zip(items[::2], items[1::2], strict=True):
            mapping[self.value(key)] = self.value(item)

    def _set_up(self, thing: object, attributes: Mapping[str, Any]) -> None:
        for name, item in attributes.items():
            if name.startswith("__"):
                raise ValueError(f"{name} is not an attribute that is stored")
            object.__setattr__(thing, name, self.value(item))
        if isinstance(thing, csr_array):  # Compiled code trusts its indices.
            parts = thing.data.copy(), thing.indices.copy(), thing.indptr.copy()
            csr_array(parts, thing.shape).check_format(full_check=True)

    def _memory(self, start: int, end: int) -> np.ndarray:
        memory = np.frombuffer(self._arrays, np.uint8)[start:end].copy()
        self._bytes_taken += len(memory)
        if self._bytes_taken > len(self._arrays):
            raise ValueError("its arrays overlap")
        return memory


def _laid_over(
    memory: np.ndarray, offset: int, description: Any, shape: list[int], strides: list[int], writeable: bool
) -> np.ndarray:
    """NumPy refuses a layout that reaches outside the memory."""
    if (dtype := descr_to_dtype(description)).hasobject:
        raise ValueError("an array holds objects")
    if not memory.size:
        return np.empty(0, dtype).reshape(shape)
    array = np.ndarray(shape, dtype, memory, offset, strides)
    array.flags.writeable = writeable
    return array
