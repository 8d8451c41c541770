"""Which one more sensor would help most.

A sensor of something that the others already fix adds one relation, its reading less what they say. So its
effect on every fault follows from the solution matrix, with no need to build the network again.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from buswarden.commissioning.analysis.result import AddedSensor
from buswarden.commissioning.analysis.sensitivity import Sensitivity
from buswarden.commissioning.analysis.signatures import Signatures
from buswarden.diagnosis.estimation.operating_point import OperatingPoint
from buswarden.network.arrays import Floats, Ints, columns_of, entries
from buswarden.topology.channels import Channel, unit_channels
from buswarden.topology.parts import Port

_MOST_ADVISED, _SHARPER, _TIE = 10, 2.0, 1e-9


def best_sensors(
    point: OperatingPoint, signatures: Signatures
) -> tuple[list[AddedSensor], dict[int, AddedSensor]]:
    """For the whole system, and by fault. Each is judged as the only one added."""
    options = {variable: channel for variable, channel in _options(point) if point.is_known([variable])}
    if not options:
        return [], {}
    sums = point.scan.relations.solution[np.array(list(options), dtype=np.intp)]
    noise, offset = np.array([(channel.noise, channel.offset) for channel in options.values()]).T
    limits = Sensitivity(point, sums, extra=(noise, offset))
    traces = (sums @ signatures.row_values.T).tocsr()
    gains, measured = _Gains(signatures), set(point.rows.measured.tolist())
    found: dict[bytes, AddedSensor] = {}
    by_fault, best_merit = dict[int, AddedSensor](), np.zeros(len(signatures.seen))
    for index, (variable, channel) in enumerate(options.items()):
        faults, trace = entries(traces, index)
        seen, sharpness = signatures.seen[faults], np.abs(trace) / limits.learnt[index]
        shown = ~seen & (sharpness > 1 / signatures.most[faults])
        sharp = seen & (sharpness > _SHARPER / signatures.learnt[faults])
        parted = gains.parted(faults, trace / limits.sigma[index])
        if not (shown.any() or len(parted) or sharp.any()):
            continue
        sensor: AddedSensor = {
            "port": f"{channel.unit}.{channel.port}",
            "quantity": channel.quantity,
            "second": variable in measured,
            "newly_seen": int(shown.sum()),
            "pairs_parted": len(parted),
            "twice_as_sharp": int(sharp.sum()),
        }
        # Of those with the very same effect, the first is kept.
        effect = np.sort(faults[shown]), parted, np.sort(faults[sharp])
        found.setdefault(b"|".join(part.tobytes() for part in effect), sensor)
        # Each look-alike that is parted counts for more than any gain in sharpness.
        ends = np.concatenate([signatures.first[parted], signatures.second[parted]])
        merit = np.bincount(ends, minlength=len(best_merit)).astype(float)
        merit[faults] += (shown | sharp) * sharpness / (1 + sharpness)
        by_fault |= dict.fromkeys(np.flatnonzero(merit > best_merit + _TIE).tolist(), sensor)
        best_merit = np.maximum(best_merit, merit)

    def benefit(sensor: AddedSensor) -> tuple[int, int, int]:
        return sensor["newly_seen"], sensor["pairs_parted"], sensor["twice_as_sharp"]

    # The like ports of one unit would fill the list.
    unlike: dict[tuple[object, ...], AddedSensor] = {}
    for sensor in sorted(found.values(), key=benefit, reverse=True):
        unlike.setdefault((point.circuit.terminals[sensor["port"]].unit.id, benefit(sensor)), sensor)
    return list(unlike.values())[:_MOST_ADVISED], by_fault


class _Gains:
    def __init__(self, signatures: Signatures) -> None:
        self._signatures, pairs = signatures, np.arange(len(signatures.first))
        ends = np.concatenate([signatures.first, signatures.second]), np.concatenate([pairs, pairs])
        self._pairs_of = csr_array((np.ones(2 * len(pairs)), ends), shape=(len(signatures.seen), len(pairs)))

    def parted(self, faults: Ints, whitened: Floats) -> Ints:
        """The pairs that no longer look alike once these faults leave this trace in one more relation."""
        known, pairs = self._signatures, columns_of(self._pairs_of, faults)
        added = np.zeros(len(known.seen))
        added[faults] = whitened
        first, second = known.first[pairs], known.second[pairs]
        overlap = known.overlap[pairs] + added[first] * added[second]
        one, other = known.energy[first] + added[first] ** 2, known.energy[second] + added[second] ** 2
        return np.asarray(pairs[~known.look_alike(first, second, overlap, one, other)])


def _options(point: OperatingPoint) -> Iterator[tuple[int, Channel]]:
    """Every voltage and current at a port, with the system's usual sensor."""
    topology = point.circuit.topology
    for terminal in point.circuit.terminals.values():
        parted = terminal.bus != terminal.line
        port = Port(sensors=("VIN", "VOUT", "I") if parted else ("V", "I"))
        name = terminal.place[len(terminal.unit.id) + 1 :]
        unit = terminal.unit.model_copy(update={"ports": {name: port}, "gauges": ()})
        for channel in unit_channels(unit, topology.sensors, topology.sections):
            if channel.is_electrical:
                yield (
                    {"VIN": terminal.bus, "I": terminal.current}.get(channel.quantity, terminal.line),
                    channel,
                )
