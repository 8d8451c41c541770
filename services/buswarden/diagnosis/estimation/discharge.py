"""What stored charge does to the laws."""

from collections import deque

import numpy as np

from buswarden.diagnosis.estimation.configuration import Configuration
from buswarden.diagnosis.meters.sampling import Sampled
from buswarden.diagnosis.timebase import Timebase
from buswarden.network.accuracy import RowAccuracy
from buswarden.network.arrays import Flags, Floats
from buswarden.network.circuit import LIVE, VOLTS
from buswarden.network.islands import Islands
from buswarden.network.rows import SUSPENDED, Rows
from buswarden.network.wiring import Dead

# Of the nominal voltage.
_JUST_CUT_OFF_SHARE, _SETTLED_SHARE, _ALLOWED_SHARE, _DRAINED_SHARE = 1.3, 0.1, 0.015, 0.025
_MOVING_SHARE, _MOVING_SIGMAS, _MOVING_SECONDS = 0.02, 8.0, 0.5
_FASTEST_SHRINK = 0.9


class Discharge:
    """A section with no supply stays under a ceiling that only falls, and is low after `settle`.

    While a node's voltage moves, capacitors give or take current that no sensor sees, so the laws that
    need a steady voltage are suspended there.
    """

    def __init__(self, rows: Rows, timebase: Timebase) -> None:
        self._circuit, nodes = rows.circuit, rows.circuit.node_count
        self._dead_rows = np.flatnonzero(rows.of(Dead))
        self._delicate = np.flatnonzero([row.law.needs_steady_voltage for row in rows.items])
        self._delicate_nodes = rows.node[self._delicate]
        self._voltmeters = np.flatnonzero(rows.dimension[: rows.sensor_count] == VOLTS)
        self._voltmeter_nodes = rows.node[self._voltmeters]
        unknown = np.full(nodes, np.nan), np.full(rows.sensor_count, np.nan)
        self._recent = deque([unknown], maxlen=timebase.scans_in(_MOVING_SECONDS))
        """The nodes' voltages, and the readings."""
        self._last_move, self._at_last_fall = np.zeros((2, nodes))
        self._timebase = timebase
        self._least_move = _MOVING_SHARE * self._circuit.nominal
        self._islands: Islands | None = None
        self._label = np.zeros(nodes, dtype=np.intp)
        self._ceiling, self._deadline = np.full((2, 1), np.inf)
        self._drained = False
        """Whether there are dead sections, and none has any charge left."""

    def loosened(
        self, slack: Floats, sampled: Sampled, state: Floats, config: Configuration, accuracy: RowAccuracy
    ) -> Floats:
        if sampled.after_gap:  # Any section may have been charged unseen.
            self._ceiling[:], self._deadline[:] = np.inf, np.inf
        if sampled.after_gap or config.islands is not self._islands:
            self._follow(sampled.clock + self._trailing(sampled), config.islands)
        circuit, clock, (before, read_before) = self._circuit, sampled.clock, self._recent[0]
        volts, slack = state[: circuit.node_count], slack.copy()
        self._recent.append((volts, sampled.readings))
        moving = np.maximum(self._least_move, noise := _MOVING_SIGMAS * accuracy.near[VOLTS])
        last_move, self._last_move = self._last_move, volts - before
        unsteady = np.abs(self._last_move) > moving
        if np.count_nonzero(unsteady):
            # A noisy voltmeter must not suspend its own checks. It goes to and fro, and alone.
            alone = self._one_moved(np.abs(sampled.readings - read_before), moving)
            unsteady &= ~(alone & (last_move * self._last_move < 0))
        if self._drained and not np.count_nonzero(unsteady):
            self._lower_ceilings(slack, volts, self._ceiling[self._dead])
        elif len(dead := self._dead):
            nodes = self._first_nodes
            nominal, settle, ceiling = circuit.nominal[nodes], circuit.settle[nodes], self._ceiling[dead]
            # Above its ceiling but falling: a switch closed unseen between two frames, and charged it.
            recharged = (volts[nodes] > ceiling) & (before[nodes] - volts[nodes] > moving[nodes])
            ceiling = np.where(recharged, before[nodes], ceiling)
            # Large capacitors take longer, but no closed switch lets a voltage go on falling.
            falling = np.abs(volts[nodes]) < (1 - _MOVING_SHARE) * self._at_last_fall[nodes] - noise[nodes]
            self._at_last_fall[nodes] = np.where(falling, np.abs(volts[nodes]), self._at_last_fall[nodes])
            self._deadline[dead] = deadline = np.where(
                recharged | falling, clock + settle, self._deadline[dead]
            )
            ceiling = np.where(clock >= deadline, np.minimum(ceiling, _SETTLED_SHARE * nominal), ceiling)
            self._lower_ceilings(slack, volts, ceiling)
            self._drained = bool((ceiling <= _DRAINED_SHARE * nominal).all())
            highest = np.where(clock < deadline, ceiling, np.fmin(ceiling, np.abs(volts[nodes])))
            if (charged := (clock < deadline + settle) & (highest > _DRAINED_SHARE * nominal)).any():
                unsteady |= np.isin(self._label, dead[charged])
        if config.believed.islands is not config.islands:
            # A fault seems to have cut these off, although the equations do not count on it.
            shares, cut_off = (
                volts / circuit.nominal,
                config.islands.supplied & ~config.believed.islands.supplied,
            )
            unsteady |= cut_off & (shares > 3 * _DRAINED_SHARE) & (shares < LIVE)
        if np.count_nonzero(unsteady):
            slack[self._delicate[unsteady[self._delicate_nodes]]] = SUSPENDED
        return slack

    def _one_moved(self, changes: Floats, moving: Floats) -> Flags:
        """By node: whether just one of several voltmeters in its section has."""
        changes, sections = changes[self._voltmeters], self._label[self._voltmeter_nodes]
        heard, moved = (
            np.bincount(sections, each, len(self._ceiling))
            for each in (~np.isnan(changes), changes > moving[self._voltmeter_nodes] / 2)
        )
        return np.asarray(((heard > 1) & (moved == 1))[self._label])

    def _lower_ceilings(self, slack: Floats, volts: Floats, ceiling: Floats) -> None:
        """Each dead section is allowed its `ceiling` in this scan, and no more than it reads in the next."""
        nodes = self._first_nodes
        slack[self._dead_rows[nodes]] = ceiling + _ALLOWED_SHARE * self._circuit.nominal[nodes]
        self._at_last_fall[nodes] = np.fmax(self._at_last_fall[nodes], np.abs(volts[nodes]))
        self._ceiling[self._dead] = np.fmin(
            ceiling, np.maximum(np.abs(volts[nodes]), _FASTEST_SHRINK * ceiling)
        )

    def _trailing(self, sampled: Sampled) -> float:
        """Seconds for which a slow meter may go on showing a section as it was."""
        return (3 * int(sampled.late.max(initial=0)) + self._timebase.stride - 1) * self._timebase.period

    def _follow(self, clock: float, islands: Islands) -> None:
        """Sections that merge take the higher ceiling and the later deadline."""
        # A converter keeps its output up until its input has drained.
        settle = self._circuit.settle * (1 + islands.behind_converter)
        ceiling = np.minimum(self._ceiling[self._label], _JUST_CUT_OFF_SHARE * self._circuit.nominal)
        deadline = np.minimum(self._deadline[self._label], clock + settle)
        self._at_last_fall[islands.supplied] = 0.0
        self._islands, self._label, self._drained = islands, islands.label, False
        self._ceiling, self._deadline = np.zeros(islands.count), np.full(islands.count, -np.inf)
        np.maximum.at(self._ceiling, self._label, np.where(islands.supplied, np.inf, ceiling))
        np.maximum.at(self._deadline, self._label, np.where(islands.supplied, np.inf, deadline))
        self._dead = np.flatnonzero(np.isfinite(self._ceiling))
        self._first_nodes = islands.first_nodes[self._dead]
