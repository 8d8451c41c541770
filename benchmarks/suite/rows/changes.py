"""The frames in which something happens: a sensor goes bad, a fault is vetted, a switch moves."""

from itertools import cycle
from typing import NamedTuple

import numpy as np

from buswarden import Topology
from buswarden.plant.sampler import SimulatedFrame
from suite import grids
from suite.figures import Figure, require
from suite.frames import WARM_UP, Recorder, TimedEngine, names, timed
from suite.peers.bus_branch import BusBranch

_PATIENCE, _REST = 15, 30
_KINDS = ("sensor_bias", "high_impedance_short", "line_resistance", "short_circuit", "switch_stuck_open")
_LOOK_ALIKES = (*_KINDS[:2], *_KINDS[:3])
_CROWD, _AT_ONCE, _MOST_MS = 150, (1, 2, 5, 12), 250


class Verdict(NamedTuple):
    seconds: np.ndarray
    """For each frame from the fault's onset to its vetting."""
    frame: SimulatedFrame


class Scene:
    """A warmed-up engine on a grid, and what its healthy frame costs."""

    def __init__(self, topology: Topology) -> None:
        self.topology, self.random = topology, np.random.default_rng(2)
        self.recorder, self.ours = Recorder(self.topology), TimedEngine(self.topology)
        self.plant = self.recorder.plant
        timed(self.ours.step, self.recorder.take(WARM_UP))
        self.healthy = list(timed(self.ours.step, self.recorder.take(_REST)))

    def busy_lines(self):
        """Those between two bus bars, with enough current for any fault on them to show."""
        truth, units = self.plant.truth, self.topology.unit_by_id
        return [
            line
            for line in self.topology.connections
            if units[line.oru2].kind == "switchgear" and abs(truth.port(line.ends[0]).current) > 8
        ]

    def busy_line(self):
        lines = self.busy_lines()
        return lines[self.random.integers(len(lines))]

    def vet(self, kind: str) -> tuple[str, Verdict]:
        line = self.busy_line()
        places = {"sensor_bias": f"{line.ends[0]}.I", "switch_stuck_open": line.ends[0]}
        fault = self.plant.inject(kind, places.get(kind, line.name))
        frames, seconds, before = self.recorder.take_still(_PATIENCE), [], len(self.ours.vetted())
        for frame in frames:
            seconds.extend(timed(self.ours.step, [frame]))
            if vetted := self.ours.vetted()[before:]:
                break
        right = vetted and names(vetted[0]["fault"], kind, fault.seen_at)
        require(right, f"{kind} at {fault.location} gave {[each['fault']['summary'] for each in vetted]}")
        timed(self.ours.step, frames[len(seconds) :])
        return fault.location, Verdict(np.array(seconds), frame)

    def repair(self) -> None:
        self.plant.remove()
        timed(self.ours.step, self.recorder.take(_REST))
        self.healthy.extend(timed(self.ours.step, self.recorder.take(_REST)))

    def switch(self, port: str, action: str) -> float:
        """The dearest of the frames that follow, so that work put off for a frame or two counts."""
        self.plant.command(port, action)
        return timed(self.ours.step, self.recorder.take(_PATIENCE)).max()


def isolation(options):
    """A bias of 6 A on a line's current sensor."""
    from suite.peers.bad_data import BadDataRemoval

    scene, ours, theirs = Scene(grids.topology(100)), [], []
    for _ in range(options.count(9, 3)):
        told = len(scene.ours.events)
        channel, verdict = scene.vet("sensor_bias")
        suspicion = scene.ours.events[told]
        at_once = suspicion["time"] == verdict.frame.time - (len(verdict.seconds) - 1) * scene.topology.period
        require(
            at_once and suspicion["fault"]["location"] == channel, f"the first frame did not name {channel}"
        )
        peer = BadDataRemoval(BusBranch(scene.plant), verdict.frame.values)
        theirs.append(timed(peer.step, ["flat", "results", "results"]).min())
        errors = peer.check(scene.topology.channel_index[channel])
        ours.append([verdict.seconds[0], verdict.seconds[-1], verdict.seconds.sum()])
        scene.repair()
    yield Figure("100 units: pandapower's removal", 1e3 * np.median(theirs), "ms", note=errors)
    stages = ("the frame that names it", "the vetting frame", "onset to vetting")
    for name, seconds in zip(stages, np.transpose(ours), strict=True):
        yield Figure(f"100 units: {name}", 1e3 * np.median(seconds), "ms")
        yield Figure(f"100 units: pandapower / {name}", np.median(theirs / seconds), "×")


def changes(options):
    scene, dearest = Scene(grids.topology(1000)), {}
    for _ in range(options.count(3, 1)):
        load = f"{scene.busy_line().oru1}.LOAD"
        for what, port in (("a line's", scene.busy_line().ends[0]), ("a load's", load)):
            for action in ("open", "close"):
                dearest.setdefault(f"{what} switch {action}s", []).append(scene.switch(port, action))
        for kind in _KINDS:
            dearest.setdefault(f"{kind} is vetted", []).append(scene.vet(kind)[1].seconds.max())
            scene.repair()
    healthy = np.median(scene.healthy)
    for what, seconds in dearest.items():
        worst = max(seconds)
        note = f"{1e3 * worst:.0f} ms, the worst of {len(seconds)}"
        yield Figure(f"1,000 units: {what} / healthy frame", worst / healthy, "×", 100, note=note)


def crowded(options):
    """Biases, leaks and line resistances, up to twelve in one frame. None is repaired."""
    scene, seconds = (
        Scene(grids.with_one_ammeter_a_line(400)),
        {"faults arrive": [], "they stand": [], "a switch moves": []},
    )
    lines = list({line.oru2: line for line in scene.busy_lines()}.values())
    scene.random.shuffle(lines)
    waiting, batches = (
        [
            (kind, f"{line.oru2}.LOAD.I" if kind == "sensor_bias" else line.name)
            for line, kind in zip(lines[:_CROWD], cycle(_LOOK_ALIKES), strict=False)
        ],
        cycle(_AT_ONCE),
    )
    while waiting:
        for kind, location in waiting[: (batch := next(batches))]:
            scene.plant.inject(kind, location)
        del waiting[:batch]
        seconds["faults arrive"].extend(timed(scene.ours.step, scene.recorder.take(5)))
    seconds["they stand"].extend(timed(scene.ours.step, scene.recorder.take(_REST)))
    faults = scene.ours.engine.faults()
    unsure = sum(bool(fault["alternatives"]) for fault in faults)
    require(
        len(faults) >= 100 and unsure >= 50, f"only {unsure} of {len(faults)} open faults have alternatives"
    )
    yield Figure("400 units: faults open", len(faults), note=f"{unsure} with alternatives")
    for _ in range(options.count(3, 1)):
        port = f"{scene.busy_line().oru1}.LOAD"
        for action in ("open", "close"):
            scene.plant.command(port, action)
            seconds["a switch moves"].extend(timed(scene.ours.step, scene.recorder.take(_REST)))
    for what, each in seconds.items():
        note = f"median {1e3 * np.median(each):.0f} ms"
        yield Figure(f"400 units: dearest frame as {what}", 1e3 * max(each), "ms", _MOST_MS, note=note)
