"""Power tracking: a converter between sources and a battery or the mains takes no more than they have."""

from collections.abc import Callable

import numpy as np

from buswarden.plant.netlist import Flags, Floats, Indices, Netlist
from buswarden.plant.supplies import SimulatedSupplies

_USED_SHARE = 0.995  # At its very limit a source would no longer fix its voltage.
_ROUNDS = 8


class PowerTracking:
    def __init__(self, circuit: Netlist, supplies: SimulatedSupplies) -> None:
        self._circuit, self._supplies = circuit, supplies
        held, inlet = supplies.section[supplies.node], supplies.section[supplies.inlet]
        self._sources = ~supplies.needs_feed & ~supplies.takes_back
        self.converters: Flags = (
            supplies.needs_feed
            & np.isin(inlet, held[self._sources])
            & ~np.isin(inlet, held[~self._sources])
            & np.isin(held, held[supplies.takes_back])
        )

    def limits(
        self,
        island: Indices,
        running: Flags,
        most_given: Floats,
        loads: Floats,
        ohms: Floats,
        intake: Callable[[Floats], Floats],
    ) -> Floats:
        """`most_given`, lowered for these converters. `loads` are watts by node, and `ohms` by branch."""
        circuit, supplies = self._circuit, self._supplies
        inlet, tracking = island[supplies.inlet], self.converters & running
        offered = circuit.total(island[supplies.node], np.where(running & self._sources, most_given, 0.0))[
            inlet
        ]
        tracking &= (offered > 0) & (offered < np.inf)
        offered = np.where(tracking, offered, 0.0)
        # As if all of the section's lines were in series, which errs towards taking too little.
        series = circuit.total(supplies.section[circuit.start], ohms)[supplies.section[supplies.inlet]]
        lost = np.minimum(series * (offered / circuit.nominal[supplies.inlet]) ** 2, offered / 2)
        spare = _USED_SHARE * offered - lost - circuit.total(island, loads)[inlet]
        given = share = (
            tracking * spare.clip(0) / np.maximum(circuit.total(inlet, tracking.astype(float))[inlet], 1)
        )
        for _ in range(_ROUNDS):
            given = given * share / np.maximum(intake(given), 1e-12)
        given = (given - (intake(given) - share).clip(0)).clip(0)
        return np.where(tracking, np.minimum(most_given, given), most_given)
