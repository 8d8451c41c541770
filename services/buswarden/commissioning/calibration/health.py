"""Whether the frames that a calibration came from were healthy."""

from collections.abc import Iterable

from buswarden.commissioning.calibration.reporting import Frame
from buswarden.diagnosis.engine import Engine
from buswarden.messages.events import Fault
from buswarden.suggestions import counted, some
from buswarden.topology import Topology
from buswarden.topology.calibration import Calibration

MISMATCH: str = "topology_mismatch"
# These break no exact law, and falsify no reading that the fit uses.
_HARMLESS = (
    "_data",
    "_failure",
    "limit",
    MISMATCH,
    "load_change",
    "converter_efficiency",
    "component_ageing",
    "source_degraded",
    "battery_resistance",
    "battery_capacity",
)


def vetted_faults(calibrated: Topology, frames: Iterable[Frame]) -> list[Fault]:
    """On the calibrated topology a steady disagreement of model and hardware is gone, and a fault is not."""
    return faults_found(Engine(calibrated), frames)


def faults_found(engine: Engine, frames: Iterable[Frame]) -> list[Fault]:
    faults: dict[str, Fault] = {}
    for frame in frames:
        for event in engine.step_array(*frame):
            if event["event"] in ("vetted", "revised"):
                faults[event["fault"]["id"]] = event["fault"]
    return list(faults.values())


def spoils(fault: Fault, topology: Topology) -> bool:
    """Whether a calibration could have learnt it."""
    channel = topology.channel_index.get(fault["location"])
    on_gauge = channel is not None and topology.channels[channel].measure == "gauge"
    return not (on_gauge or fault["kind"] == "short_circuit" or fault["kind"].endswith(_HARMLESS))


def with_declared_bounds(calibration: Calibration, faults: list[Fault]) -> Calibration:
    """Without the narrowing of the sensors that these faults rest on; the same object if there was none."""
    named = {fault["location"] for fault in faults}
    named |= {name for fault in faults for evidence in fault["evidence"] for name in evidence["channels"]}
    kept = {}
    for name in sorted(named & calibration.sensors.keys()):
        entry = calibration.sensors[name]
        if entry.use and entry.declared:
            bounds = {field: getattr(entry.declared, field) or 0.0 for field in ("offset", "gain")}
            if wider := {
                it: bound for it, bound in bounds.items() if (getattr(entry.use, it) or bound) < bound
            }:
                kept[name] = entry.model_copy(update={"use": entry.use.model_copy(update=wider)})
    if not kept:
        return calibration
    warning = f"{counted(len(kept), 'sensor')} at times needed all of the declared bounds: {some(list(kept))}"
    return calibration.model_copy(
        update={"sensors": calibration.sensors | kept, "warnings": (*calibration.warnings, warning)}
    )


def describe(fault: Fault) -> str:
    return f"{fault['kind']} at {fault['location']} from {fault['detected_at']:.12g} s"
