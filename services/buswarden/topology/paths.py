"""The JMESPaths of inputs. Every command imports topology, so jmespath is imported only where it is used."""

from collections.abc import Callable
from typing import Any

from buswarden.suggestions import counted

PathNode = dict[str, Any]
_FIX = 'write a JMESPath such as meter.volts or cells[0]; quote a key with other signs: "\\"bus-v\\""'


def path_trouble(path: str) -> str | None:
    """How to mend it, if it cannot be parsed or would fail on every message."""
    import jmespath

    try:
        return _trouble(dict(jmespath.compile(path).parsed), None)
    except (ValueError, RecursionError):
        return _FIX


def searcher(path: str) -> Callable[[object], object]:
    """`TEST && VALUE || null` is read as it is meant. By JMESPath's rules it would lose a VALUE of false."""
    import jmespath

    tree: Any = jmespath.compile(path).parsed
    if tree["type"] == "or_expression":
        choice, otherwise = tree["children"]
        if choice["type"] == "and_expression" and otherwise.get("value", "") in ("null", None):
            test, value = (jmespath.parser.ParsedResult(path, each).search for each in choice["children"])
            return lambda message: value(message) if _is_true(test(message)) else None
    return jmespath.compile(path).search


def _is_true(value: object) -> bool:
    """In JMESPath, zero is."""
    return bool(value) or type(value) in (int, float)


def _trouble(node: PathNode, parent: PathNode | None) -> str | None:
    from jmespath.functions import Functions

    functions, children = Functions.FUNCTION_TABLE, node["children"]
    if node["type"] == "expref":
        signature = functions[parent["value"]]["signature"] if parent and _is_call(parent) else ()
        given = parent["children"] if parent else ()
        if not any(
            it is node and "expref" in each["types"] for it, each in zip(given, signature, strict=False)
        ):
            return "& belongs only in sort_by, min_by, max_by and map; leave it out"
    elif _is_call(node):
        if node["value"] not in functions:
            return f"JMESPath has no function {node['value']}"
        signature = functions[node["value"]]["signature"]
        if len(children) < len(signature) or (
            children[len(signature) :] and not signature[-1].get("variadic")
        ):
            return f"{node['value']} takes {counted(len(signature), 'argument')}"
    elif node["type"] == "slice":
        return "a slice's step cannot be 0" if children[2] == 0 else None
    return next(filter(None, (_trouble(child, node) for child in children)), None)


def _is_call(node: PathNode) -> bool:
    return bool(node["type"] == "function_expression")
