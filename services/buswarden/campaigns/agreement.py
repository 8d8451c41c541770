"""Putting the predictions of an analysis to the test, in the campaign's own rig."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from buswarden.campaigns.catalogue import LOAD_SWITCHES, SINGLE, FaultRecipe
from buswarden.campaigns.procedures import ALLOWED_SLOW, await_chance
from buswarden.campaigns.rig import Rig
from buswarden.campaigns.scoring import TrueFault, first_right, identity, leads
from buswarden.commissioning.analysis.result import Analysis, Prediction
from buswarden.commissioning.analysis.signatures import CLEAR
from buswarden.messages.events import Fault
from buswarden.plant.plant import Plant
from buswarden.topology import Topology

_ABOVE, _BELOW = 2.0, 0.4
# The later type of a kind wins, so a switch may stick open whatever it carries.
_USUAL_TYPES = {fault.kind: fault for fault in (*SINGLE, *LOAD_SWITCHES)}

Names = set[tuple[str, str]]


class CheckTally(TypedDict):
    check: str
    tried: int
    agreed: int
    disagreed: list[str]


def _first_vetted(rig: Rig) -> Fault | None:
    return next((event["fault"] for event in rig.events if event["event"] == "vetted"), None)


def _found(rig: Rig, truth: TrueFault, group: Names) -> bool:
    return _first_vetted(rig) is not None


def _not_found(rig: Rig, truth: TrueFault, group: Names) -> bool:
    return _first_vetted(rig) is None


def _exact(rig: Rig, truth: TrueFault, group: Names) -> bool:
    return (event := first_right(rig.events, truth)) is not None and leads(event, truth)


def _within_group(rig: Rig, truth: TrueFault, group: Names) -> bool:
    if (fault := _first_vetted(rig)) is None:
        return False
    others = (identity(other["kind"], other["location"]) for other in fault["alternatives"])
    return {identity(fault["kind"], fault["location"]), *others} <= group


@dataclass(frozen=True)
class PredictionCheck:
    name: str
    applies: Callable[[Prediction], object]
    factor: float
    holds: Callable[[Rig, TrueFault, Names], bool]
    from_start: bool = False


_CHECKS = (
    PredictionCheck("found at twice the learnt size", lambda it: it["learnt"], _ABOVE, _found),
    PredictionCheck("not found at 0.4 of the learnt size", lambda it: it["learnt"], _BELOW, _not_found),
    PredictionCheck(
        "found from start-up at twice that size", lambda it: it["from_start"], _ABOVE, _found, True
    ),
    PredictionCheck(
        "not found from start-up at 0.4 of it", lambda it: it["from_start"], _BELOW, _not_found, True
    ),
    PredictionCheck("exact where nothing looks alike", lambda it: it["group"] is None, CLEAR, _exact),
    PredictionCheck("all that is named lies in its group", lambda it: it["group"], CLEAR, _within_group),
)


def verify(
    topology: Topology,
    analysis: Analysis,
    count: int,
    *,
    seed: int = 1,
    progress: Callable[[float], None] = lambda share: None,
) -> list[CheckTally]:
    """Each check on `count` faults drawn evenly from those that it applies to and the plant can make."""
    plant = Plant(topology)
    places = {kind: set(plant.locations(kind)) for kind in {it["kind"] for it in analysis["faults"]}}
    # The plant starts at the first operating point.
    first = [fault for fault in analysis["faults"] if fault["point"] == analysis["points"][0]]
    seen = [fault for fault in first if fault["seen"] and fault["location"] in places[fault["kind"]]]
    agreements: list[CheckTally] = []
    for number, check in enumerate(_CHECKS):
        pool = [it for it in seen if check.applies(it)]
        chosen = np.random.default_rng([seed, number]).permutation(len(pool))[:count].tolist()
        tally: CheckTally = {"check": check.name, "tried": 0, "agreed": 0, "disagreed": []}
        for done, index in enumerate(chosen):
            progress((number + done / len(chosen)) / len(_CHECKS))
            fault = pool[index]
            agreed = _try(Rig(topology, [seed, number, index]), check, fault, _group_of(fault, analysis))
            tally["tried"] += agreed is not None
            tally["agreed"] += bool(agreed)
            if agreed is False:
                tally["disagreed"].append(f"{fault['kind']} at {fault['location']}")
        agreements.append(tally)
    return agreements


def _group_of(fault: Prediction, analysis: Analysis) -> Names:
    fellows = (it for it in analysis["faults"] if fault["group"] and it["group"] == fault["group"])
    return {identity(it["kind"], it["location"]) for it in fellows}


def _try(rig: Rig, check: PredictionCheck, fault: Prediction, group: Names) -> bool | None:
    """None if the fault never became possible."""
    kind, location = fault["kind"], fault["location"]
    usual = _USUAL_TYPES.get(kind) or FaultRecipe(kind, kind, lambda _: [])
    sized = replace(usual, size=_size(rig, check, fault))
    if not check.from_start and not await_chance(rig, sized, location):
        return None
    truth = rig.insert(sized, location, ALLOWED_SLOW)
    rig.run(ALLOWED_SLOW)
    return check.holds(rig, truth, group)


def _size(rig: Rig, check: PredictionCheck, fault: Prediction) -> float | None:
    """The size whose effect is `factor` times that of the predicted one."""
    size = fault["from_start"] if check.from_start else fault["learnt"]
    if size is None:
        return None
    if fault["kind"] == "converter_efficiency":
        grid = rig.plant.grid
        converter = grid.supplies.index[fault["location"]]
        healthy = float(grid.drawn[converter] / grid.output[converter]) if grid.output[converter] else 1.0
        return min(1 / (healthy + check.factor * (1 / size - healthy)), 0.999)
    return size / check.factor if fault["kind"] == "high_impedance_short" else size * check.factor
