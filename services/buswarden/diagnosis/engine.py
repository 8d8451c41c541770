"""One frame through every stage, in the order that lets one cause be one fault."""

import zlib
from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Any

import numpy as np

from buswarden.diagnosis import priors, saved_state, state
from buswarden.diagnosis.acquisition import Acquisition
from buswarden.diagnosis.estimation.configuration import Configuration, Premises
from buswarden.diagnosis.estimation.estimator import Estimator
from buswarden.diagnosis.estimation.modes import ModeInference
from buswarden.diagnosis.estimation.scan import Scan, Scanner
from buswarden.diagnosis.estimation.slow_estimator import SlowEstimator
from buswarden.diagnosis.estimation.switch_inference import SwitchInference
from buswarden.diagnosis.faults import FAULT_TYPES, battery_collapse, battery_meters, sensor_stuck, type_of
from buswarden.diagnosis.faults.base import Check
from buswarden.diagnosis.faults.cells import CellCheck
from buswarden.diagnosis.health.monitor import HealthMonitor
from buswarden.diagnosis.hypotheses import follow_up
from buswarden.diagnosis.hypotheses.alarms import AlarmCheck
from buswarden.diagnosis.hypotheses.bank import Bank, Isolated, rows_in
from buswarden.diagnosis.hypotheses.disputes import Disputes
from buswarden.diagnosis.hypotheses.gauges import GaugeCheck
from buswarden.diagnosis.hypotheses.trips import Trips
from buswarden.diagnosis.hypotheses.workload import Workload
from buswarden.diagnosis.meters.sampling import Sampled
from buswarden.diagnosis.rules.agreement import (
    STARTUP_SAMPLES,
    check_startup,
    learn_accuracy,
    startup_as_of_now,
)
from buswarden.diagnosis.rules.coverage import LATELY_SAMPLES, checked_lately
from buswarden.diagnosis.rules.repeats import Repeat
from buswarden.diagnosis.timebase import Timebase
from buswarden.diagnosis.tracking.tracker import Tracker
from buswarden.diagnosis.wear import WearRecord
from buswarden.equipment import network_of
from buswarden.errors import InputError
from buswarden.messages.events import Event, Fault, Probe
from buswarden.messages.state import Estimate, Startup, SystemState, Wear
from buswarden.messages.wire import Alarm
from buswarden.network.accuracy import RowAccuracy
from buswarden.network.arrays import Flags, Floats, Ints
from buswarden.network.circuit import Mode, Position
from buswarden.topology import Topology

_MOST_PASSES = 8


class Engine:
    """Pure: frames in, events out. It alone changes the configuration, and it alone talks to the tracker."""

    def __init__(self, topology: Topology) -> None:
        self.topology, self.network, self.timebase = topology, network_of(topology), Timebase(topology)
        network, timebase, circuit = self.network, self.timebase, self.network.circuit
        self.acquisition, self._health = Acquisition(network, timebase), HealthMonitor()
        self._signals, self.estimator = self.acquisition.signals, Estimator(circuit)
        self._scanner, self._inference = Scanner(network, timebase), SwitchInference(circuit)
        self._mode_inference = ModeInference(circuit)
        self._modes = self._no_modes = np.full(len(circuit.valves), Mode.UNSURE)
        self._slow, self._wear = SlowEstimator(network, timebase), WearRecord()
        self.workload = Workload(len(network.rows))
        self._bank, self._follow_ups = Bank(self.workload), follow_up.FollowUps(self.workload)
        self._trips, self._disputes = Trips(circuit), Disputes()
        self._gauges, self._alarms = GaugeCheck(circuit, timebase), AlarmCheck(circuit)
        own_checks = filter(None, (fault.check(network, timebase) for fault in FAULT_TYPES))
        self._late_checks: list[Check] = [
            self._gauges,
            *battery_meters.checks(topology),
            *own_checks,
            self._alarms,
        ]
        self._tracker = Tracker(timebase, topology.channel_factors)
        self.open_faults = self._tracker.open
        self._startup: Startup = {"status": "checking", "findings": []}
        self._alarmed = False
        self.scan: Scan | None = None
        """The latest."""
        if topology.experience:
            try:
                self._start_from(topology.experience)
            except (KeyError, TypeError, ValueError, zlib.error):
                raise InputError("the calibration's `experience` is damaged; calibrate again") from None

    def step(self, time: float, values: Mapping[str, float | None]) -> list[Event]:
        return self.step_array(time, *self.acquisition.scaling.arrays(values))

    def step_array(self, time: float, samples: Floats, unit_times: Floats | None = None) -> list[Event]:
        """Samples follow `topology.channels` and unit times `topology.units`. NaN is no sample."""
        if not isfinite(time):
            raise InputError(f"a frame's time must be a finite number of seconds, not {time}")
        self._tracker.advance(time := float(time))
        acquired = self.acquisition.take(
            time, samples, unit_times, self.scan, self.open_faults, self.estimator.last_jump
        )
        for assessment in acquired.assessments:
            self._tracker.update(assessment)
        if acquired.sampled:
            self.scan = self._diagnose(self._take(acquired.sampled), acquired.repeats)
        return self.take_events()

    def _take(self, sampled: Sampled) -> Scan:
        """Bring the switches, and every row's value, up to these samples."""
        last, rows = self.scan, self.network.rows
        signalled = self._signals.update(sampled.number, sampled.samples) or self._alarmed
        if last is None or signalled or sampled.silent is not last.sampled.silent:
            tripped = np.zeros(len(rows.circuit.switches), dtype=bool)
            tripped[self._trips.breakers() + self._alarms.breakers()] = True
            heard = np.bincount(
                rows.node[: rows.sensor_count], ~np.isnan(sampled.readings), rows.circuit.node_count
            )
            self._switches, self._alarmed = self._signals.report(tripped, heard > 0), False
            config = self._configuration(sampled, last and last.config)
        else:
            config = last.config
        accuracy = last.accuracy if last else self.network.declared
        if config.has_unknown_switches:
            known = config.relations.state(self._scanner.values(sampled)), config.relations.sigmas(accuracy)
            if not np.array_equal(
                inferred := self._inference.positions(config, *known), config.premises.inferred
            ):
                config = self._configuration(sampled, config, inferred)
        config = self._with_modes(sampled, config, accuracy)
        scan = self._scanner.scan(sampled, self._signals, self._switches, config, accuracy)
        if last is None:
            self._follow_ups.restore(scan, self.open_faults)
        return scan

    def _with_modes(self, sampled: Sampled, config: Configuration, accuracy: RowAccuracy) -> Configuration:
        """One valve's mode can be what shows the current through the next."""
        if not np.count_nonzero(config.ways) and self._modes.tobytes() == self._no_modes.tobytes():
            return config
        values, inference = self._scanner.values(sampled), self._mode_inference
        for _ in range(_MOST_PASSES):
            seen = inference.read(config.relations, accuracy, config.relations.state(values), config.ways)
            modes = inference.modes(seen, config.ways, self._modes)
            if modes is self._modes or np.array_equal(modes, self._modes):
                break
            self._modes = modes
            config = self._configuration(sampled, config)
        return config

    def _diagnose(self, scan: Scan, repeats: Sequence[Repeat]) -> Scan:
        tracker, faults = self._tracker, self.open_faults
        tracker.update(self._alarms.suspicions(scan, faults))
        tracker.update(self._trips.assess(scan))
        overruled = self._disputes.overruled()
        if tracker.update(self._disputes.assess(scan, faults)) or overruled != self._disputes.overruled():
            scan = self._reconfigured(scan)
        suspect_rows = self.scan.suspect_rows if self.scan else frozenset()
        scan = scan._replace(
            accuracy=learn_accuracy(scan),
            gauges=self._gauges.observe(scan),
            suspect_rows=suspect_rows,
            slow=self._slow.states,
        )
        scan = self._diagnose_network(scan, repeats)
        self._slow.update(scan, faults)
        for check in self._late_checks:
            if tracker.update(check.assess(scan, faults)):
                scan = self._reconfigured(scan)
        if self._startup["status"] == "checking" and scan.number + 1 >= self.timebase.scans_for(
            STARTUP_SAMPLES
        ):
            self._startup = check_startup(scan, faults)
        if (scan.number + 1) % self.timebase.scans_for(priors.BLOCK_SAMPLES) == 0:
            self._wear.observe(scan, self._follow_ups.deviations(scan, self._health.deviations()))
        self.estimator.update(scan)
        return scan

    def _diagnose_network(self, scan: Scan, repeats: Sequence[Repeat]) -> Scan:
        follow_ups, faults = self._follow_ups, self.open_faults
        self.workload.begin_scan()
        if follow_ups.review(scan):
            scan = self._reconfigured(scan)
        if follow_ups.watch(scan, faults):
            scan = self._reconfigured(scan)
        scan = self._including(
            scan, [Isolated(*sensor_stuck.against_noise(scan, repeat)) for repeat in repeats]
        )
        violations, waiting = self._health.violations(scan), follow_ups.rows_under_review(scan)
        if violations:
            waiting |= battery_collapse.rows_dying_away(faults)
        for _ in range(_MOST_PASSES if violations else 0):
            if not (found := self._bank.isolate(scan, violations, waiting)):
                break
            scan = self._including(scan, found)
            if any(it.finding.leader.habit for it in found):
                break
            violations = self._health.violations(scan)
        if violations or scan.suspect_rows:
            scan = scan._replace(suspect_rows=rows_in(scan, violations))
        self._health.learn(scan, violations)
        self.acquisition.learn(scan)
        self._tracker.update(follow_ups.assess(scan))
        self._tracker.update(self._bank.suspicions(scan, violations, waiting, faults))
        return scan

    def _including(self, scan: Scan, found: list[Isolated]) -> Scan:
        for fault in found:
            if (leader := fault.finding.leader).habit:
                self.acquisition.learn_habit(leader.row or 0, leader.habit, leader.size or 0.0)
            else:
                self._follow_ups.add(scan, fault)
        return self._reconfigured(scan) if found else scan

    def _reconfigured(self, scan: Scan) -> Scan:
        config = self._configuration(scan.sampled, scan.config)
        # A mode may have rested on a sensor that is now known to be wrong.
        return scan.reconfigured(self._with_modes(scan.sampled, config, scan.accuracy))

    def _configuration(
        self, sampled: Sampled, earlier: Configuration | None, inferred: Ints | None = None
    ) -> Configuration:
        """From the signals, and the leading explanation of every fault that diagnosis itself has found."""
        switches, index = self._switches, self.network.circuit.switch_index
        tracked = self.open_faults.vetted(follow_up.CHECK if self.scan or self._follow_ups.open else "")
        leaders = [
            it.finding.leader for _, it in tracked if it.finding.layer == "central"
        ] + self._follow_ups.leaders()
        held = [(leader, type_of(leader.kind).position) for leader in leaders]
        stuck = {index[leader.location]: position for leader, position in held if position is not None}
        off = [leader for leader, position in held if position is None and leader.row is not None]
        corrected = [(leader, type_of(leader.kind).correction(self.network.rows, leader)) for leader in off]
        excluded = [
            row for it, correction in corrected if not correction for row in (it.row or 0, *it.more_rows)
        ]
        failed = frozenset(leader.unit for leader in leaders if type_of(leader.kind).gives_nothing(leader))
        positions, overruled = (
            switches.positions.copy(),
            [it for it in self._disputes.overruled() if it in switches.disputed],
        )
        positions[overruled] = switches.intended[overruled]
        if inferred is None:
            inferred = np.full(len(positions), Position.UNKNOWN)
            inferred = (
                np.where(earlier.in_question, earlier.premises.inferred, inferred) if earlier else inferred
            )
        premises = Premises(
            positions,
            switches.unseen,
            inferred,
            self._signals.enabled,
            sampled.silent,
            switches.ways,
            self._modes,
            stuck,
            failed,
            excluded,
            [correction for _, correction in corrected if correction],
        )
        return Configuration(self.network, premises, sampled.number, earlier)

    def report_alarms(self, unit: str, alarms: Sequence[Alarm]) -> None:
        """All of a unit's standing alarms. The following frames vet or dismiss them."""
        before = self._alarms.breakers()
        self._alarms.report(unit, alarms)
        self._alarmed |= self._alarms.breakers() != before

    def mark_repaired(self, fault_id: str) -> None:
        """The following frames clear the fault unless they still show it."""
        self._tracker.claim_repaired(fault_id)

    def accept(self, fault_id: str) -> None:
        """It is normal here: it clears, and only a worse one is told of again."""
        self._tracker.accept(fault_id)

    def advise(self, name: str, advice: str | None) -> None:
        """On one of the network's faults: what would tell its explanations apart."""
        assert self.scan
        followed = self._follow_ups.open[name]
        followed.finding = followed.finding._replace(advice=advice)
        self._tracker.update(self._follow_ups.assess(self.scan))

    def note_probe(self, time: float, fault: Fault, probe: Probe) -> None:
        self._tracker.note_probe(time, fault, probe)

    def take_events(self) -> list[Event]:
        return self._tracker.take_events()

    def faults(self) -> list[Fault]:
        return self._tracker.faults()

    def estimates(self) -> dict[str, Estimate]:
        channels = state.estimates(
            self.topology, self.scan, self.estimator, self.estimate_values(), self.checked()
        )
        for at in self._cells_checked(self.scan) if self.scan else ():
            if (estimate := channels[self.topology.channels[at].name])["quality"] == "unchecked":
                estimate["quality"] = "good"
        return self._wear.estimates() | state.battery_estimates(self.topology, self._slow.states) | channels

    def wear(self) -> list[Wear]:
        """Worst first."""
        return self._wear.table()

    def estimate_values(self) -> Floats:
        """In the order of `topology.channels`; NaN where there is none."""
        if self.scan is None:
            return np.full(len(self.topology.channels), np.nan)
        return state.values(self.scan, self.estimator, self.open_faults)

    def state(self) -> SystemState:
        return state.system_state(
            self.network,
            self.scan,
            self.estimator,
            self.open_faults,
            startup_as_of_now(self._startup, self.open_faults),
            self.checked(),
            self.acquisition.learnt(),
        )

    def checked(self) -> Flags:
        """By sensor: whether a check has run on it lately."""
        if (
            self.scan is None
            or self.acquisition.unheard_for
            > self.timebase.scans_for(LATELY_SAMPLES) * self.timebase.frames_a_scan
        ):
            return np.zeros(self.network.rows.sensor_count, dtype=bool)
        return checked_lately(self.scan) | np.isin(
            self.network.rows.channel_of, self._cells_checked(self.scan)
        )

    def _cells_checked(self, scan: Scan) -> list[int]:
        since = scan.number - self.timebase.scans_for(LATELY_SAMPLES)
        return [at for it in self._late_checks if isinstance(it, CellCheck) for at in it.checked(scan, since)]

    def statistics(self) -> dict[str, tuple[float, float]]:
        """By fault id: sigmas by which the latest sample is beyond tolerance, and the healthy limit."""
        followed, tracked = self._follow_ups.open, self.open_faults.of(follow_up.CHECK)
        excesses = (
            (tracked[name].fault["id"], it.watch.excess()) for name, it in followed.items() if name in tracked
        )
        return {
            fault_id: (excess, priors.OUTLIER_SIGMAS) for fault_id, excess in excesses if excess is not None
        }

    def experience(self) -> dict[str, str]:
        """What a calibration keeps, and a topology that it is applied to starts from."""
        return self._scanner.experience.save(self.acquisition.memory()) | {"slow": self._slow.states.save()}

    def _start_from(self, experience: Mapping[str, str]) -> None:
        self.acquisition.resume(self._scanner.experience, experience)
        if "slow" in experience:
            self._slow.states.load(experience["slow"])

    def snapshot(self, *, baseline: bool = True) -> dict[str, Any]:
        saved = {
            "version": saved_state.VERSION,
            "system": self.topology.name,
            "rows": self.network.rows.fingerprint,
            "ledger": saved_state.with_descriptions(self._tracker.snapshot(), self.topology),
            "isolated": self._follow_ups.opened,
            "trips": self._trips.snapshot(),
            "slow": self._slow.states.save(),
        }
        if baseline:
            saved["experience"] = self._scanner.experience.save(self.acquisition.memory())
            saved["wear"] = self._wear.save()
        return saved

    def restore(self, snapshot: dict[str, Any]) -> None:
        """On a fresh engine. Active faults come back with their ids and are not announced."""
        snapshot = saved_state.upgraded(snapshot, self.network.rows)
        if snapshot.get("experience"):
            self._start_from(snapshot["experience"])
            self._wear.load(snapshot["wear"], {*self.topology.unit_by_id, *self.network.circuit.line_named})
        if snapshot.get("slow"):
            self._slow.states.load(snapshot["slow"])
        self._tracker.restore(snapshot["ledger"])
        self._trips.restore(snapshot["trips"], self.open_faults)
        self._disputes.restore(self.network.circuit, self.open_faults)
        self._follow_ups.opened = snapshot["isolated"]
