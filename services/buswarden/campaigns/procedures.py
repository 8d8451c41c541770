"""What is done to the plant in one trial. Each returns what its result holds beside the scores."""

from typing import Any

from buswarden.campaigns.catalogue import SEQUENCE, FaultRecipe
from buswarden.campaigns.rig import Rig
from buswarden.campaigns.scoring import false_faults, first_right

Notes = dict[str, Any]

WARM_UP = 60.0
ALLOWED, ALLOWED_ALONE, ALLOWED_SLOW, TO_CLEAR = 15.0, 30.0, 60.0, 30.0
_TO_CLEAR_BURSTS = 360.0
"""A fault that comes and goes is known to be gone only once it has stayed away for minutes."""
LONGEST_SEQUENCE = 100
_LONGEST_WAIT, _SLOPE_SETTLES = 600, 30.0
_CHANGES, _MOST_STANDING, _LONGEST_PAUSE = 40, 5, 10.0
_NEVER_POSSIBLE: Notes = {"skipped": "the plant's state never made the fault possible"}


def insert_and_remove(rig: Rig, fault: FaultRecipe, location: str, allowed: float) -> Notes:
    if not await_chance(rig, fault, location):
        return _NEVER_POSSIBLE
    rig.insert(fault, location, allowed)
    rig.run(allowed)
    _repair_everything(rig, _TO_CLEAR_BURSTS if fault.cycle else TO_CLEAR)
    return {}


def drift(rig: Rig, fault: FaultRecipe, location: str, allowed: float) -> Notes:
    """The last word on the fault, and so on its slope, is taken half a minute after it became right."""
    if not await_chance(rig, fault, location):
        return _NEVER_POSSIBLE
    truth = rig.insert(fault, location, allowed)
    while not (found := first_right(rig.events, truth)) and rig.plant.time < truth.deadline:
        rig.run(1.0)
    if found:
        truth.deadline = found["time"] + _SLOPE_SETTLES * rig.pace
        rig.run_until(truth.deadline)
    _repair_everything(rig)
    return {}


def until_right(rig: Rig, fault: FaultRecipe, location: str, allowed: float) -> Notes:
    """A slow state takes as long to show a repair as the fault, so the trial ends with the verdict."""
    if not await_chance(rig, fault, location):
        return _NEVER_POSSIBLE
    truth = rig.insert(fault, location, allowed)
    while not first_right(rig.events, truth) and rig.plant.time < truth.deadline:
        rig.run(1.0)
    return {}


def markov(rig: Rig, notes: Notes) -> None:
    """Keeps `notes` up to date, so that they hold even after a crash.

    Up to the first masked draw, a sequence that leaves such faults out and one that counts them as misses
    are the same, so one run gives both figures.
    """
    notes |= {"in_a_row": 0, "in_a_row_counting_masked": 0, "ended_by": "crash"}
    rig.run(WARM_UP)
    any_masked, ended_by = False, "cap"
    while notes["in_a_row"] < LONGEST_SEQUENCE:
        rig.go_between_frames()
        drawn, masked = _draw_unmasked(rig)
        any_masked |= masked
        if drawn is None:
            ended_by = "no fault left"
            break
        truth = rig.insert(*drawn, ALLOWED)
        rig.run(ALLOWED)
        missed = first_right(rig.events, truth) is None
        if missed or false_faults(rig.events, rig.truths):
            ended_by = "miss" if missed else "false fault"
            break
        notes["in_a_row"] += 1
        notes["in_a_row_counting_masked"] += not any_masked
    notes["ended_by"] = ended_by


def pair(rig: Rig, notes: Notes) -> None:
    rig.run(WARM_UP)
    second = rig.plant.time
    for offset in sorted(rig.random.uniform(1e-3, 1 - 1e-3, 2).tolist()):
        rig.go_to(second + offset)
        if (drawn := _draw(rig, _possible(rig))) is None:
            notes |= _NEVER_POSSIBLE
            return
        rig.insert(*drawn, ALLOWED)
    notes["masked"] = any(rig.is_masked(truth.kind, truth.location) for truth in rig.truths)
    rig.run(ALLOWED)


def come_and_go(rig: Rig, notes: Notes) -> None:
    """The more faults stand, the likelier the next change is a repair."""
    rig.run(WARM_UP)
    for _ in range(_CHANGES):
        rig.run(rig.random.uniform(0, _LONGEST_PAUSE))
        rig.go_between_frames()
        # An overload trip would come straight back if it were repaired without its cause.
        standing = [truth for truth in rig.standing if truth.drawn]
        visible = [truth for truth in standing if not rig.is_masked(truth.kind, truth.location)]
        if visible and rig.random.random() < len(standing) / _MOST_STANDING:
            rig.remove([visible[rig.random.integers(len(visible))]], TO_CLEAR)
            rig.run(TO_CLEAR)
        elif drawn := _draw_unmasked(rig)[0]:
            rig.insert(*drawn, ALLOWED)
            rig.run(ALLOWED)
    _repair_everything(rig)


def await_chance(rig: Rig, fault: FaultRecipe, location: str) -> bool:
    """Healthy switching may have made the fault impossible for a while."""
    rig.run(WARM_UP)
    for _ in range(_LONGEST_WAIT):
        rig.go_between_frames()
        if fault.possible(rig.plant, rig.places, location):
            return True
        rig.run(1.0)
    return False


def _repair_everything(rig: Rig, allowed: float = TO_CLEAR) -> None:
    rig.go_between_frames()
    rig.remove(rig.standing, allowed)
    rig.run(allowed)


def _possible(rig: Rig) -> dict[FaultRecipe, list[str]]:
    return {fault: found for fault in SEQUENCE if (found := fault.locations(rig.plant, rig.places))}


def _draw(rig: Rig, possible: dict[FaultRecipe, list[str]]) -> tuple[FaultRecipe, str] | None:
    """A type evenly, then a place evenly."""
    if not possible:
        return None
    fault = list(possible)[rig.random.integers(len(possible))]
    return fault, possible[fault][rig.random.integers(len(possible[fault]))]


def _draw_unmasked(rig: Rig) -> tuple[tuple[FaultRecipe, str] | None, bool]:
    """Also whether a fault inside a stale unit came up first."""
    possible, masked = _possible(rig), False
    if all(rig.is_masked(fault.kind, at) for fault, found in possible.items() for at in found):
        return None, bool(possible)
    while (drawn := _draw(rig, possible)) and rig.is_masked(drawn[0].kind, drawn[1]):
        masked = True
    return drawn, masked
