"""What a solar source should give, by the light, by the rest of its group and by its own past."""

from dataclasses import dataclass
from math import hypot
from statistics import median, stdev
from typing import Literal, NamedTuple

from buswarden.diagnosis import priors
from buswarden.topology.parts import Unit

Basis = Literal["voltage", "light", "plane", "step", "turns", "dark"]

_DEAD_VOLTS_SHARE, _LOW_VOLTS_SHARE = 0.1, 0.75
"""Of the best in the group. A panel in shade still shows a good part of a lit one's voltage."""
_CLEAR_RATIO = 4.0
"""What it should give must be so many times what its ammeter could miss."""
_IN_STEP_SHARE, DEGRADED_SHARE, _UNDER_RATING_SHARE = 0.15, 0.7, 0.6
"""Heat and dirt alone keep a healthy panel well under its rating, so that bound is the lower."""
_IN_STEP_SAMPLES, _MEMORY_SAMPLES, _ASTRAY_SAMPLES = 20, 200, 3
_MOST_BROKEN_SAMPLES = 1000
_TURN_SHARE, _TURNED_AWAY_SHARE = 0.6, 0.3
"""Of its record. A turn in the sun begins above the first, and ends below the second."""
_FEWEST_TURNS, _OVERDUE_RATIO, _DARK_TURNS = 5, 4.0, 12
_DARK_SECONDS = 600.0


class PanelReading(NamedTuple):
    volts: float
    watts: float
    least: float
    """The watts that its ammeter could miss."""
    curtailed: bool
    """It may be giving less than it could."""
    surely_wanted: bool
    """Otherwise it may have been curtailed since before the first frame."""


class Reference(NamedTuple):
    """Something that its power is in proportion to."""

    basis: Basis
    value: float
    rated: float | None
    """The proportion, where the file gives it."""
    exact: bool
    """Otherwise there may be more light than it shows."""


class Shortfall(NamedTuple):
    basis: Basis
    share: float
    """Of what it should give; 0 for nothing."""
    watts: float
    """What it should give, if that is known."""


@dataclass
class PanelPast:
    proportion: float = 0.0
    in_step: int = 0
    astray: int = 0
    broken: int = 0
    """Samples of earlier spells in step that came to nothing."""
    watts: float = 0.0
    volts: float = 0.0
    """These two as they were while it kept step."""
    record: float = 0.0
    in_turn: bool = False
    turns: int = 0
    since_turn: int = 0
    since_giving: int = 0
    longest_since_turn: int = 0
    longest_since_giving: int = 0
    """Waits are counted in the turns of the others, so that eclipses and curtailment do not count."""
    best_since_turn: float = 0.0
    low_seconds: float = 0.0
    idle_seconds: float = 0.0
    """Without giving: at a low voltage while any other gave, and at any voltage while all did."""


class Panel:
    def __init__(self, unit: Unit, members: int) -> None:
        """`members` is the size of its group."""
        self.unit, self._members, self.past = unit, members, PanelPast()
        self.shortfall: Shortfall | None = None
        """As the latest look showed it."""
        self.is_well = False
        """Whether that look showed it healthy. It may have shown neither."""
        self._shares: list[float] = []

    def take_yield(self) -> tuple[float, float] | None:
        """The share that it has given of what it should since this was last asked, and the sigma of that."""
        if len(self._shares) < _IN_STEP_SAMPLES:
            return None
        shares, self._shares = self._shares, []
        return median(shares), hypot(stdev(shares), priors.MODEL_ERROR_SHARE)

    @property
    def keeps_step(self) -> bool:
        """Even a tumbling panel does for a while, so this spell must far outweigh all the others."""
        return self.past.in_step >= max(_IN_STEP_SAMPLES, _OVERDUE_RATIO * self.past.broken)

    def lose_step(self) -> None:
        self.past.broken, self.past.in_step = (
            min(self.past.broken + self.past.in_step, _MOST_BROKEN_SAMPLES),
            0,
        )

    def is_dead_by_voltage(self, now: PanelReading, best: PanelReading) -> bool:
        return (
            now.volts < _DEAD_VOLTS_SHARE * best.volts
            and now.watts * best.volts <= best.watts * abs(now.volts) / 2 + 1e-9
        )

    def follow(self, now: PanelReading, reference: Reference) -> None:
        past, (basis, value, rated, exact) = self.past, reference
        learnt = self.keeps_step and past.proportion >= _UNDER_RATING_SHARE * (rated or 0.0)
        proportion = min(past.proportion, rated or past.proportion) if learnt else rated or 0.0
        expected = min(proportion * value, self.unit.power or proportion * value)
        if now.curtailed or max(expected, now.watts) < _CLEAR_RATIO * now.least:
            return
        share = max(now.watts, 0.0) / expected if expected else 1.0
        self._shares += [share] * (exact and expected > 0)
        if share < (DEGRADED_SHARE if learnt else _UNDER_RATING_SHARE):
            if rated or basis == "light" or now.watts < (1 - _IN_STEP_SHARE) * past.watts:
                nothing = now.watts < now.least
                if learnt or nothing or now.surely_wanted:
                    self.shortfall, past.watts = (
                        Shortfall(basis, 0.0 if nothing else share, expected),
                        float("inf"),
                    )
                return
            self.lose_step()  # It was the others that rose.
        self.is_well = bool(expected) and share > (
            DEGRADED_SHARE + 0.1 if learnt else _UNDER_RATING_SHARE + 0.1
        )
        if exact:
            self._learn(now, now.watts / value, lasting=basis != "step")

    def _learn(self, now: PanelReading, proportion: float, *, lasting: bool) -> None:
        """Panels that face different ways drift out of step. Only a fault leaves it at a stroke."""
        past = self.past
        if past.in_step and abs(proportion - past.proportion) > _IN_STEP_SHARE * past.proportion:
            past.astray += 1
            if past.astray < _ASTRAY_SAMPLES or (
                lasting and self.keeps_step and proportion < past.proportion
            ):
                return
            self.lose_step()
        past.astray, past.in_step, past.watts = 0, past.in_step + 1, now.watts
        if past.in_step <= (_MEMORY_SAMPLES if lasting else _IN_STEP_SAMPLES):
            past.proportion += (proportion - past.proportion) / past.in_step
        past.volts += (now.volts - past.volts) / min(past.in_step, _MEMORY_SAMPLES)

    def takes_turn(self, now: PanelReading) -> bool:
        """Whether it has just come round to the sun."""
        past = self.past
        if _TURN_SHARE * now.watts > past.record:
            past.turns = int(past.in_turn)  # Those were no measure of what it can do.
        past.record, past.best_since_turn = max(past.record, now.watts), max(past.best_since_turn, now.watts)
        if now.watts > max(2 * now.least, 0.1 * past.record) and not self.overdue():
            past.longest_since_giving = max(past.longest_since_giving, past.since_giving)
        if now.watts > 2 * now.least:
            past.since_giving, past.low_seconds, past.idle_seconds = 0, 0.0, 0.0
        was_in_turn = past.in_turn
        share = _TURNED_AWAY_SHARE if was_in_turn else _TURN_SHARE
        past.in_turn = now.watts > max(share * past.record, _CLEAR_RATIO * now.least)
        if past.in_turn:
            if not self.overdue():
                past.longest_since_turn = max(past.longest_since_turn, past.since_turn)
            past.since_turn, past.best_since_turn = 0, 0.0
        past.turns += (begins := past.in_turn and not was_in_turn)
        return begins

    def wait(self, now: PanelReading, best: PanelReading, turns: int, seconds: float, *, alone: bool) -> None:
        """Another gives, and so many have begun a turn. `alone`: all the others give."""
        past = self.past
        if now.curtailed:
            return
        past.since_turn += turns * (not past.in_turn)
        if now.watts <= 2 * now.least:
            past.since_giving += turns
            past.idle_seconds += seconds * alone
            past.low_seconds = (
                past.low_seconds + seconds if now.volts < _LOW_VOLTS_SHARE * best.volts else 0.0
            )

    def overdue(self, ratio: float = _OVERDUE_RATIO) -> Shortfall | None:
        """Whether it has waited so many times longer than ever before."""
        past, members, share = self.past, self._members, ratio / _OVERDUE_RATIO
        low = past.low_seconds >= share * _DARK_SECONDS and past.since_giving >= share * _DARK_TURNS
        if low or past.idle_seconds >= share * 2 * _DARK_SECONDS:
            return Shortfall("dark", 0.0, past.record)
        if not past.turns:
            return None
        ratio *= max(_FEWEST_TURNS / past.turns, 1.0)  # A short past says less of how long a wait can be.
        if past.since_giving > ratio * max(past.longest_since_giving, members):
            return Shortfall("turns", 0.0, past.record)
        if past.since_turn > ratio * max(past.longest_since_turn, 2 * members):
            return Shortfall("turns", past.best_since_turn / past.record, past.record)
        return None
