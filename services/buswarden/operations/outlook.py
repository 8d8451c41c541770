"""What the present switch positions and faults mean for the loads."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from buswarden.messages.events import Step
from buswarden.messages.operating import Exposure, Impact
from buswarden.operations.advice import Adviser, NoSafePlanError, SwitchingPlan
from buswarden.operations.forecast import Forecast
from buswarden.operations.graph import FeedGraph, Lineup, changed
from buswarden.operations.impairment import Impairment, Surveyor
from buswarden.operations.paths import fed_loads, lifelines, reached
from buswarden.operations.readings import Loading
from buswarden.operations.reserves import supply_areas
from buswarden.operations.switching import Switcher

_MOST_EXPOSURES = 20

Cause = tuple[str, str]
"""A kind and a location."""


class Situation(NamedTuple):
    """All that an outlook depends on, beside the loading."""

    closed: tuple[bool, ...]
    tripped: tuple[bool, ...]
    disabled: frozenset[str]
    dark: frozenset[str]
    faults: tuple[tuple[str, tuple[Cause, ...]], ...]
    """Each fault's id, with its leading cause and then its alternatives."""
    critical: frozenset[str]


class Outlook:
    def __init__(self, graph: FeedGraph, situation: Situation, loading: Loading) -> None:
        self._graph, self.situation, self.loading = graph, situation, loading
        closed, tripped = np.array(situation.closed, dtype=bool), np.array(situation.tripped, dtype=bool)
        self._whole = whole = np.ones(graph.size, dtype=bool)
        disabled, dark = (
            {graph.regulators[name] for name in names} for names in (situation.disabled, situation.dark)
        )
        switched = Lineup(closed, changed(whole, disabled | dark, False))

        surveyor = Surveyor(graph, switched, tripped)
        causes = {
            name: [surveyor.impairment(*cause, critical=name in situation.critical) for cause in each]
            for name, each in situation.faults
        }
        self._impairments = {name: each[0] for name, each in causes.items() if each[0]}
        total = Impairment.total(self._impairments.values())
        feared = [impairment for each in causes.values() for impairment in each]
        # A trip counts from its first frame, before any fault accounts for it.
        unclaimed = set(np.flatnonzero(tripped).tolist()) - total.opened
        feared += [surveyor.impairment("short_circuit", graph.switches[index].place) for index in unclaimed]
        self._now = now = total.done_to(switched)
        self._switcher = Switcher(graph, now, Impairment.total(feared), situation.disabled)
        failed = total.dead.intersection(graph.regulators.values()) - disabled
        self._forecast = Forecast(graph, now, failed, loading)

        # Two views of the system with no fault: as it is switched, and with its normal feeds closed too.
        # The second keeps a load on the list while operators are halfway through feeding it again.
        ailing = total.dead | {
            core for name, core in graph.regulators.items() if graph.bars.get(name) in total.dead
        }
        mended = Lineup(changed(closed, total.opened, True), changed(switched.working, ailing, True))
        self._intended = Lineup(
            mended.closed | changed(graph.normal, graph.load_switches.values(), False),
            changed(whole, dark - ailing - disabled, False),
        )
        self.fed = fed_loads(graph, now)
        self._cut = [
            (world, fed_loads(graph, world) - fed_loads(graph, total.done_to(world)) - self.fed)
            for world in (mended, self._intended)
        ]
        self.lost = self._in_order(fed_loads(graph, Lineup(self._intended.closed, whole)) - self.fed)
        """Loads that are switched on and not fed, whether or not a fault accounts for it."""
        live = reached(graph, now)
        self.energised = {name for name, each in self._impairments.items() if live[list(each.unsafe)].any()}
        """The faults through which current still flows to ground."""
        opened = graph.normal & ~now.closed & ~tripped
        self._off = {
            load: switch
            for load, switch in graph.load_switches.items()
            if opened[switch] and switch not in total.opened and load not in self.lost
        }
        self.impacts = {name: self._impact(name) for name in self._impairments}
        held_off = {load for impact in self.impacts.values() for load in impact["held_off"]}
        self.lost = self._in_order({*self.lost, *held_off})
        self.switched_off = self._in_order(self._off.keys() - held_off)
        self.exposures = self._exposures()
        self.supply_areas = supply_areas(graph, now)

    def _impact(self, name: str) -> Impact:
        graph, impairment, lost = self._graph, self._impairments[name], set[str]()
        others = Impairment.total(each for other, each in self._impairments.items() if other != name)
        for world, cut in self._cut:
            if cut and (impairment.dead or impairment.opened):
                # It is enough by itself to cut the load off, or mending it alone would feed the load.
                lost |= cut - fed_loads(graph, impairment.done_to(world))
                lost |= cut & fed_loads(graph, others.done_to(world))
        at_risk = self.fed - fed_loads(graph, self._now.without(impairment.weak))
        # A leak is worth a load. A part that is merely worn is not, and may stay while nothing hangs on it.
        leaking = bool(impairment.weak & impairment.unsafe)
        adviser = Adviser(graph, self._now, self._switcher, self._forecast, lost, impairment.weak)
        at_risk |= adviser.stranded - lost if leaking else set()
        plan, refusal = SwitchingPlan([], set(), self.fed - adviser.stranded, []), None
        if at_risk and not impairment.unfit:
            refusal = "the fault does not call for isolation"
        elif lost or at_risk or (leaking and name in self.energised):
            try:
                plan = adviser.plan(may_shed=leaking)
            except NoSafePlanError as reason:
                refusal = str(reason)
        if plan.shed and len(dict(self.situation.faults)[name]) > 1:
            plan.cautions.append(
                "The diagnosis has alternatives: rule them out before shedding, if time allows"
            )
        return Impact(
            lost=self._in_order(lost | impairment.failed_loads),
            at_risk=self._in_order(at_risk),
            steps=plan.steps,
            stranded=self._in_order((lost | at_risk) - plan.fed),
            cautions=plan.cautions,
            shed=self._in_order(plan.shed),
            held_off=self._in_order({load for load in self._off if self._holds_off(impairment, load)}),
            refusal=refusal and f"No switching is advised: {refusal}",
        )

    def _holds_off(self, impairment: Impairment, load: str) -> bool:
        """Whether, switched on, it would have no sound feed, or overload what has taken the fault's place."""
        graph, faulty = self._graph, impairment.dead | impairment.unsafe | impairment.unfit
        if not (faulty or impairment.opened):
            return False
        steps = [Step(target=graph.switches[self._off[load]].place, action="close")]
        if load in fed_loads(graph, graph.after(self._now, steps).without(faulty)):
            return bool(self._forecast.overloads(steps))
        # It has no feed. That is this fault's doing if, as designed, it would have none without the part.
        return load not in fed_loads(
            graph, impairment.done_to(graph.after(self._intended, steps)).without(faulty)
        )

    def _exposures(self) -> list[Exposure]:
        """Single failures that would drop a load now and would not in the system as designed."""
        graph = self._graph
        design = Lineup(graph.normal | graph.operated | self._now.closed, self._whole)
        at_best = lifelines(graph, self._switcher.at_best)
        dropped: dict[int, set[str]] = defaultdict(set)
        for present, designed in (
            (lifelines(graph, self._now), lifelines(graph, self._intended)),
            (at_best, lifelines(graph, design)),
        ):
            for load in self.fed & present.keys():
                for part in present[load] - designed.get(load, frozenset()):
                    dropped[part].add(load)
        found = [
            Exposure(
                part=graph.part_names[part],
                loads=sorted(loads),
                recoverable=not any(part in at_best.get(load, (part,)) for load in loads),
            )
            for part, loads in dropped.items()
        ]
        found.sort(
            key=lambda each: (
                each["recoverable"],
                -len(each["loads"]),
                each["part"] in graph.lines,
                each["part"],
            )
        )
        return found[:_MOST_EXPOSURES]

    def _in_order(self, loads: set[str]) -> list[str]:
        return sorted(loads, key=lambda load: (self._graph.loads[load], load))
