"""The rows as arrays: the measurement matrix, and how far each row can be trusted."""

from functools import cached_property
from hashlib import sha256
from math import hypot, sqrt

import numpy as np
from scipy.sparse import eye_array

from buswarden.network.arrays import Flags, Ints, Sparse, sparse_from_dicts
from buswarden.network.circuit import Circuit
from buswarden.network.laws import Catalogue, Law, Row

VOLTS, AMPERES = 0, 1
_VOLTAGE_LAWS = (Law.OHM, Law.CONTACT, Law.SUPPLY, Law.DEAD)
# Sensors are chosen to suit their circuit, so their noise tells the size of an ordinary current.
_USUAL_CURRENT_IN_SIGMAS = 100
# Floors that keep a zero noise figure from dividing by zero.
_LEAST_RELATIVE_VOLTS, _LEAST_AMPERES, _LAW_NOISE = 1e-5, 1e-5, 1e-3


class Rows:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        catalogue = Catalogue(circuit)
        self.items, self.loads, self.first_dead = catalogue.items, catalogue.loads, catalogue.first_dead
        self.index = {
            (row.law, row.location): index for index, row in enumerate(self.items[: self.first_dead])
        }
        channels = circuit.topology.channels
        electrical = [i for i, channel in enumerate(channels) if channel.measure in ("voltage", "current")]
        self.channel_of: Ints = np.array(electrical, dtype=np.intp)
        """Sensors are the first rows; this is each one's place among the topology's channels."""
        self.sensor_count = len(electrical)
        self._tabulate()

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: int) -> Row:
        return self.items[index]

    @cached_property
    def fingerprint(self) -> str:
        """Equal for circuits whose rows have the same numbers, whatever their values."""
        return sha256("\n".join(f"{row.law.name} {row.location}" for row in self.items).encode()).hexdigest()[
            :16
        ]

    def of(self, *laws: Law) -> Flags:
        wanted = np.zeros(len(Law), dtype=bool)
        wanted[list(laws)] = True
        return wanted[self.law]

    def _tabulate(self) -> None:
        items, sensors = self.items, self.sensor_count
        self.matrix = sparse_from_dicts([row.form for row in items], self.circuit.variable_count)
        self.identity: Sparse = eye_array(len(items), format="csr")
        self.through = sparse_from_dicts([row.through for row in items], self.circuit.variable_count)
        self.law: Ints = np.array([row.law for row in items], dtype=np.intp)
        self.node: Ints = np.array([row.node for row in items], dtype=np.intp)
        self.soft = self.law >= Law.LOAD
        """Laws that hold only within a slack that depends on the operating point."""
        self.measured: Ints = self.matrix.indices[:sensors].astype(np.intp)
        """The variable that each sensor reads."""
        self.dimension = np.where(self.of(*_VOLTAGE_LAWS), VOLTS, AMPERES)
        self.dimension[:sensors] = np.where(self.measured < self.circuit.node_count, VOLTS, AMPERES)

        figures = np.zeros((len(items), 7))
        for index, row in enumerate(items[:sensors]):
            if c := row.channel:
                noise = hypot(c.noise, c.resolution / sqrt(12))
                # A steady signal can sit half a step off for ever, so rounding is also a calibration error.
                offset = c.offset + max(c.resolution / 2 - c.noise, 0)
                figures[index] = noise, offset, c.gain, c.colour, c.shared, c.period or 0, c.deadband
        self.noise, self.offset, self.gain, self.colour, shared, self.period, self.deadband = figures.T.copy()
        self.gain[sensors:] = [row.ohms_bound for row in items[sensors:]]
        nominal = self.circuit.nominal[self.node]
        least = np.where(self.dimension == VOLTS, _LEAST_RELATIVE_VOLTS * nominal, _LEAST_AMPERES)
        self.noise = np.maximum(self.noise, least)
        self.typical_noise = np.array([self._median_noise(dimension) for dimension in (VOLTS, AMPERES)])
        self.noise[sensors:] = _LAW_NOISE * self.typical_noise[self.dimension[sensors:]]
        self.own_noise = self.noise * np.sqrt(1 - shared)
        self.shared_noise = np.column_stack(
            [self.noise * np.sqrt(shared) * (self.dimension == d) for d in (VOLTS, AMPERES)]
        )
        """What each row takes from the noise that all voltage sensors share, and all current sensors."""
        self.doubt = np.hypot(
            self.noise, (self.offset + self.gain * nominal * (self.dimension == VOLTS)) / sqrt(3)
        )
        usual_drop = self.gain[sensors:] * _USUAL_CURRENT_IN_SIGMAS * self.typical_noise[AMPERES]
        self.doubt[sensors:] = np.hypot(self.noise[sensors:], usual_drop / sqrt(3))
        """One sigma of a row at an ordinary operating point, noise and calibration together."""

    def _median_noise(self, dimension: int) -> float:
        noises = self.noise[: self.sensor_count][self.dimension[: self.sensor_count] == dimension]
        return float(np.median(noises)) if len(noises) else _LEAST_AMPERES
