"""Which rows are in force, given the switches, the silent sensors and the vetted faults."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from buswarden.diagnosis.estimation.history import BEFORE_ANY_SCAN
from buswarden.network.arrays import Flags, Ints
from buswarden.network.circuit import Circuit, Mode, Position
from buswarden.network.network import Network
from buswarden.network.rows import Switching


class Correction(NamedTuple):
    """What a row is known to be off by, for all that it stays in force."""

    row: int
    strength: float
    proportional: bool
    """To the row's level."""


@dataclass(frozen=True, slots=True)
class Premises:
    positions: Ints
    """As the switches' own signals have it."""
    unseen: Flags
    inferred: Ints
    """Where the readings put each switch that is unseen or stuck."""
    enabled: Flags
    silent: Flags
    ways: Ints
    """By switch, as `SwitchReport` has them."""
    modes: Ints
    """By valve: what the readings say of it."""
    stuck: Mapping[int, Position]
    """Where a faulty switch seems to be. It may half conduct, so the equations do not rely on that."""
    failed: frozenset[str] = frozenset()
    """Supplies, converters and valves that are known to give nothing."""
    excluded: Sequence[int] = ()
    """The rows that vetted faults say are off, once for each fault."""
    corrections: Sequence[Correction] = ()


class Configuration:
    """It never changes. The engine makes the next one."""

    def __init__(
        self, network: Network, premises: Premises, scan: int, earlier: "Configuration | None"
    ) -> None:
        self.premises, rows, islands_of = premises, network.rows, network.connectivity.islands
        self.in_question = premises.unseen.copy()
        """The switches whose signals do not tell where they are."""
        self.in_question[list(premises.stuck)] = True
        self.has_unknown_switches = bool(self.in_question.any())
        positions = np.where(self.in_question, premises.inferred, premises.positions)
        circuit, believed = network.circuit, premises.positions.copy()
        self.ways, modes = self._follow_valves(circuit, positions, believed)
        """By valve: 1 or -1 for the one way that it conducts, 0 for a switch wholly open or closed."""
        self.working_valves = np.array(
            [it.place not in premises.failed for it in circuit.unit_valves], dtype=bool
        )
        shorted = np.isin(rows.blocking, premises.excluded) if circuit.unit_valves else None
        self._modes: bytes = modes.tobytes()
        self._shorted: bytes = b"" if shorted is None else shorted.tobytes()
        self.switching: Switching
        """As the equations have it."""
        self.switched_at: int
        self.sound: Flags
        """The rows that would be in force but for the faults."""
        if (
            earlier
            and earlier._shorted == self._shorted
            and earlier.switching.is_for(positions, premises.enabled)
        ):
            self.switching, self.switched_at = earlier.switching._replace(modes=modes), earlier.switched_at
            same = self._modes == earlier._modes
            self.sound = earlier.sound.copy() if same else rows.in_force(self.switching)
        else:
            islands = islands_of(positions, premises.enabled, None, shorted)
            self.switching = Switching(positions, premises.enabled, islands, modes)
            self.switched_at, self.sound = scan, rows.in_force(self.switching)
        self.islands = self.switching.islands

        believed[positions == Position.CLOSED] = Position.CLOSED
        believed[list(premises.stuck)] = list(premises.stuck.values())
        working, islands = premises.enabled.copy(), self.islands
        working[[circuit.switchable_index[it] for it in premises.failed if it not in circuit.valve_index]] = (
            False
        )
        if premises.stuck or premises.failed:
            islands = islands_of(believed, working, self.working_valves, shorted)
        self.believed = Switching(believed, working, islands)
        """With stuck switches and failed supplies taken at their word."""

        self.sound[: rows.sensor_count] = ~premises.silent
        self.wanted = self.sound.copy()
        """The rows that should be in force; `relations.active` leaves out those with no value."""
        self.wanted[list(premises.excluded)] = False
        self.relations = relations = network.relations(self.wanted)
        self.since: Ints = np.full(len(rows), BEFORE_ANY_SCAN)
        """By row: the scan from which it has held without a break."""
        if earlier:
            self.since = np.where(relations.active & ~earlier.relations.active, scan, earlier.since)
            dropped = np.flatnonzero(earlier.relations.active & ~relations.active)
            # A curved row's past values were worked out from sensors that are no longer trusted.
            self.since[network.curved_rows_resting_on(earlier.relations, dropped)] = scan + 1
            self.since[network.bounds_resting_on(earlier.relations, dropped)] = scan + 1
            recorrected = set(premises.corrections).symmetric_difference(earlier.premises.corrections)
            self.since[[correction.row for correction in recorrected]] = scan + 1
        self.rests_on_curved_rows = bool((relations.pivot & rows.curved).any())

    def _follow_valves(self, circuit: Circuit, positions: Ints, believed: Ints) -> tuple[Ints, Ints]:
        """Their ways and modes. A switch that blocks is put down as open in `positions`."""
        ways, modes = np.ones(len(circuit.valves), dtype=np.intp), self.premises.modes.copy()
        for place, valve in enumerate(circuit.valves[len(circuit.unit_valves) :], len(circuit.unit_valves)):
            switch = valve.switch
            ways[place] = way = self.premises.ways[switch] * (not self.in_question[switch])
            if way:
                positions[switch] = Position.OPEN if modes[place] == Mode.BLOCKING else Position.UNKNOWN
                believed[switch] = way == circuit.feeding_way(circuit.switches[switch])
            else:
                modes[place] = Mode.UNSURE
        return ways, modes
