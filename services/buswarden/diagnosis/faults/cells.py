"""Series cells: one stands apart from the others or has more resistance, or their voltmeters are wrong."""

from collections import deque
from collections.abc import Iterator, Mapping
from math import hypot, inf, isnan, nan

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.estimation.slow.cells import CellStates
from buswarden.diagnosis.estimation.slow.terminals import Terminals
from buswarden.diagnosis.faults.base import Check, FaultSignature, FaultType
from buswarden.diagnosis.findings import (
    Assessment,
    Explanation,
    Finding,
    OpenFaults,
    Patience,
    figure,
    observed,
)
from buswarden.diagnosis.timebase import Timebase
from buswarden.messages.events import FaultKind
from buswarden.network.arrays import Floats, indices, median
from buswarden.network.network import Network
from buswarden.suggestions import some
from buswarden.topology.channels import CELL, Channel
from buswarden.topology.parts import Unit

_CHECK = "cells"
_APART_SHARE = 0.02
"""Of a cell's voltage, beyond what the voltmeters allow. A balancer keeps cells much closer."""
_CLEARED_SHARE = 0.7


class CellFault(FaultType):
    kinds = ("cell_imbalance", "cell_resistance")

    def check(self, network: Network, timebase: Timebase) -> Check | None:
        units = [unit for unit in network.topology.units if unit.ports and (unit.cells or unit.cell_extremes)]
        return CellCheck([_Pack(network, unit) for unit in units], timebase) if units else None

    def signatures(self, point: OperatingPoint) -> Iterator[FaultSignature]:
        for unit in point.circuit.switchable:
            ports = point.circuit.outputs_of(unit)
            for cell in _cells(point.scan.network, unit):
                alone = "it has no other cell to be compared with" if len(unit.cells) == 1 else None
                yield FaultSignature(self.kinds[0], cell.name, excuse=alone, by_rule=True)
                few = "it takes the voltages of three cells or more" if len(unit.cells) < 3 else None
                metered = point.is_known([port.current for port in ports])
                unmetered = None if metered else "no sensors give its current"
                of_a_source = None if unit.traits.stores else "only a battery's resistance is followed"
                yield FaultSignature(
                    self.kinds[1], cell.name, excuse=few or unmetered or of_a_source, by_rule=True
                )
                summed = unit.cells and point.is_known([ports[0].bus])
                yield FaultSignature(
                    "sensor_bias", cell.name, excuse=None if summed else "no sensor checks it", by_rule=True
                )


def _cells(network: Network, unit: Unit) -> list[Channel]:
    return [it for it in network.topology.channels if it.quantity == CELL and it.unit == unit.id]


class _Pack:
    def __init__(self, network: Network, unit: Unit) -> None:
        self.unit, self._terminals, cells = unit, Terminals(network, unit), _cells(network, unit)
        self.names, self._states = [cell.name for cell in cells], CellStates(cells)
        self.channels = indices(network.topology.channel_index[name] for name in self.names)
        self._totals: deque[tuple[float, float]] = deque(maxlen=priors.FEWEST_SAMPLES)
        self.added_up_in, self.amperes = -inf, nan
        self.idle = priors.RECENT_SAMPLES * self._terminals.ammeter.noise
        offsets, noise = self._states.offset, self._states.noise
        self._doubts = 2 * offsets + priors.OUTLIER_SIGMAS * noise
        self._least_doubt = float(self._doubts.min())
        together = hypot(*noise, self._terminals.voltmeter.noise)
        self._sum_doubt = float(offsets.sum()) + priors.OUTLIER_SIGMAS * together
        """Gains aside, how far voltmeters may put a cell from the others, and their sum from the pack."""

    def findings(self, scan: Scan, standing: Mapping[str, FaultKind]) -> tuple[dict[str, Finding], bool]:
        """By channel; and whether this scan could have shown the cells that it does not name to be sound."""
        cells, states, meter = (
            np.abs(scan.sampled.samples[self.channels]),
            self._states,
            self._terminals.voltmeter,
        )
        whole, amperes = self._terminals.read(
            scan.sampled.samples[scan.rows.channel_of], scan.config.wanted, scan.state
        )
        volts, row = sorted(cells.tolist()), self._terminals.rows[0]
        total = sum(volts)
        if (
            isnan(total)
            or row in scan.suspect_rows
            or (isnan(whole) and row >= 0 and scan.config.wanted[row])
        ):
            return {}, False
        self._totals.append((total, whole))
        self.amperes = amperes
        middle = (volts[len(volts) // 2] + volts[(len(volts) - 1) // 2]) / 2
        apart, excess = cells - middle, total - abs(whole) if self.unit.cells else nan
        # The cells and the pack are not read at the same instant, which shows while both move.
        moving = min(max(each) - min(each) for each in zip(*self._totals, strict=True))
        moving = nan if isnan(sum(whole for _, whole in self._totals)) else moving
        allowed = self._sum_doubt + float(states.gain.dot(cells)) + meter.bound(whole) + moving
        allowed += self._link_volts(scan, amperes)
        moved = apart - states.usual
        if abs(excess) > allowed * (_CLEARED_SHARE if "sensor_bias" in standing.values() else 1.0):
            return self._misread(scan, cells, moved, excess, allowed), False
        doubts = self._doubts + 2 * states.gain * cells
        if max(map(abs, moved.tolist())) >= 2 * self._least_doubt and (
            pair := self._loose_lead(scan, moved, doubts)
        ):
            return pair, False
        self.added_up_in = self.added_up_in if isnan(excess) else scan.number
        states.observe(apart, amperes, self.idle)
        least = _CLEARED_SHARE * (self.unit.cell_tolerance or _APART_SHARE * middle)
        if volts[-1] - volts[0] <= least and not np.count_nonzero(states.resistive):
            return {}, True
        apart = apart + states.ohms * states.resistive * (0.0 if isnan(amperes) else amperes)
        if len(cells) == 2:
            # Neither is the odd one out, and it is the low one that ends a discharge.
            apart = np.minimum(2 * apart, 0.0)
        eased = np.array([_CLEARED_SHARE if name in standing else 1.0 for name in self.names])
        limits = (self.unit.cell_tolerance or _APART_SHARE * middle + doubts) * eased
        found = {
            self.names[at]: self._finding(
                scan, "cell_imbalance", at, apart[at], limits[at], checked=not isnan(excess)
            )
            for at in np.flatnonzero(np.abs(apart) > limits).tolist()
        }
        pack = next((it.ohms for it in scan.slow.batteries if it.unit is self.unit), inf)
        most = pack / len(cells) * _CLEARED_SHARE * eased
        for at in np.flatnonzero(states.resistive & (states.ohms > most)).tolist():
            found[self.names[at]] = self._finding(
                scan, "cell_resistance", at, states.ohms[at], most[at], checked=True
            )
        return found, True

    def voltmeter(self, scan: Scan) -> list[int]:
        return [int(scan.rows.channel_of[row]) for row in self._terminals.rows[:1] if row >= 0]

    def _link_volts(self, scan: Scan, amperes: float) -> float:
        """Links and FETs lie outside the cells' sense leads, and have a share of the pack's resistance."""
        ohms = next((it.ohms for it in scan.slow.batteries if it.unit is self.unit), 0.0)
        return 0.0 if isnan(amperes) else priors.ONSET_SHARE * ohms * abs(amperes)

    def _loose_lead(self, scan: Scan, moved: Floats, doubts: Floats) -> dict[str, Finding]:
        """Neighbours share a sense lead. If it floats, one gains what the other loses, and the sum stays."""
        at = int(np.minimum(np.abs(moved[:-1]), np.abs(moved[1:])).argmax()) if len(moved) > 2 else None
        if at is None or abs(moved[at]) < 2 * doubts[at] or abs(moved[at] + moved[at + 1]) > doubts[at]:
            return {}
        names = self.names[at : at + 2]
        summary = f"The sense lead between {' and '.join(names)} is loose: one reads what the other lacks"
        evidence = observed(f"Failed the check that the cells of {self.unit.id} move together", names)
        return {
            name: Finding([Explanation("sensor_bias", name, self.unit.id, summary)], scan.time, [evidence])
            for name in names
        }

    def _misread(
        self, scan: Scan, cells: Floats, moved: Floats, excess: float, allowed: float
    ) -> dict[str, Finding]:
        """A cell's voltmeter moves that cell by the whole excess; the pack's moves none."""
        row, count, unit = self._terminals.rows[0], len(moved), self.unit.id
        summary = (
            f"The cells of {unit} add up to {figure(cells.sum())} V, not {figure(cells.sum() - excess)} V"
        )
        evidence = observed(
            f"Failed the check that the cells of {unit} add up to its voltage", self.names, excess, allowed
        )
        if len(dead := [name for name, volts in zip(self.names, cells, strict=True) if not volts]) > 1:
            explanation = Explanation(
                "sensor_stuck", dead[0], unit, f"{summary}: {some(dead)} read nothing", 0.0
            )
            return {dead[0]: Finding([explanation], scan.time, [evidence])}
        sigma = max(allowed, abs(excess) / 2) / priors.OUTLIER_SIGMAS
        misfits = ((moved - excess * (np.eye(count) - {1: 1.0, 2: 0.5}.get(count, 0.0))) ** 2).sum(axis=1)
        suspects = list(zip(self.names, [excess] * count, misfits.tolist(), strict=True))
        if row >= 0 and not scan.relations.checked[row]:
            suspects.append((scan.rows[row].location, -excess, float(moved @ moved)))
        explanations = [
            Explanation(
                "sensor_bias", name, unit, f"{summary}, and {name} is off", size, -misfit / sigma**2 / 2
            )
            for name, size, misfit in suspects
        ]
        return {unit: Finding(explanations, scan.time, [evidence])}

    def _finding(
        self, scan: Scan, kind: FaultKind, at: int, size: float, limit: float, *, checked: bool
    ) -> Finding:
        name, unit, size = self.names[at], self.unit.id, float(size)
        how = f"is {figure(abs(size))} V {'above' if size > 0 else 'below'}"
        how = how if kind == "cell_imbalance" else f"has {figure(size)} Ω more than"
        summary = f"{name} {how} the other cells of {unit}"
        explanations = [Explanation(kind, name, unit, summary, size)]
        # Unless the sum would have shown it, the cell's voltmeter may be wrong instead.
        explanations += [] if checked else [Explanation("sensor_bias", name, unit, summary, size, -1.0)]
        evidence = observed(
            f"Failed the check that the cells of {unit} are alike", self.names, size, float(limit)
        )
        return Finding(explanations, scan.time, [evidence])


class CellCheck:
    def __init__(self, packs: list[_Pack], timebase: Timebase) -> None:
        self._packs, wait = packs, timebase.scans_to_vet + 1
        self._patience = Patience(suspect=2, vet=wait, clear=wait, adds_up=True)
        self._shown_at: dict[str, tuple[float, float]] = {}
        """By fault: the middle cell's voltage, and the current, when it last showed."""

    def assess(self, scan: Scan, faults: OpenFaults) -> Assessment:
        present, undecided, mine = dict[str, Finding](), set[str](), faults.of(_CHECK)
        for pack in self._packs:
            own = {name: mine[name] for name in (pack.unit.id, *pack.names) if name in mine}
            found, judged = pack.findings(scan, {name: it.finding.leader.kind for name, it in own.items()})
            middle = median(np.abs(scan.sampled.samples[pack.channels])) if found or own else nan
            present |= found
            for name, it in own.items():
                if name in found:
                    self._shown_at[name] = middle, pack.amperes
                # A weak cell shows only under load or near an end of its charge, so it must keep up there.
                volts, amperes = self._shown_at.get(name, (middle, pack.amperes))
                elsewhere = (
                    abs(middle - volts) > _APART_SHARE * middle
                    or abs(pack.amperes - amperes) > abs(amperes) / 2 + pack.idle
                )
                if not judged or (it.vetted and it.fault["kind"] == "cell_imbalance" and elsewhere):
                    undecided.add(name)
        return Assessment(_CHECK, self._patience, present, (), undecided - present.keys())

    def checked(self, scan: Scan, since: int) -> list[int]:
        """The channels of the cells that have lately added up, and of their packs' voltmeters."""
        packs = [pack for pack in self._packs if pack.added_up_in >= since]
        return [at for pack in packs for at in (*pack.channels.tolist(), *pack.voltmeter(scan))]
