"""From a frame as it arrives to what its samples say. Replay, central and `calibrate` share it."""

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.excerpt import past_of_relations, spread_of_relations
from buswarden.diagnosis.estimation.experience import Experience
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.faults import data_link
from buswarden.diagnosis.findings import Assessment, Habit, OpenFaults
from buswarden.diagnosis.meters.copies import Copies
from buswarden.diagnosis.meters.links import Links
from buswarden.diagnosis.meters.sampling import Sampled, Sampling
from buswarden.diagnosis.meters.scaling import Scaling
from buswarden.diagnosis.meters.signals import Signals
from buswarden.diagnosis.rules.clipping import Clipping
from buswarden.diagnosis.rules.repeats import Repeat, RepeatTest
from buswarden.diagnosis.rules.signs import Signs
from buswarden.diagnosis.rules.zeros import ZeroTest
from buswarden.diagnosis.timebase import Timebase
from buswarden.network.arrays import Flags, Floats, group_quantiles
from buswarden.network.network import Network
from buswarden.network.rows import SUSPENDED

_SCANS_BETWEEN_LOOKS, _FEWEST_STEPS, _STEP_MARGIN, _MOST_RELATIONS = 16, 8, 2.0, 400
# After so many, the steps of the relations are looked at that many times less often.
_EARLY_LOOKS = 4


class Acquired(NamedTuple):
    assessments: list[Assessment]
    sampled: Sampled | None = None
    """None if the frame is not to be diagnosed."""
    repeats: tuple[Repeat, ...] = ()


class Acquisition:
    def __init__(self, network: Network, timebase: Timebase) -> None:
        self._topology, self._rows, self._timebase = network.topology, network.rows, timebase
        self.scaling, self.signals = Scaling(network.topology), Signals(network.circuit, timebase)
        self._links, self._sampling = Links(network.topology, timebase), Sampling(network, timebase)
        self._habits, self._unit_of = self._sampling.habits, self._links.unit_of[network.rows.channel_of]
        self._zeros, self._repeats = (
            ZeroTest(network.rows, self._links.unit_of),
            RepeatTest(network, self._links.unit_of),
        )
        self._clipping, self._signs = Clipping(network.rows), Signs(network.rows)
        self._misread: list[int] = []
        self._copies = Copies(network.rows)
        self._followed: tuple[object, object] = None, None
        self._holds: Floats | None = None
        self._looks = 0
        self._times: deque[float] = deque(maxlen=priors.HISTORY_SAMPLES)
        self.unheard_for = 0
        """Frames in a row that have brought nothing."""

    def take(
        self,
        time: float,
        raw: Floats,
        unit_times: Floats | None,
        earlier: Scan | None,
        faults: OpenFaults,
        last_jump: int,
    ) -> Acquired:
        links, (samples, codes) = self._links, self.scaling.physical(raw)
        # Rows of zeros stand in for data before a logger has any.
        placeholder = earlier is None and not np.nan_to_num(samples).any() and len(self._topology.units) > 1
        if placeholder or (self._holds is None and links.is_blackout(samples)):
            self.unheard_for += 1
            return Acquired([])
        self.unheard_for, stopped, zeroed = (
            0,
            links.stopped(time, unit_times),
            self._zeros.units(earlier, samples),
        )
        heard = samples if codes is None else np.where(codes, 0.0, samples)
        sampled, repeats = None, list[Repeat]()
        if (
            gathered := self._sampling.gather(links.without(links.without(samples, stopped), zeroed))
        ) is not None:
            sampled, repeats = self._interpret(self._sampling.take(time, gathered), earlier, last_jump)
        outages = links.outages(time, heard, stopped, self._repeats.units, self._holds)
        assessments = [
            data_link.assess(outages, faults),
            self._invalid(time, raw, samples, codes, zeroed, faults),
        ]
        return Acquired(assessments, sampled, tuple(repeats))

    def learn(self, scan: Scan) -> None:
        """What only the relations can show of the meters."""
        if scan.number % priors.BASELINE_SAMPLES == 0:
            self._habits.allow_lateness(scan.experience.lateness)
        if scan.sampled.slack is not None and scan.number % _SCANS_BETWEEN_LOOKS == 0:
            self._looks += 1
            if self._looks <= _EARLY_LOOKS or self._looks % _EARLY_LOOKS == 0:
                self._habits.allow_steps(_STEP_MARGIN * self._jitter(scan))

    def learn_habit(self, sensor: int, habit: Habit, reading: float) -> None:
        """The sensor misses a scan, so that what it read before is not held against it."""
        self._misread.append(sensor)
        if habit == "magnitude":
            self._signs.turn(sensor)
        else:
            sign = self._signs.sign[sensor]
            self._clipping.learn(sensor, reading * sign, (habit == "high") == (sign > 0))

    def memory(self) -> dict[str, np.ndarray]:
        """What has been learnt of the meters: the learners' own tables, whose last axis is the sensors."""
        return (
            self._habits.memory()
            | self._clipping.memory()
            | {"unsigned": self._signs.unsigned, "signs": self._signs.sign, "turns": self._copies.turns}
        )

    def resume(self, experience: Experience, saved: Mapping[str, str]) -> None:
        """Fill `experience`, and its own memory, with what was saved."""
        memory, signs = self.memory(), self._signs
        experience.load(saved, {name: it for name, it in memory.items() if name != "signs" or name in saved})
        if "signs" not in saved:  # Earlier releases kept none. The way that it has mostly gone stands in.
            seen = experience.rows[: len(signs.sign)]
            signs.sign[signs.unsigned & (-seen["low"] > seen["high"])] = -1.0
        self._habits.resume()
        signs.any_unsigned = bool(signs.unsigned.any())

    def learnt(self) -> dict[str, dict[str, Any]]:
        """By channel: the fields that say how it has been seen to report, beyond those declared."""
        # Frames in which nobody reports are not scans.
        habits, seconds, found = self._habits, self._timebase.period * self._frames_a_scan(), {}
        odd = (habits.period > 1) | habits.on_change | (habits.late > 0) | self._clipping.shown
        derived = np.zeros_like(odd) if self._copies.derived is None else self._copies.derived
        for at in np.flatnonzero(odd | derived | self._signs.unsigned).tolist():
            channel = self._rows.channels[at]
            ends = np.sort(channel.factor * np.array([self._clipping.low[at], self._clipping.high[at]]))
            end = float(np.abs(ends).min()) if self._clipping.shown[at] else np.inf
            seen = {
                "period": habits.period[at] > 1 and self._ticks(habits.period[at] * seconds),
                "report_step": bool(habits.on_change[at]) and float(habits.step[at] * abs(channel.factor)),
                "delay": not habits.timing_declared[at] and self._ticks(habits.late[at] * seconds),
                "one_way": end == 0 and not channel.range,
                "range": 0 < end < np.inf and tuple(np.where(np.isinf(ends), (-end, end), ends).tolist()),
                "derived": bool(derived[at]),
                "magnitude": bool(self._signs.unsigned[at]),
            }
            if fields := {
                name: value for name, value in seen.items() if value and getattr(channel, name) is None
            }:
                found[channel.name] = fields
        return found

    def _frames_a_scan(self) -> float:
        gaps = np.diff(self._times) / self._timebase.period
        usual = gaps[(gaps > 0) & (gaps <= priors.SLOWEST_PERIOD_SCANS)]
        return float(usual.mean()) if len(usual) else 1.0

    def _ticks(self, seconds: float) -> float:
        return float(round(seconds / self._timebase.period) * self._timebase.period)

    def _interpret(
        self, sampled: Sampled, earlier: Scan | None, last_jump: int
    ) -> tuple[Sampled, list[Repeat]]:
        habits, test = self._habits, self._repeats
        self._times.append(sampled.time)
        if self._followed[0] is not habits.period or self._followed[1] is not habits.late:
            self._follow_habits()
        new, silent = sampled.new_readings(), sampled.silent
        repeats = test.test(earlier, new, habits.on_change, last_jump)
        clipped = self._clipping.clipped(earlier, sampled, self._signs.sign)
        repeats = [repeat for repeat in repeats if not self._clipping.at_an_end[repeat.row]]
        silent = silent if clipped is None else silent | clipped
        if self._misread:
            silent, self._misread = silent | np.isin(np.arange(len(silent)), self._misread), []
        if len(originals := self._copies.observe(sampled.readings)) and earlier:
            earlier.experience.rows["steady"][originals] = np.inf
        if (derived := self._copies.derived) is not None:
            silent, repeats = silent | derived, [repeat for repeat in repeats if not derived[repeat.row]]
        if test.units is not None:
            silent = silent | test.units[self._unit_of]
            sampled = sampled._replace(samples=self._links.without(sampled.samples, test.units))
        readings = (
            sampled.readings if silent is sampled.silent else np.where(silent, np.nan, sampled.readings)
        )
        readings = self._signs.signed(earlier, readings)
        if (
            earlier
            and silent is not earlier.sampled.silent
            and np.array_equal(silent, earlier.sampled.silent)
        ):
            silent = earlier.sampled.silent
        unsigned = self._signs.unsigned if self._signs.any_unsigned else None
        unchanged = readings is sampled.readings and silent is sampled.silent
        return sampled if unchanged else sampled._replace(
            readings=readings, silent=silent, unsigned=unsigned
        ), repeats

    def _follow_habits(self) -> None:
        """Units and their signals report as their meters do. One with no meter does as the slowest does."""
        habits, count = self._habits, len(self._topology.units)
        self._followed = habits.period, habits.late
        self._timebase.follow(float(habits.period.max(initial=1.0)))

        def by_unit(figures: Floats, share: float) -> Floats:
            own = group_quantiles(figures, self._unit_of, count, share)
            return np.where(np.isnan(own), figures.max(initial=0.0), own)

        late = by_unit(np.ceil(habits.period) - 1.0 + habits.late, 1.0).astype(np.intp)
        self.signals.follow(by_unit(habits.patience, 1.0), late)
        self._holds = (
            by_unit(np.where(habits.on_change, habits.patience, 0.0), 1.0) if habits.on_change.any() else None
        )

    def _jitter(self, scan: Scan) -> Floats:
        """By sensor: the usual size of a step in the relations of its system and dimension."""
        chosen = spread_of_relations(scan, _MOST_RELATIONS)
        rows, own = scan.rows, scan.relations.own[chosen]
        steps = np.abs(np.diff(past_of_relations(scan, chosen, scan.history.depth, SUSPENDED / 2), axis=0))
        pool = 2 * scan.circuit.system[rows.node] + rows.dimension
        moved = steps > 0.1 * scan.accuracy.near[rows.dimension[own], rows.node[own]]
        pools = np.broadcast_to(pool[own], steps.shape)[moved]
        usual = group_quantiles(steps[moved], pools, pool.max(initial=0) + 1, 0.5)
        usual[np.bincount(pools, minlength=len(usual)) < _FEWEST_STEPS] = 0.0
        return np.asarray(usual[pool[: rows.sensor_count]])

    def _invalid(
        self,
        time: float,
        raw: Floats,
        samples: Floats,
        codes: Flags | None,
        zeroed: Flags | None,
        faults: OpenFaults,
    ) -> Assessment:
        mine = faults.of(data_link.INVALID) if faults else {}
        if codes is None and zeroed is None and not mine:
            return data_link.ALL_VALID
        channels, units, invalid = self._topology.channels, self._topology.units, dict[str, tuple[str, str]]()
        for index in [] if codes is None else np.flatnonzero(codes).tolist():
            unit = channels[index].unit
            # Codes from all of a unit's meters are one matter.
            whole = np.isnan(samples[self._rows.channel_of[self._unit_of == self._links.unit_of[index]]])
            code = f"{raw[index]:.10g}"
            invalid[unit if len(whole) > 1 and whole.all() else channels[index].name] = (
                unit,
                f"the code {code}",
            )
        for index in [] if zeroed is None else np.flatnonzero(zeroed).tolist():
            invalid[units[index].id] = units[index].id, "nothing but zeros"
        heard = {
            name
            for index in np.flatnonzero(~np.isnan(samples)).tolist()
            for name in (channels[index].name, channels[index].unit)
        }
        return data_link.assess_invalid(
            invalid, mine.keys() - heard - invalid.keys(), time, self._timebase.stride
        )
