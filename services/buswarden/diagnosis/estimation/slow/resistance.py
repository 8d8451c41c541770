"""A battery's internal resistance, from how its voltage answers each change of current."""

from dataclasses import dataclass, field
from functools import lru_cache
from math import hypot, sqrt
from statistics import median

STEP_SIGMAS = 6.0
"""A smaller change of current is mostly noise, which would bias the slope low."""
RECENT_SAMPLES, _FIRST_SAMPLES = 7, 25
_FEWEST_SAMPLES = 5
_RESOLVED_SIGMAS = 5.0
_RELAXATION_SHARE, _STILL_NEW_RATIO = 0.1, 1.4


@dataclass
class StepResistance:
    """Small steps are pooled until they resolve one sample. Medians drop those that the sampling split."""

    recent: list[float] = field(default_factory=list)
    levelled: list[float] = field(default_factory=list)
    """The same, each over the factor that its neighbours then had in common."""
    first: list[float] = field(default_factory=list)
    """The earliest of those."""
    count: int = 0
    squares: float = 0.0
    products: float = 0.0

    def pool(self, volts: float, amperes: float, noise: float, expected: float) -> float | None:
        """Changes since the sample before; the noise of the first; the ohms that are likely."""
        self.squares += amperes**2
        self.products -= volts * amperes
        if max(expected, self.products / self.squares / 2) * sqrt(self.squares) < _RESOLVED_SIGMAS * noise:
            return None
        ohms, self.squares, self.products = self.products / self.squares, 0.0, 0.0
        return ohms

    def add(self, ohms: float, common: float) -> None:
        self.recent, self.count = [*self.recent[1 - RECENT_SAMPLES :], ohms], self.count + 1
        self.levelled = [*self.levelled[1 - RECENT_SAMPLES :], ohms / common]
        new = self.when_new
        if len(self.first) < _FIRST_SAMPLES and (not new or ohms / common < _STILL_NEW_RATIO * new):
            self.first.append(ohms / common)

    @property
    def when_new(self) -> float | None:
        """None unless the first samples agree on one, as those of a regulator do not."""
        if len(self.first) < _FEWEST_SAMPLES:
            return None
        ohms, scatter = _middle(*self.first)
        return ohms if ohms > 2 * scatter else None

    def estimate(self) -> tuple[float, float] | None:
        """Ohms and their sigma."""
        if len(self.recent) < 3:
            return None
        ohms, scatter = _middle(*self.recent)
        return max(ohms, 0.0), hypot(1.25 * scatter / sqrt(len(self.recent)), _RELAXATION_SHARE * ohms)


@lru_cache(maxsize=1024)  # They are asked for far more often than they change.
def _middle(*samples: float) -> tuple[float, float]:
    centre = median(samples)
    return centre, 1.48 * median(abs(sample - centre) for sample in samples)
