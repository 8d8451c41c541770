"""Looks at the solar sources every few seconds, each beside its group."""

from collections import defaultdict
from math import isnan
from typing import NamedTuple

import numpy as np

from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.estimation.slow.panel import Panel, PanelReading, Reference, Shortfall
from buswarden.diagnosis.estimation.slow.terminals import Terminals
from buswarden.diagnosis.estimation.storage import Acceptance, Storage
from buswarden.equipment.source import FULL_SUN, light_gauge
from buswarden.network.arrays import indices, product, sparse_from_dicts
from buswarden.network.network import Network

_GIVING_SIGMAS = 4.0
_HELD_SHARE, _RAISED_SHARE = 0.98, 1.05
"""A regulator so near its set point has power to spare. So has a panel so far above its usual voltage."""
_DAYLIGHT_SHARE = 0.15


class _Member(NamedTuple):
    panel: Panel
    at: int
    terminals: Terminals
    gauge: int | None
    switchable: int
    nodes: list[int]
    """Its own, and those of the units at the far ends of its lines."""


class SolarWatch:
    def __init__(self, network: Network, panels: list[Panel]) -> None:
        circuit, units = network.circuit, [panel.unit for panel in panels]
        self._panels, self._groups = panels, defaultdict[tuple[str | None, str], list[_Member]](list)
        for at, (panel, unit) in enumerate(zip(panels, units, strict=True)):
            ports, gauge = circuit.outputs_of(unit), light_gauge(network.topology, unit)
            lines = [circuit.line_at[port.place] for port in ports if port.place in circuit.line_at]
            nodes = [
                ports[0].bus,
                *(end.bus for it in lines for end in (it.first, it.second) if end.unit is not unit),
            ]
            member = _Member(
                panel, at, Terminals(network, unit), gauge, circuit.switchable_index[unit.id], nodes
            )
            self._groups[unit.group_name, "" if unit.group_name else unit.id].append(member)
        members = sorted((it for group in self._groups.values() for it in group), key=lambda it: it.at)
        self._nodes = indices(it.nodes[0] for it in members)
        self._given = sparse_from_dicts([circuit.given_by(unit) for unit in units], circuit.variable_count)
        self._least = np.array(
            [it.terminals.ammeter.offset + _GIVING_SIGMAS * it.terminals.ammeter.noise for it in members]
        )
        self._droop = np.array([unit.droop for unit in units])
        self._set_point = np.array(
            [abs(it.voltage) * _HELD_SHARE if it.voltage and it.droop else np.inf for it in units]
        )
        self._gauged = any(it.gauge is not None for it in members)
        self._storage, self._told = Storage(network), False

    def look(self, scan: Scan, seconds: float, known: set[str]) -> bool:
        """`known` names the sensors and units with a vetted fault. Returns whether any panel was judged."""
        if self._told:
            for panel in self._panels:
                panel.shortfall, panel.is_well = None, False
        volts, amperes = scan.state[self._nodes], product(self._given, scan.state)
        held, giving = volts + self._droop * amperes >= self._set_point, amperes > self._least
        # In the dark, or with every regulator at its set point, there is nothing to compare.
        self._told = bool(known or self._gauged or (giving.any() and not held.all()))
        if not self._told:
            return False
        acceptances = self._storage.acceptances(scan)
        table = list(zip(volts.tolist(), amperes.tolist(), self._least.tolist(), held.tolist(), strict=True))
        for group in self._groups.values():
            seen = [
                (it, _reading(it, *table[it.at], acceptances.get(scan.circuit.system[it.nodes[0]])))
                for it in group
                if not isnan(sum(table[it.at])) and _is_in_service(scan, it)
            ]
            _compare(scan, seen, seconds, known)
            for it, now in seen:
                it.panel.is_well |= table[it.at][3] and now.watts > now.least
        return True


def _is_in_service(scan: Scan, member: _Member) -> bool:
    label, (own, *far) = scan.config.believed.islands.label, member.nodes
    joined = not far or any(label[node] == label[own] for node in far)
    trusted = scan.suspect_rows.isdisjoint(member.terminals.rows)
    return bool(joined and trusted and scan.config.premises.enabled[member.switchable])


def _reading(
    member: _Member, volts: float, amperes: float, least: float, held: bool, acceptance: Acceptance | None
) -> PanelReading:
    unit, past = member.panel.unit, member.panel.past
    usual = past.volts or abs(unit.voltage or volts)
    if unit.voltage and unit.droop:
        curtailed, surely = held, True
    elif acceptance is None:
        follows_load = len(member.nodes) > 1 and volts >= _HELD_SHARE * abs(unit.voltage or 0.0)
        curtailed, surely = volts > _RAISED_SHARE * usual, not follows_load
    else:
        curtailed, surely = acceptance is Acceptance.FULL, acceptance is Acceptance.BULK
    return PanelReading(volts, volts * amperes, least * max(volts, usual, 1e-9), curtailed, surely)


def _compare(scan: Scan, seen: list[tuple[_Member, PanelReading]], seconds: float, known: set[str]) -> None:
    givers = [(it, now) for it, now in seen if now.watts > now.least]
    turns = [it.panel.takes_turn(now) for it, now in seen]
    levels = sorted(
        (now.watts / (it.panel.unit.power or 1.0), it.at, it.panel.unit.plane, now.curtailed)
        for it, now in givers
        if it.panel.unit.id not in known
    )
    strong = {it.at for it, now in givers if now.watts > it.panel.past.record / 4}
    best = max((now for _, now in givers), key=lambda now: now.volts, default=None)
    for (member, now), own_turn in zip(seen, turns, strict=True):
        panel = member.panel
        if (
            reference := _by_light(scan, member, known)
            if member.gauge is not None
            else _by_group(member, levels)
        ):
            panel.follow(now, reference)
        if best is None or (best is now and len(givers) == 1):
            continue
        alone = len(strong - {member.at}) == len(seen) - 1 > 1
        panel.wait(now, best, sum(turns) - own_turn, seconds, alone=alone)
        lit = best.volts > abs(panel.unit.voltage or scan.circuit.nominal[member.nodes[0]]) / 2
        if lit and panel.is_dead_by_voltage(now, best):
            panel.shortfall = Shortfall("voltage", 0.0, 0.0)
    # When the attitude or the spin changes, several faces lose the sun together.
    behind = [it.panel for it, _ in seen if it.panel.shortfall and it.panel.shortfall.basis == "step"]
    if len(behind) > 1 and known.isdisjoint(it.unit.id for it in behind):
        for panel in behind:
            panel.shortfall = None
            panel.lose_step()
    late = [it.panel for it, _ in seen if it.panel.overdue(ratio=2.0) and it.panel.unit.id not in known]
    for member, _ in seen:
        panel = member.panel
        if (late == [panel] or panel.unit.id in known) and givers and not panel.shortfall:
            panel.shortfall = panel.overdue()
        by_turns = member.gauge is None and not panel.unit.plane and not panel.keeps_step
        panel.is_well = not panel.shortfall and (panel.is_well or (by_turns and panel.past.in_turn))


def _by_light(scan: Scan, member: _Member, known: set[str]) -> Reference | None:
    assert member.gauge is not None
    light, power = scan.sampled.samples.item(member.gauge) / FULL_SUN, member.panel.unit.power
    sound = scan.network.topology.channels[member.gauge].name not in known
    return Reference("light", light, power, exact=True) if sound and light > _DAYLIGHT_SHARE else None


def _by_group(member: _Member, levels: list[tuple[float, int, str | None, bool]]) -> Reference | None:
    """The middle one of the others that give, or the lower of the middle two."""
    unit = member.panel.unit
    others = [it for it in levels if it[1] != member.at]
    alike = [it for it in others if unit.plane and it[2] == unit.plane]
    if not (others := alike if unit.plane else others):
        return None
    level, _, _, curtailed = others[(len(others) - 1) // 2]
    return Reference(
        "plane" if alike else "step", level, (unit.power or 1.0) if alike else None, not curtailed
    )
