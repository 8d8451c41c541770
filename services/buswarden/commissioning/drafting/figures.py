"""A section's line resistances, what it leaves unmetered, and how far its meters were from agreeing."""

from collections import defaultdict

import numpy as np
from scipy.ndimage import median_filter

from buswarden.commissioning.drafting.fitting import bound, cauchy_weights, robust_fit
from buswarden.commissioning.drafting.meters import LEAST_FRAMES, Meter
from buswarden.commissioning.drafting.parts import MARGIN
from buswarden.commissioning.drafting.sections import Section
from buswarden.commissioning.drafting.terminals import Terminal
from buswarden.network.arrays import Floats

_LIKELY_DROP = 0.005
"""Of the voltage, along a line at the section's largest current, until the readings say otherwise."""
_LIKELY_OFFSET = 0.01
_PRIOR_TAIL = 4
"""The fit allows this many times what is likely, so as not to pull a real drop down."""
_ROUNDS = 5
_WORST_GAIN = 0.15
_FRAMES_ALIKE = 10
"""So many in a row count as one, since what a fit leaves is far from white."""


class Figures:
    def __init__(self, section: Section) -> None:
        self.lines: dict[Terminal, tuple[float, float]] = {}
        """Ohms to its bus, and their sigma."""
        self.gains: dict[Meter, float] = defaultdict(float)
        self.offsets: dict[Meter, float] = defaultdict(float)
        self._fit_lines(section)
        self.unmetered = self._balance(section.flowing, [(terminal, 1) for terminal in section.flowing])
        """Amperes drawn that no meter shows."""
        if section.shunt:
            rest = self._balance(
                [section.shunt], [(section.shunt, -1), *((terminal, 1) for terminal in section.bank)]
            )
            for meter in (meter for terminal in section.bank for meter in terminal.ammeters):
                self.offsets[meter] = MARGIN * bound(rest, 0.7) / len(section.bank)

    def _fit_lines(self, section: Section) -> None:
        """Each voltmeter reads the bus, the drops of the lines on its way there, and an offset of its own."""
        seen = [terminal for terminal in section.terminals if terminal.voltmeter]
        lines = [terminal for terminal in seen if terminal.flows]
        level, volts = bound(section.volts), np.array([terminal.volts for terminal in seen])
        used = np.array(
            [terminal.closed & ~terminal.saturated & (terminal.volts > level / 2) for terminal in seen]
        )
        count = np.maximum(used.sum(axis=0), 1)

        def from_bus(readings: Floats) -> Floats:
            return np.asarray(used * (readings - (used * readings).sum(axis=0) / count))

        ways = [[a is b or (b is section.shunt and a in section.bank) for b in lines] for a in seen]
        paths = np.hstack([np.reshape(ways, (len(seen), len(lines))), np.eye(len(seen))])
        terms = np.array([*(terminal.amps for terminal in lines), *np.ones_like(volts)])
        most = max(bound(terms[: len(lines)], 1), 1e-3)
        sigmas = level * np.array([_LIKELY_DROP / most] * len(lines) + [_LIKELY_OFFSET] * len(seen))
        fit, shared = np.zeros(len(terms)), terms * (paths.T @ used)
        for _ in range(_ROUNDS):
            misses = np.abs(from_bus(volts - (paths * fit) @ terms)).max(axis=0)
            weights = cauchy_weights(np.hypot(misses, 1e-4 * level)) / _FRAMES_ALIKE
            # The bus's own voltage in each frame is eliminated, which keeps this quadratic in the terminals.
            information = np.diag((_PRIOR_TAIL * sigmas) ** -2) - (shared * weights / count) @ shared.T
            for path, frames in zip(paths != 0, used, strict=True):
                information[np.ix_(path, path)] += (terms[path] * weights * frames) @ terms[path].T
            covariance = np.linalg.inv(information)
            fit = covariance @ (terms * (paths.T @ from_bus(volts)) @ weights)
        ohms = np.maximum(fit[: len(lines)], 0)
        for at, terminal in enumerate(lines):
            self.lines[terminal] = float(ohms[at]), float(min(np.sqrt(covariance[at, at]), sigmas[at]))
        rests = from_bus(volts - (paths[:, : len(lines)] * ohms) @ terms[: len(lines)])
        for terminal, rest, frames in zip(seen, rests, used, strict=True):
            self.gains[terminal.meters[0]] = MARGIN * bound(rest[frames], 0.98) / level

    def _balance(self, trusted: list[Terminal], terms: list[tuple[Terminal, int]]) -> Floats:
        """What the currents leave, once the others' gains are fitted to the batteries' or the shunt's."""
        trusted = [terminal for terminal in trusted if terminal.stores]
        rest = np.sum([sign * terminal.amps for terminal, sign in terms] or [np.zeros(1)], axis=0)
        for terminal, sign in terms:
            if _hides_reverse_flow(terminal, sign * terminal.sign * rest):
                terminal.flowmeters[0].one_way = True
                rest = np.where(terminal.flow == 0, np.median(rest[terminal.flow != 0]), rest)
        if trusted and (others := [terminal for terminal, _ in terms if terminal not in trusted]):
            slopes = robust_fit(
                [terminal.amps for terminal in others], rest, _WORST_GAIN / np.sqrt(_FRAMES_ALIKE)
            )[0]
            for terminal, slope in zip(others, slopes.tolist(), strict=True):
                if abs(slope) < _WORST_GAIN:
                    rest = rest - slope * terminal.amps
                    for meter in terminal.meters:
                        self.gains[meter] += MARGIN * abs(slope) * (meter.quantity != "voltage")
        return np.asarray(median_filter(rest, 5))


def _hides_reverse_flow(terminal: Terminal, surplus: Floats) -> bool:
    """Whether the currents fail to add up just while it reads zero, and as if it flowed backwards."""
    resting = terminal.flow == 0
    if (
        len(terminal.ammeters) > 1
        or terminal.flow.min() < 0
        or min(resting.sum(), (~resting).sum()) < LEAST_FRAMES
    ):
        return False
    beyond = surplus - np.median(surplus[~resting])
    return bool(
        np.median(beyond[resting]) > max(2 * bound(beyond[~resting]), _WORST_GAIN * bound(terminal.flow))
    )
