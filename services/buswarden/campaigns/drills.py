"""Carrying out on the plant whatever switching is advised, one fault at a time."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, TypedDict
from zlib import crc32

from buswarden.campaigns import catalogue
from buswarden.campaigns.places import Places
from buswarden.messages.events import Fault
from buswarden.messages.operating import Impact
from buswarden.operations.assessor import Assessor
from buswarden.operations.probes.engine import ProbingEngine
from buswarden.plant.activity import Activity
from buswarden.plant.plant import Plant
from buswarden.topology import Topology

HARMS: tuple[tuple[Literal["trips", "lost_unannounced", "not_fed"], str], ...] = (
    ("trips", "trips"),
    ("lost_unannounced", "loads lost unannounced"),
    ("not_fed", "loads promised and not fed"),
)
"""Each a field of a result, and its name in a table."""
_LIGHTS = {"sunlight": 1.0, "eclipse": 0.0}
_WARM_UP_FRAMES, _DIAGNOSIS_FRAMES, _STEP_FRAMES, _LAST_FRAMES = 12, 12, 4, 15
_EARLIER_LOAD_STEPS = 100
_MOST_PLANS = 4
# A sensor's fault can bring advice only by being taken for another, and the biases of `single` try that.
_TYPES = [
    *catalogue.SINGLE,
    *(it for it in (*catalogue.LOAD_SWITCHES, *catalogue.OTHER) if not it.kind.startswith("sensor_")),
]


class Drill(NamedTuple):
    light: str
    type: str
    location: str

    def __str__(self) -> str:
        return f"{self.type} at {self.location} in {self.light}"


class DrillResult(TypedDict):
    drill: str
    light: str
    plans: list[Impact]
    """Each was carried out."""
    refusals: list[str]
    """Those that stood at the end, if there was no plan."""
    trips: list[str]
    lost_unannounced: list[str]
    """Loads that lost power, after any step, without being listed as shed."""
    not_fed: list[str]
    """Loads that a plan promised to feed, and did not."""


def drills(topology: Topology) -> Iterator[Drill]:
    """Every fault that is possible in either light."""
    places = Places(topology)
    for light, share in _LIGHTS.items():
        plant = Plant(topology)
        plant.set_sun(share, ramp=0)
        yield from (Drill(light, it.name, at) for it in _TYPES for at in it.locations(plant, places))


def run_drill(topology: Topology, seed: int, drill: Drill) -> DrillResult:
    """Real diagnosis sees the fault. An operator then follows each plan to its end, and reads the next."""
    seed = crc32(f"{seed} {drill}".encode())
    plant, engine, assessor = Plant(topology, seed=seed), ProbingEngine(topology), Assessor(topology)
    # Loads stand wherever earlier steps left them, and then hold still: what trips is the plan's doing.
    Activity(plant, seed=seed, load_steps=1e-3, switching=None, orbit=None).advance(
        _EARLIER_LOAD_STEPS * 1e-3
    )
    plant.advance(topology.period - plant.time % topology.period)
    plant.set_sun(_LIGHTS[drill.light], ramp=0)

    def watch(frames: int) -> set[str]:
        """Returns the loads that were without power in any of the frames."""
        dark = _unpowered(plant)
        for _ in range(frames):
            plant.advance(topology.period)
            engine.step_array(*plant.sample())
            dark |= _unpowered(plant)
        return dark

    watch(_WARM_UP_FRAMES)
    catalogue.TYPES[drill.type].inject(plant, Places(topology), drill.location)
    watch(_DIAGNOSIS_FRAMES)

    result = DrillResult(
        drill=str(drill), light=drill.light, plans=[], refusals=[], trips=[], lost_unannounced=[], not_fed=[]
    )
    for _ in range(_MOST_PLANS):
        state = engine.state()
        impacts = [
            impact
            for faults in _rankings(engine.faults(), alternatives=not result["plans"])
            for impact in assessor.assess(state, faults)["impacts"].values()
        ]
        if (plan := next((impact for impact in impacts if impact["steps"]), None)) is None:
            if not result["plans"]:
                result["refusals"] = [impact["refusal"] for impact in impacts if impact["refusal"]]
            break
        tripped, excused, dark = set(plant.truth.tripped), _unpowered(plant).union(plan["shed"]), set[str]()
        for step in plan["steps"]:
            plant.command(step["target"], step["action"])
            dark |= watch(_STEP_FRAMES)
        dark |= watch(_LAST_FRAMES)
        promised = {*plan["lost"], *plan["at_risk"]}.difference(plan["stranded"])
        result["plans"].append(plan)
        result["trips"] += sorted(set(plant.truth.tripped) - tripped)
        result["lost_unannounced"] += sorted(dark - excused)
        result["not_fed"] += sorted(promised & _unpowered(plant))
    return result


def tally(results: Sequence[DrillResult]) -> dict[str, int]:
    plans = [plan for result in results for plan in result["plans"]]
    return {
        "faults": len(results),
        "plans": len(plans),
        "plans that shed": sum(bool(plan["shed"]) for plan in plans),
        "refusals": sum(len(result["refusals"]) for result in results),
        **{label: sum(len(result[key]) for result in results) for key, label in HARMS},
    }


def _rankings(faults: list[Fault], *, alternatives: bool) -> Iterator[list[Fault]]:
    """Advice is for the leading explanation. Noise decides which of two look-alikes leads, so try each."""
    yield faults
    for index, fault in enumerate(faults if alternatives else ()):
        for other in fault["alternatives"]:
            swapped = fault.copy()
            swapped["kind"], swapped["location"], swapped["size"] = other["kind"], other["location"], None
            yield [*faults[:index], swapped, *faults[index + 1 :]]


def _unpowered(plant: Plant) -> set[str]:
    return {load for load, powered in plant.truth.powered.items() if not powered}
