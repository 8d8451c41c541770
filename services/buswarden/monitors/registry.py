"""From a spec to its monitor."""

import importlib
import json

import numpy as np

from buswarden.monitors.base import Monitor
from buswarden.topology.monitors import Spec, parse_spec


def build_monitor(spec: Spec) -> Monitor[Spec]:
    """Imports only that type's kernels, and Numba with them."""
    monitor: Monitor[Spec] = importlib.import_module(f"{__package__}.{spec.type}.monitor").MONITOR(spec)
    return monitor


def rehearse(*documents: str) -> None:
    """Run the monitors of these specs briefly, so that their kernels are compiled."""
    for document in documents:
        spec = parse_spec(json.loads(document))
        build_monitor(spec).process(np.arange(3, dtype=float) * spec.period, np.zeros((3, len(spec.columns))))
