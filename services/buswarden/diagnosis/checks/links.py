"""Stale and missing data."""

import numpy as np

from buswarden.diagnosis.verdicts.findings import Explanation, Finding, observed
from buswarden.diagnosis.verdicts.ledger import Ledger
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES, Persistence
from buswarden.messages.events import FaultKind
from buswarden.network.arrays import Flags, Floats
from buswarden.topology import Topology

# Frames by which a unit's clock may differ from the others' before its data describe another moment.
_OUT_OF_STEP = 2.5


class Links:
    def __init__(self, topology: Topology, ledger: Ledger) -> None:
        self._ledger, self._units, self._period = ledger, topology.units, topology.period
        order = {unit.id: index for index, unit in enumerate(topology.units)}
        self.unit_of = np.array([order[channel.unit] for channel in topology.channels], dtype=np.intp)
        self._required = np.flatnonzero([not channel.optional for channel in topology.channels])
        quickest = np.full(len(order), np.inf)
        np.minimum.at(
            quickest, self.unit_of[self._required], [topology.channels[i].period or 0 for i in self._required]
        )
        # A junction has no controller whose link could fail.
        self._reports = np.isfinite(quickest) & np.array([unit.kind != "junction" for unit in topology.units])
        self._stride = np.maximum(np.ceil(np.nan_to_num(quickest, posinf=0) / self._period - 1e-9), 1)
        self._last_time = np.full(len(order), np.nan)
        self._silent_for, self._stopped_for = np.zeros((2, len(order)))
        self._calm, self._clock_offset = False, 0.0
        self._persistence = Persistence(ledger, "link", vet_after=10**9)
        self._nobody: Flags = np.zeros(len(order), dtype=bool)
        self._stopped = self._nobody

    def is_blackout(self, samples: Floats) -> bool:
        """When nobody reports, the trouble is not with any one unit."""
        return int(self._reports.sum()) > 1 and bool(np.isnan(samples).all())

    def mute_stale(self, time: float, samples: Floats, unit_times: Floats | None) -> None:
        """Blank, in place, the samples of units whose time has stopped or is far from everyone else's."""
        complete = not np.isnan(samples[self._required].sum())
        self._heard = (
            self._reports if complete else np.bincount(self.unit_of, ~np.isnan(samples), len(self._units)) > 0
        )
        self._stopped = self._nobody
        if unit_times is None:
            return
        offsets = unit_times - time
        doubtful = (unit_times == self._last_time) | (
            np.abs(offsets - self._clock_offset) > _OUT_OF_STEP * self._period
        )
        if doubtful.any():
            moving = offsets[(unit_times != self._last_time) & ~np.isnan(offsets)]
            self._clock_offset = float(np.median(moving)) if len(moving) > 2 else self._clock_offset
            astray = np.abs(offsets - self._clock_offset) > (_OUT_OF_STEP + self._stride - 1) * self._period
            self._stopped = self._heard & ((unit_times == self._last_time) | (astray & (len(moving) > 2)))
            self.mute(samples, self._stopped)
        np.copyto(self._last_time, unit_times, where=unit_times == unit_times)

    def mute(self, samples: Floats, units: Flags) -> None:
        samples[units[self.unit_of]] = np.nan

    def judge(self, time: float, frozen: Flags | None) -> None:
        """`frozen` units have repeated every value for long enough to be stale without a clock."""
        quiet = self._heard is self._reports and self._stopped is self._nobody and frozen is None
        if quiet and self._calm and not self._persistence.busy:
            return
        self._calm = quiet
        self._silent_for = np.where(self._heard, 0, self._silent_for + 1)
        self._stopped_for = np.where(self._stopped, self._stopped_for + 1, self._stopped_for * ~self._heard)
        if frozen is not None:
            self._stopped_for[frozen] = FEWEST_FRAMES * self._stride[frozen]
        present: dict[str, Finding] = {}
        ripe, unknown = set[str](), set[str]()
        for index in np.flatnonzero(self._reports & (self._silent_for + self._stopped_for > 0)).tolist():
            unit, stride = self._units[index].id, self._stride[index]
            silent = self._silent_for[index] >= stride
            frames = self._silent_for[index] if silent else self._stopped_for[index]
            unknown.add(unit)
            vetted = ("link", unit) in self._ledger.records and self._ledger.records["link", unit].vetted
            if frames >= (FEWEST_FRAMES if vetted else 2 if silent else 1) * stride:
                present[unit] = _finding(
                    unit, "missing_data" if silent else "stale_data", time - (frames - 1) * self._period
                )
            if frames >= FEWEST_FRAMES * stride:
                ripe.add(unit)
        self._persistence.update(present, unknown=unknown, at_once=ripe)


def _finding(unit: str, kind: FaultKind, since: float) -> Finding:
    stale = kind == "stale_data"
    summary = f"{unit} keeps sending, but its data are not from now" if stale else f"{unit} sends nothing"
    check = (
        f"Fails: {unit}'s time keeps step with the others'"
        if stale
        else f"Fails: {unit} reports in each frame"
    )
    return Finding([Explanation(kind, unit, unit, summary)], since, [observed(check, [])])
