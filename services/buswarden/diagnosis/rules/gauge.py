"""One gauge, judged against whether its loads have power."""

from collections import deque
from dataclasses import dataclass
from math import inf, nan, sqrt
from statistics import fmean, linear_regression

from buswarden.topology.channels import Channel
from buswarden.topology.sensors import Gauge

_LIVELY_TURNS, _STUCK_SAMPLES = 10, 6
_KEPT_RESTS, _FEWEST_VISITS, _RARE_SHARE, _OVERSTAYED_SAMPLES, _OVERSTAYED_FACTOR = 32, 8, 0.3, 30, 6
# These begin to fall when the power goes. A temperature may first go on rising.
_COASTING = ("speed", "flow", "light", "frequency")
_COASTED_SHARE, _SLOWEST_COAST_SHARE = 0.2, 0.5
_TREND_SAMPLES, _TREND_SIGMAS, _TREND_STEPS = 12, 8.0, 3


@dataclass(frozen=True, slots=True)
class Oddity:
    check: str
    error: float
    """From the nearest healthy value."""
    stuck: bool = False
    seems_off: bool = False
    """A load that had stopped would look the same."""
    impossible: bool = False
    """Nothing that a load does would make it read so."""


class GaugeTest:
    def __init__(self, channel: Channel, gauge: Gauge, period: float) -> None:
        self.lag = gauge.lag + 1.5 * max(period, channel.period or 0.0)
        self.channel, self._gauge = channel, gauge
        self.value = nan
        self.power: tuple[bool | None, ...] = ()
        self._steady_from = inf
        self._before_step: float | None = None
        self.repeats, self._most_repeats, self._turns, self._rising = 0, 0, 0, False
        self._falls_when_off = not (gauge.on and gauge.off and gauge.off[0] > gauge.on[0])
        self.oddity: Oddity | None = None
        self.judged = False
        """Whether the latest sample was put to every test that the gauge has."""
        self.running: bool | None = None
        self.stopped_for, self._stopped_at = 0.0, inf
        self._rests: deque[tuple[float, int]] = deque(maxlen=_KEPT_RESTS)
        """Its latest values under steady power, each with the samples for which it stood."""
        self._cut_at: tuple[float, float] | None = None
        """When its loads lost their power, and what it read then."""
        self._cooling = _Cooling(channel) if gauge.quantity == "temperature" and not gauge.on else None

    def start_afresh(self, clock: float) -> None:
        """Its load has been repaired, and it needs time to follow."""
        self._steady_from, self._before_step, self.oddity = clock + self.lag, None, None

    def update(self, clock: float, value: float, power: tuple[bool | None, ...], switched: bool) -> None:
        """`power` is, for each of its loads, whether it should be running; `switched`, whether any switch
        has moved since the last sample."""
        gauge = self._gauge
        if power != self.power:
            self._cut_at = (clock, value) if power and all(it is False for it in power) else None
            self.power, self._steady_from, self._before_step = power, clock + self.lag * bool(power), None
        previous, self.value = self.value, value
        if value == previous:
            self.repeats += 1
        else:
            # Only noise keeps turning a reading round.
            turned, self._rising = (value > previous) != self._rising, value > previous
            self._turns = 0 if self.repeats else self._turns + turned
            self._rests.append((previous, self.repeats + 1))
            self._most_repeats = max(self._most_repeats, self.repeats * (not self.oddity))
            self.repeats = 0
        self.judged = None not in power and clock >= self._steady_from
        if switched or not self.judged:
            self._rests.clear()
        self._note_step(previous, value)
        band = None
        if self.judged and power and len(set(power)) == 1:
            band = gauge.on if power[0] else gauge.off
        self.oddity = (
            self._impossible(value)
            or self._frozen()
            or self._unexpected(value, band)
            or self._not_coasting(clock, value)
            or self._overstaying()
        )
        trusted = self.judged and bool(power) and all(power) and not self.oddity
        cooling = self._cooling is not None and self._cooling.update(clock, value, trusted)
        if self.oddity and self.oddity.impossible:
            self.running = None
        elif cooling or (self.oddity and self.oddity.seems_off):
            self.running = False
        else:
            self.running = (self.judged and all(power) and gauge.on is not None) or None
        self._stopped_at = min(self._stopped_at, clock) if self.running is False else inf
        self.stopped_for = max(clock - self._stopped_at, 0.0)

    def _note_step(self, previous: float, value: float) -> None:
        step = self._gauge.step
        if step is None:
            return
        if self._before_step is None and self.judged and abs(value - previous) > step:
            self._before_step = previous
        elif self._before_step is not None:
            away, was_away = abs(value - self._before_step), abs(previous - self._before_step)
            if away <= step / 2 or (was_away - away > step and away < was_away / 2):
                self._before_step = None

    def _impossible(self, value: float) -> Oddity | None:
        oddity = self._outside(value, self._gauge.range, "its measuring range")
        return oddity and Oddity(oddity.check, oddity.error, impossible=True)

    def _not_coasting(self, clock: float, value: float) -> Oddity | None:
        """Long before `lag` is over, it must be well on its way."""
        gauge, channel = self._gauge, self.channel
        if not (self._cut_at and gauge.off and gauge.quantity in _COASTING) or self.judged:
            return None
        since, start = self._cut_at
        share = (clock - since - (self.lag - gauge.lag) - (channel.delay or 0.0)) / max(gauge.lag, 1e-9)
        way, left = (it - min(max(it, gauge.off[0]), gauge.off[1]) for it in (start, value))
        allowed = abs(way) * (1 - _SLOWEST_COAST_SHARE * share) + channel.resolution + 4 * channel.noise
        if share < _COASTED_SHARE or not way or abs(left) <= allowed + (channel.report_step or 0.0):
            return None
        return Oddity(f"{channel.name} runs down once its loads have no power", left)

    def _overstaying(self) -> Oddity | None:
        """A coarse reading that has kept dithering now rests on a step that it only ever touched."""
        if self.repeats < _OVERSTAYED_SAMPLES or not self.channel.resolution or self.channel.hold:
            return None
        own, every = [n for value, n in self._rests if value == self.value], [n for _, n in self._rests]
        if len(own) < _FEWEST_VISITS or sum(own) > _RARE_SHARE * sum(every):
            return None
        if self.repeats <= _OVERSTAYED_FACTOR * max(*own, fmean(every)):
            return None
        usual = sum(value * n for value, n in self._rests) / sum(every)
        return Oddity(f"{self.channel.name} keeps flickering between neighbouring values", self.value - usual)

    def _frozen(self) -> Oddity | None:
        if (
            self.repeats >= _STUCK_SAMPLES + min(2 * self._most_repeats, _OVERSTAYED_SAMPLES)
            and self._turns >= _LIVELY_TURNS
            and self.value
            and not self.channel.resolution
        ):
            return Oddity(f"noise keeps {self.channel.name} moving", 0.0, stuck=True)
        return None

    def _unexpected(self, value: float, band: tuple[float, float] | None) -> Oddity | None:
        oddity = self._outside(
            value, band, "its range for powered loads" if any(self.power) else "its range for unpowered loads"
        )
        if oddity is None and self._before_step is not None:
            oddity = Oddity(
                f"{self.channel.name} moves gradually while the power is steady", value - self._before_step
            )
        if oddity is None:
            return None
        return Oddity(
            oddity.check,
            oddity.error,
            seems_off=any(self.power) and (oddity.error < 0) == self._falls_when_off,
        )

    def _outside(self, value: float, band: tuple[float, float] | None, name: str) -> Oddity | None:
        if band is None or band[0] <= value <= band[1]:
            return None
        return Oddity(
            f"{self.channel.name} stays within {name}", value - (band[0] if value < band[0] else band[1])
        )


class _Cooling:
    """A load with no known working temperature still shows that it has stopped: it begins to cool."""

    def __init__(self, channel: Channel) -> None:
        self._least = _TREND_STEPS * (channel.resolution + channel.noise)
        self._samples: deque[tuple[float, float]] = deque(maxlen=_TREND_SAMPLES)
        self._has_held = False
        """Under power it has been seen not to fall, as that of a cooler would."""

    def update(self, clock: float, value: float, powered: bool) -> bool:
        if not powered:
            self._samples.clear()
            self._has_held = False
            return False
        self._samples.append((clock, value))
        if len(self._samples) < _TREND_SAMPLES:
            return False
        falling = self._samples[0][1] - value > self._least and self._falls_steadily()
        self._has_held |= value >= self._samples[0][1]
        return falling and self._has_held

    def _falls_steadily(self) -> bool:
        times, values = zip(*self._samples, strict=True)
        slope, start = linear_regression(times, values)
        scatter = sqrt(fmean((value - start - slope * time) ** 2 for time, value in self._samples))
        return bool(-slope * (times[-1] - times[0]) > _TREND_SIGMAS * scatter)
