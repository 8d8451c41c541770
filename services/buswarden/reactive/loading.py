"""Finding a lab's own driver."""

import pkgutil

from buswarden.errors import InputError
from buswarden.reactive.driver import Driver
from buswarden.suggestions import printable, quote
from buswarden.topology import Topology

_METHODS = ("read", "trip", "command", "close")


def load_driver(name: str, topology: Topology) -> Driver:
    """`name` is MODULE:NAME, of a class or function that takes the topology."""
    try:
        driver: Driver = pkgutil.resolve_name(name)(topology)
    except Exception as error:
        hint = "; give MODULE:NAME of a module on PYTHONPATH" if isinstance(error, ImportError) else ""
        cause = printable(f"{type(error).__name__}: {error}")
        raise InputError(f"the driver {quote(name)} could not be made: {cause}{hint}") from None
    if lacking := [method for method in _METHODS if not callable(getattr(driver, method, None))]:
        raise InputError(f"the driver {quote(name)} lacks the methods {', '.join(lacking)}")
    return driver
