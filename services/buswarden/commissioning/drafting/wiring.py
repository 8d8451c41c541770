"""One network from the nodes that the voltages show and the sums that the currents show."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from buswarden.commissioning.drafting.currents import Branch, CurrentSum, closed
from buswarden.commissioning.drafting.fitting import correlation
from buswarden.commissioning.drafting.meters import Meter
from buswarden.commissioning.drafting.placing import Homes, buses_at, place_voltmeters
from buswarden.commissioning.drafting.voltages import Drop, Node, Voltages


@dataclass
class Run:
    """The nodes that a branch's current passes, in order."""

    branch: Branch
    nodes: list[Node]


def wire(
    voltages: Voltages, branches: Sequence[Branch], sums: Sequence[CurrentSum]
) -> tuple[list[Node], list[Run]]:
    clusters = voltages.nodes(voltages.voltmeters)
    homes = _place_sums(sums, clusters, voltages)
    along = place_voltmeters(homes, voltages)
    runs = [
        _from_buses(branch, homes, along[branch], voltages) for branch in branches if buses_at(branch, homes)
    ]
    taken = {meter for run in runs for node in run.nodes for meter in node.voltmeters}
    others = voltages.nodes(meter for meter in voltages.voltmeters if meter not in taken)
    unbalanced = [node for run in runs for node in (run.nodes[0], run.nodes[-1]) if not node.balanced]
    runs += _from_drops(
        [each for each in branches if not buses_at(each, homes)], unbalanced + others, voltages
    )
    for run in runs:
        while 2 * (len(run.nodes) - 1) < len(run.branch.signs):  # each ammeter needs a port
            run.nodes.insert(1, Node())
    wired = list(dict.fromkeys([*homes, *(node for run in runs for node in run.nodes)]))
    return _absorb_strays([node for node in others if node not in wired], wired, branches, voltages), runs


def _place_sums(sums: Sequence[CurrentSum], clusters: Sequence[Node], voltages: Voltages) -> Homes:
    """Turns each sum the way that its drops and its neighbours show, the surest first."""
    drops, left = voltages.drops(clusters), list(sums)
    homes: Homes = {}
    while left:
        turned = [({b: way * sign for b, sign in each.items()}, each) for each in left for way in (1, -1)]
        scored = [(*_support(currents, drops, homes), currents, each) for currents, each in turned]
        _, home, currents, each = max(scored, key=lambda entry: entry[0])
        left.remove(each)
        if not any(sign in buses_at(branch, homes) for branch, sign in currents.items()):
            home = home or _most_moved(currents, clusters, voltages)
            own = list(home.voltmeters) if home and home not in homes.values() else []
            homes[Node(own, currents, balanced=True)] = home
    return homes


def _support(currents: CurrentSum, drops: Sequence[Drop], homes: Homes) -> tuple[float, Node | None]:
    """How well a sum fits this way round, and where. All else equal, a bus has more loads than feeds."""
    score = 0.1 * sum(currents.values()) / len(currents)
    votes: dict[Node, float] = defaultdict(float)
    for branch, sign in currents.items():
        for node in dict.fromkeys(
            each.high if sign > 0 else each.low for each in drops if each.branch is branch
        ):
            votes[node] += 1 if node not in homes.values() else 0.4
        for way, bus in buses_at(branch, homes).items():
            score -= 3 * sign * way
            if home := homes[bus]:
                votes[home] += 0.3
    # A bus is apt to have a voltmeter on each port.
    votes = {node: count + 0.3 * np.log(len(node.voltmeters)) for node, count in votes.items()}
    best = max(votes, key=votes.__getitem__, default=None)
    return score + (votes[best] if best else 0), best


def _most_moved(currents: CurrentSum, nodes: Sequence[Node], voltages: Voltages) -> Node | None:
    """With no drop to go by: the node that sags most clearly under the bus's load, or else the only one."""
    load = np.sum([branch.means * (sign > 0) for branch, sign in currents.items()], axis=0)
    sags = {}
    for node in nodes:
        live = np.isfinite(level := voltages.level(node))
        sags[node] = -correlation(level[live], load[live]) * np.sqrt(live.sum())
    best = max(sags, key=sags.__getitem__, default=None)
    return best if best and sags[best] > 4 else nodes[0] if len(nodes) == 1 else None


def _from_buses(branch: Branch, homes: Homes, voltmeters: Sequence[Meter], voltages: Voltages) -> Run:
    def rise(node: Node) -> float:
        live = np.isfinite(level := voltages.level(node))
        return float(np.cov(level[live], branch.means[live])[0, 1])

    ends, between = buses_at(branch, homes), sorted(voltages.nodes(voltmeters), key=rise, reverse=True)
    for sign, at in ((1, 0), (-1, -1)):  # of many voltmeters, one will stray from its bus by chance
        if len(between) > 2 - len(ends) and sign in ends and voltages.alike(between[at], ends[sign]):
            ends[sign].voltmeters += between.pop(at).voltmeters
    between = between or [Node()] * (2 - len(ends))
    return Run(branch, [*filter(None, [ends.get(1)]), *between, *filter(None, [ends.get(-1)])])


def _from_drops(branches: Sequence[Branch], nodes: Sequence[Node], voltages: Voltages) -> list[Run]:
    """Lines between nodes with unmetered currents. No loop is closed: like currents would fake some."""
    runs = {branch: Run(branch, []) for branch in branches}
    joined = DisjointSet(nodes)
    for drop in voltages.drops(nodes) * 2:  # a drop may fit only once the one between has been placed
        run, faint = (
            runs.get(drop.branch),
            drop.ohms * drop.branch.means.std() < drop.high.voltmeters[0].scatter,
        )
        if not run or joined.connected(drop.high, drop.low) or (faint and len(drop.branch.signs) == 1):
            continue
        if not run.nodes or drop.high is run.nodes[-1]:
            run.nodes[-1:] = [drop.high, drop.low]
        elif drop.low is run.nodes[0]:
            run.nodes.insert(0, drop.high)
        else:
            continue
        joined.merge(drop.high, drop.low)
    paired = [
        Run(run.branch, [Node(), Node()])
        for run in runs.values()
        if not run.nodes and len(run.branch.signs) > 1
    ]
    return [run for run in runs.values() if run.nodes] + paired


def _absorb_strays(
    strays: Sequence[Node], wired: Sequence[Node], branches: Sequence[Branch], voltages: Voltages
) -> list[Node]:
    """A node that no metered line reaches joins one that it follows, across a line too short to matter."""
    kept = list(wired)
    for node in sorted(strays, key=lambda node: -len(node.voltmeters)):
        near = {other: voltages.follows(node, other) for other in kept if other.voltmeters}
        if (best := min(near, key=near.__getitem__, default=None)) and near[best] < np.inf:
            best.voltmeters += node.voltmeters
        else:
            kept.append(node)
    # Cells that each have a switch agree only for as long as those are worked alike.
    switched = {
        meter.stem
        for branch in branches
        if (flag := closed(branch)) and not flag.frames.all()
        for meter in branch.signs
    }
    for node in kept[len(wired) :]:
        node.voltmeters = [meter for meter in node.voltmeters if not meter.stem or meter.stem not in switched]
    return [node for node in kept if node in wired or len(node.voltmeters) > 1]
