"""Runs on outside data: real recordings, and a cabin from another simulator."""

import json
import os
import runpy
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

from buswarden.campaigns.overlay import judge, onsets, some_of
from buswarden.campaigns.overlay_faults import KINDS
from buswarden.campaigns.scoring import SURE, TrueFault
from buswarden.diagnosis.engine import Engine
from buswarden.messages.events import Event
from buswarden.recordings.frames import RecordedFrame, open_recording
from buswarden.recordings.request import ReadOptions
from buswarden.topology import Topology
from buswarden.topology.loading import parse_topology
from scores.tally import Tally, of_faults, of_health

DATA = Path(os.environ.get("BUSWARDEN_DATA", Path(__file__).parents[3] / "shared" / "data"))
CABIN = DATA.parent / "offgrid"
CABIN_FAULTS = {
    "creep_main": ("line_resistance", "main_fuse"),
    "creep_pack": ("line_resistance", "pack1_cable"),
    "share": ("battery_resistance", "PACK2"),
    "drain_bank": ("high_impedance_short", "SHUNT"),
    "string": ("source_degraded", "PV2"),
    "fet": ("battery_offline", "PACK2"),
    "fet_silent": ("battery_offline", "PACK2"),
}
_DAY, _LONGEST_STEP = 86400.0, 600.0


def read(topology: Topology, paths: Sequence[Path], **options: str) -> list[RecordedFrame]:
    with open_recording(paths, topology, ReadOptions(**options)) as recording:
        return list(recording.frames())


def replay(topology: Topology, frames: Sequence[RecordedFrame]) -> list[Event]:
    engine = Engine(topology)
    return [event for frame in frames for event in engine.step_array(*frame)]


def hours_of(frames: Sequence[RecordedFrame]) -> float:
    """Without the gaps."""
    steps = (after.time - before.time for before, after in pairwise(frames))
    return sum(step for step in steps if step <= _LONGEST_STEP) / 3600


def healthy(name: str, file: str, real: Sequence[str] = (), **options: str) -> Tally:
    topology = _topology(name)
    frames = read(topology, sorted(DATA.glob(file)), **options)
    return of_health(replay(topology, frames), hours_of(frames), file, real)


def overlaid(name: str, file: str, moments: int, sample: int, **options: str) -> Tally:
    topology, tally = _topology(name), Tally()
    for onset in onsets(topology, read(topology, [DATA / file], **options), [], moments, 30.0):
        for case in some_of(onset.cases(onset.live_sensors(), KINDS, [1]), sample):
            outcome = judge(case, onset.time, onset.events(case), onset.there_anyway)
            tally.faults += 1
            tally.named += outcome["right"]
            tally.delays += [outcome["diagnose"]] * outcome["right"]
            sure = [it for it in outcome["wrong"] if it["confidence"] >= SURE]
            tally.sure_and_wrong += len(sure)
            tally.problems += [
                f"{file}: {case.kind} on {case.sensors[0]} at {onset.time:.0f} s called {it['kind']}"
                f" at {it['location']} ({it['confidence']:.0%})"
                for it in outcome["wrong"]
            ]
    return tally


def labelled(name: str) -> Tally:
    """The runs of one ADAPT topology. Each is healthy until its first label."""
    topology, tally = Topology.load(name), Tally()
    for run, labels in json.loads((DATA / "adapt" / "labels.json").read_text()).items():
        if ("lite" in run) == ("lite" in name):
            frames, first = read(topology, [DATA / "adapt" / run]), min(it["time"] for it in labels)
            events = replay(topology, frames)
            places = {it["fault"]["location"].split(".")[-1]: it["fault"]["location"] for it in events}
            truths = [
                TrueFault(
                    it["kind"], it["kind"], places.get(it["component"], it["component"]), None, it["time"]
                )
                for it in labels
            ]
            tally += of_health([it for it in events if it["time"] < first], first / 3600, run)
            tally += of_faults(events, truths, run)
    return tally


def cabin(fault: str, seed: int, days: float, at: float = 2.0) -> Tally:
    """Healthy throughout, or with a fault after so many days."""
    simulator, topology = runpy.run_path(str(CABIN / "simulate.py")), Topology.load(CABIN / "topology.json")
    with TemporaryDirectory() as folder:
        path = Path(folder) / "cabin.csv"
        simulator["write"](path, *simulator["simulate"](days, seed, fault, at, 60.0, seed + 100))
        frames = read(topology, [path])
    events, label, start = replay(topology, frames), f"{fault}, seed {seed}", frames[0].time + at * _DAY
    if fault == "none":
        return of_health(events, hours_of(frames), label)
    truth, later = (
        TrueFault(fault, *CABIN_FAULTS[fault], None, start),
        [e for e in events if e["time"] >= start],
    )
    return of_faults(later, [truth], label)


def _topology(name: str) -> Topology:
    if name != "iss":
        return Topology.load(DATA / name if name.endswith(".json") else name)
    # Eight channels, each with a voltmeter and an ammeter, of which nothing more is known.
    units = [
        {
            "id": f"{truss}-{volts}",
            "kind": "source",
            "ports": {"OUT": {"sensors": {"V": f"{truss}00000{volts}", "I": f"{truss}00000{volts + 1}"}}},
        }
        for truss in ("P4", "P6", "S4", "S6")
        for volts in (1, 4)
    ]
    return parse_topology({"version": 1, "name": "iss", "voltage": 160, "period": 10, "units": units})
