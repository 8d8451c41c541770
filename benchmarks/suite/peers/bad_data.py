"""pandapower's bad-data removal: estimate, drop the largest normalised residual, and again."""

import warnings

import numpy as np
import pandapower
from pandapower.estimation import remove_bad_data

from suite.figures import require
from suite.peers.bus_branch import BusBranch

# At its default of 3 it would go on to remove healthy sensors, at the price of an estimate each.
_THRESHOLD = 5.0
_TOLERANCE = 1e-3
# It starts from a DC power flow, which divides by the reactance.
_REACTANCE_SHARE = 1e-3
_MEGA = 1e6


class BadDataRemoval:
    """One frame's network and measurements, built before the clock starts."""

    def __init__(self, network: BusBranch, values: np.ndarray) -> None:
        self._network, self._net = network, _network(network)
        self._channel_of = _add_measurements(self._net, network, values)
        self._measurements = self._net.measurement

    def step(self, start: str) -> None:
        """`start` is `flat`, or `results` for the last estimate."""
        self._net.measurement = self._measurements
        if start == "results":
            self._net.res_bus = self._net.res_bus_est
        with warnings.catch_warnings(action="ignore"):
            self._passed = remove_bad_data(self._net, start, _TOLERANCE, rn_max_threshold=_THRESHOLD)

    def check(self, bad_channel: int) -> str:
        net, network = self._net, self._network
        removed = [
            self._channel_of.get(at) for at in self._measurements.index.difference(net.measurement.index)
        ]
        require(self._passed and removed == [bad_channel], f"pandapower removed {removed}, not {bad_channel}")
        voltage = net.res_bus_est.vm_pu.to_numpy() * network.nominal
        current = net.res_line_est.p_from_mw.to_numpy() * _MEGA / voltage[network.ends[:, 0]]
        return network.check("pandapower", voltage, current)


def _network(network: BusBranch):
    net = pandapower.create_empty_network(sn_mva=0.01)
    pandapower.create_buses(net, network.count, network.nominal / 1000)
    # A source behind a diode or a charger is an island, with a slack bus of its own.
    slacks = [network.supplies[0], *network.ends[np.isin(network.ends[:, 1], network.sinks), 0].tolist()]
    for bus in slacks:
        pandapower.create_ext_grid(net, bus)
    pandapower.create_sgens(net, np.setdiff1d(network.supplies, slacks), 0.0)
    pandapower.create_loads(net, [*network.loaded, *network.sinks], 0.0)
    reactance = network.resistance * _REACTANCE_SHARE
    pandapower.create_lines_from_parameters(
        net, *network.ends.T, 1.0, network.resistance, reactance, 0.0, 1.0
    )
    return net


def _add_measurements(net, network: BusBranch, values: np.ndarray) -> dict[int, int]:
    """Returns the channel behind each measurement of a line's power."""
    measured, sigma, channel_of = network.measure(values), network.sigma, {}

    def add(kind, element, at, value, spread, side=None):
        base = network.nominal if kind == "v" else _MEGA
        return pandapower.create_measurement(net, kind, element, value / base, spread / base, int(at), side)

    for bus in range(network.count):
        add("v", "bus", bus, measured.voltage[bus], sigma.voltage[bus])
    for bus, load, spread in zip(network.loaded, measured.load, sigma.load, strict=True):
        add("p", "bus", bus, load, spread)
    for line, channels in enumerate(network.current_channels):
        for end, side in enumerate(("from", "to")):
            at = add("p", "line", line, measured.flow[line, end], sigma.flow[line, end], side)
            channel_of[at] = int(channels[end])
        # Zero reactive power makes the angles observable. The cost is cubic, so it gets no more than it
        # needs: one end of a line, and both of a supply's, where a lone measurement would have no residual.
        for side in (
            ("from", "to") if network.ends[line, 1] in (*network.supplies, *network.sinks) else ("from",)
        ):
            add("q", "line", line, 0.0, sigma.flow[line, 0], side)
    return channel_of
