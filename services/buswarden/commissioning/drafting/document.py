"""From nodes and runs to the units, ports and connections of a topology file."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from buswarden.commissioning.drafting.currents import GAIN_ERROR, Branch, closed
from buswarden.commissioning.drafting.meters import Meter
from buswarden.commissioning.drafting.naming import role_of
from buswarden.commissioning.drafting.parts import MARGIN, Json, Parts
from buswarden.commissioning.drafting.voltages import ONE_LEVEL, Drop, Node, Voltages
from buswarden.commissioning.drafting.wiring import Run
from buswarden.commissioning.rounding import rounded

_LEAST_GAIN, _POWER_GAIN = 0.005, 0.03


class UnitWriter:
    def __init__(self, parts: Parts, nodes: Sequence[Node], runs: Sequence[Run], voltages: Voltages) -> None:
        self._parts, self._runs, self._voltages = parts, runs, voltages
        self._ends: list[tuple[Branch, Node, int, Json]] = []
        self._drops = {run.branch: _drops(run, voltages) for run in runs}
        self._gain = _voltage_gain(nodes, runs, self._drops, voltages)
        self._units = {node: self._unit(node) for node in nodes if not self._is_bare_load(node)}
        for run in runs:
            self._connect(run)
        for node in self._units:
            self._finish(node)

    def place_wattmeter(self, meter: Meter) -> None:
        """At the port whose voltage times its current it follows, if there is one."""
        fits = []
        for branch, node, way, port in self._ends:
            if node.voltmeters and branch.moves and "P" not in port["sensors"]:
                watts = way * branch.means * self._voltages.level(node)
                for sign in (1, -1):
                    rest = sign * meter.means - watts
                    near = np.nanmean(rest**2) < meter.scatter**2 + _POWER_GAIN**2 * np.nanmean(watts**2)
                    if near and np.nanstd(rest) < np.nanstd(watts) / 3:
                        fits.append((np.nanmean(rest**2), sign, branch, port))
        if fits:
            _, sign, branch, port = min(fits, key=lambda fit: fit[0])
            port["sensors"]["P"] = self._parts.sensor(meter, sign, offset=2 * meter.scatter, gain=_POWER_GAIN)
            self._parts.findings.append(f"power: {meter.name} goes with {next(iter(branch.signs)).name}")

    def _is_bare_load(self, node: Node) -> bool:
        """With no meter of its own, it is hung on the port that feeds it."""
        own = [run for run in self._runs if node in run.nodes]
        if node.voltmeters or node.balanced or len(own) != 1 or node is not own[0].nodes[-1]:
            return False
        return len(own[0].branch.signs) == 1 and not own[0].branch.reverses()

    def _unit(self, node: Node) -> Json:
        own = [run for run in self._runs if node in run.nodes]
        kind, why = "switchgear", "one node"
        if is_end := len(own) == 1 and node in (own[0].nodes[0], own[0].nodes[-1]):
            gives = node is own[0].nodes[0]
            stores = any(
                role_of(meter.part) == "battery" for meter in (*node.voltmeters, *own[0].branch.signs)
            )
            kind = (
                "battery" if own[0].branch.reverses() or (gives and stores) else "source" if gives else "load"
            )
            why = f"a {kind}, from its current and its name"
        elif node.balanced:
            why = "a bus whose currents add up"
        elif len(own) == 1:
            why = "a point on a line"
        meters = [*node.voltmeters, *(own[0].branch.signs if is_end else ())]
        stems = Counter(meter.stem for meter in meters if meter.stem)
        named = stems and (is_end or len(stems) == 1)
        unit = self._parts.unit(stems.most_common(1)[0][0] if named else (), kind, why)
        if node.voltmeters:
            unit["nominal_voltage"] = rounded(float(np.quantile(node.voltmeters[0].frames, 0.75)))
        return unit

    def _port(self, node: Node, prefix: str) -> tuple[str, Json]:
        return self._parts.port(self._units[node], prefix)

    def _connect(self, run: Run) -> None:
        ends: list[tuple[Node, int, Json]] = []
        for (first, second), drop in zip(pairwise(run.nodes), self._drops[run.branch], strict=True):
            start, out = self._port(first, "OUT")
            ends.append((first, 1, out))
            if second not in self._units:
                out["load"] = {}
                break
            end, inlet = self._port(second, "IN")
            ends.append((second, -1, inlet))
            self._parts.line(start, end, (drop.ohms, drop.sigma) if drop else None)
        if flag := closed(run.branch):
            usual = "closed" if np.abs(flag.frames).mean() >= 0.5 else "open"
            ends[0][2].update(switch=usual, sensors={q: meter.name for q, meter in run.branch.flags.items()})
            self._parts.placed.update(run.branch.flags.values())
            for meter in run.nodes[0].voltmeters:
                if self._voltages.behind.get(meter) is run.branch and "VOUT" not in ends[0][2]["sensors"]:
                    ends[0][2]["sensors"]["VOUT"] = self._parts.voltmeter(meter, self._gain[meter])
            self._parts.findings.append(f"switch: {flag.name} goes with {next(iter(run.branch.signs)).name}")
        self._place_ammeters(run.branch, ends)
        self._ends += [(run.branch, *end) for end in ends]

    def _place_ammeters(self, branch: Branch, ends: list[tuple[Node, int, Json]]) -> None:
        """Only names tell a line's ends apart. Failing them a bus has the meter, positive leaving it."""
        free = dict(branch.signs)
        while free:
            choices = [(meter, end) for meter in free for end in ends if "I" not in end[2]["sensors"]]
            meter, (_, way, port) = max(choices, key=lambda c: _suits(c[0], free[c[0]], *c[1][:2]))
            port["sensors"]["I"] = self._parts.sensor(
                meter, way * free.pop(meter), **_ammeter_errors(meter, branch)
            )
        if len(branch.signs) > 1:
            self._parts.findings.append(
                f"one current: {' = '.join(_signed(branch, meter) for meter in branch.signs)}"
            )

    def _finish(self, node: Node) -> None:
        unit = self._units[node]
        ports = list(unit["ports"].values())
        for meter in (meter for meter in node.voltmeters if meter not in self._parts.placed):
            free = [port for port in ports if not {"V", "VIN"} & port["sensors"].keys()]
            port = free[0] if free else self._port(node, "METER")[1]
            port["sensors"]["VIN" if "switch" in port else "V"] = self._parts.voltmeter(
                meter, self._gain[meter]
            )
        if len(node.voltmeters) > 1:
            self._parts.findings.append(f"one node: {', '.join(meter.name for meter in node.voltmeters)}")
        if node.balanced:
            sides = (
                " + ".join(
                    _signed(each, next(iter(each.signs))) for each, s in node.currents.items() if s == way
                )
                for way in (-1, 1)
            )
            self._parts.findings.append(f"current sum: {' = '.join(side or '0' for side in sides)}")
        elif _has_unmetered(node, self._runs):
            self._parts.rest(unit)


def _has_unmetered(node: Node, runs: Sequence[Run]) -> bool:
    return not node.balanced and sum(node in run.nodes for run in runs) != 1


def _ammeter_errors(meter: Meter, branch: Branch) -> Json:
    """Wide enough for what it read beside the branch's other meters, and through an open switch."""
    beside = np.abs(branch.signs[meter] * meter.means - branch.means) - GAIN_ERROR * np.abs(branch.means)
    idle = meter.frames[flag.frames == 0] if (flag := closed(branch)) else []
    seen = max(np.quantile(beside, 0.9), abs(np.median(idle)) if len(idle) else 0)
    return {"offset": max(2 * meter.scatter, MARGIN * seen), "gain": GAIN_ERROR}


def _suits(meter: Meter, sign: int, node: Node, way: int) -> tuple[bool, bool, bool]:
    named = bool(meter.stem) and any(meter.stem == other.stem for other in node.voltmeters)
    return named, node.balanced, sign * way > 0


def _drops(run: Run, voltages: Voltages) -> list[Drop | None]:
    """One for each line. Past nodes without a voltmeter, the last line takes the whole drop."""
    drops, last = [], run.nodes[0]
    for node in run.nodes[1:]:
        drops.append(voltages.drop(last, node, run.branch))
        last = node if node.voltmeters else last
    return drops


def _voltage_gain(
    nodes: Sequence[Node], runs: Sequence[Run], drops: dict[Branch, list[Drop | None]], voltages: Voltages
) -> dict[Meter, float]:
    """Wide enough for how far each voltmeter was from those it must equal, and its node from the next."""
    equal = DisjointSet(nodes)
    for run in runs:
        for (a, b), drop in zip(pairwise(run.nodes), drops[run.branch], strict=True):
            if drop is None:
                equal.merge(a, b)
    seen = [drop for each in drops.values() for drop in each if drop]
    gains = {}
    for node in (node for node in nodes if node.voltmeters):
        level = voltages.level(
            Node([meter for each in nodes if equal.connected(each, node) for meter in each.voltmeters])
        )
        beside = max((drop.mismatch for drop in seen if node in (drop.high, drop.low)), default=0)
        # Currents that no meter shows make drops inside the node, and may be larger another day.
        least = ONE_LEVEL / 2 if _has_unmetered(node, runs) else _LEAST_GAIN
        for meter in node.voltmeters:
            off = np.abs(voltages.level(Node([meter])) - level) / np.nanmean(level)
            gains[meter] = rounded(max(least, MARGIN * (np.nanquantile(off, 0.99) + beside / 2)), 2)
    return gains


def _signed(branch: Branch, meter: Meter) -> str:
    return meter.name if branch.signs[meter] > 0 else f"-({meter.name})"
