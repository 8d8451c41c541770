"""Brings the slow states up to a scan. Few of them need every one."""

from collections import Counter, defaultdict
from math import inf, isnan, nan

from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.estimation.slow.battery import REGULATED_SECONDS, BatteryState, Sample
from buswarden.diagnosis.estimation.slow.panel import Panel, PanelPast
from buswarden.diagnosis.estimation.slow.states import SlowStates
from buswarden.diagnosis.estimation.solar import SolarWatch
from buswarden.diagnosis.findings import OpenFaults, family
from buswarden.diagnosis.timebase import Timebase
from buswarden.equipment.battery import is_followed
from buswarden.equipment.source import is_solar
from buswarden.network.network import Network

_LOOK_SECONDS = 3.0
_WEAR = ("battery_resistance", "battery_capacity", "source_failure", "source_degraded")


class SlowEstimator:
    def __init__(self, network: Network, timebase: Timebase) -> None:
        units, self._stride = network.topology.units, timebase.scans_in(_LOOK_SECONDS)
        batteries = [BatteryState(network, timebase, unit) for unit in units if is_followed(unit)]
        sizes = Counter(unit.group_name for unit in units)
        panels = [Panel(unit, sizes[unit.group_name]) for unit in units if is_solar(unit)]
        self.states = SlowStates(batteries, panels, look_seconds=self._stride * timebase.period)
        self._bare = [battery for battery in batteries if not battery.regulated]
        sections = defaultdict[int, list[BatteryState]](list)
        for battery in self._bare:
            battery.neighbours = sections[network.circuit.section[battery.terminals.variables[0]]]
            battery.neighbours.append(battery)
        self._solar = SolarWatch(network, panels) if panels else None
        self._all_due = -inf

    def update(self, scan: Scan, faults: OpenFaults) -> None:
        states, due, blamed = self.states, self._bare, dict[str, str]()
        for _, it in faults.vetted() if faults else ():
            kind, location = it.fault["kind"], it.fault["location"]
            if family(kind) == "sensor" or kind in _WEAR:
                blamed[location] = kind
            if kind in _WEAR and it.claimed_repaired:
                self._renew(scan, location)
        if scan.clock >= self._all_due:
            due, self._all_due = states.batteries, scan.clock + REGULATED_SECONDS
        if due:
            self._follow(scan, due, blamed)
        if (
            self._solar
            and scan.number % self._stride == 0
            and self._solar.look(scan, states.look_seconds, set(blamed))
        ):
            states.panels_at = scan.number

    def _follow(self, scan: Scan, batteries: list[BatteryState], blamed: dict[str, str]) -> None:
        samples, wanted, channels = scan.sampled.samples, scan.config.wanted, scan.network.topology.channels
        readings, time = samples[scan.rows.channel_of], scan.time
        for battery in batteries:
            rows = battery.terminals.rows
            volts, amperes = battery.terminals.read(readings, wanted, scan.state)
            if isnan(volts + amperes) or volts <= 0 or not scan.suspect_rows.isdisjoint(rows):
                continue
            trusted = smooth = True
            if blamed:
                trusted = not any(it >= 0 and wanted[it] and scan.rows[it].location in blamed for it in rows)
                # A bias leaves a change as it is.
                kinds = (blamed.get(name, "sensor_bias") for name in battery.terminals.channels)
                smooth = trusted or all(kind == "sensor_bias" for kind in kinds)
            gauges = [
                nan if at is None or channels[at].name in blamed else samples.item(at)
                for at in (battery.thermometer, battery.charge_gauge)
            ]
            if battery.observe(Sample(time, volts, amperes), *gauges, trusted=trusted, smooth=smooth):
                self.states.batteries_at = scan.number

    def _renew(self, scan: Scan, unit: str) -> None:
        """A part that is said to be repaired may be a new one, with none of the old one's past."""
        states = self.states
        for battery in states.batteries:
            if battery.unit.id == unit:
                battery.renew()
        for panel in states.panels:
            if panel.unit.id == unit:
                panel.past = PanelPast()
        states.batteries_at = scan.number
