"""filterpy's dense Kalman filter: bus voltages as the state, and a row for each voltage and current."""

import numpy as np
from filterpy.kalman import KalmanFilter

from buswarden import Topology
from suite.peers.bus_branch import BusBranch

_VOLTS_A_FRAME = 0.3


class DenseFilter:
    """For a grid with every switch closed. Flags have no row, and the matrices are built once."""

    def __init__(self, topology: Topology, network: BusBranch) -> None:
        self._network = network
        rows = np.zeros((len(topology.channels), network.count))
        for at, channel in enumerate(topology.channels):
            if channel.measure == "voltage":
                rows[at, network.bus_of[f"{channel.unit}.{channel.port}"]] = 1
        for end in (0, 1):
            channels = network.current_channels[:, end]
            rows[channels, network.ends[:, end]] = 1 / network.resistance
            rows[channels, network.ends[:, 1 - end]] = -1 / network.resistance
        admittance = np.zeros((network.count, network.count))
        np.add.at(admittance, network.ends.ravel(), rows[network.current_channels.ravel()])
        rows[network.load_channels] = -admittance[network.load_buses]
        self._rows, self.channels = rows, np.flatnonzero(rows.any(axis=1))
        self._filter = kalman = KalmanFilter(network.count, len(self.channels))
        kalman.H, kalman.R = rows[self.channels], np.diag(network.channel_sigma[self.channels] ** 2)
        kalman.x += network.nominal
        kalman.P *= 100
        kalman.Q *= _VOLTS_A_FRAME**2

    def prepare(self, values: np.ndarray) -> np.ndarray:
        return values[self.channels]

    def step(self, readings: np.ndarray) -> None:
        self._filter.predict()
        self._filter.update(readings)

    def check(self) -> str:
        voltage = self._filter.x.ravel()
        current = self._rows[self._network.current_channels[:, 0]] @ voltage
        return self._network.check("filterpy", voltage, current)
