"""Whole processes: start-up, memory, and the replay of a day."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from suite import grids
from suite.figures import Figure, require
from suite.frames import WARM_UP, Recorder, names

_DAY, _FAULT_EVERY, _FAULT_LASTS = 86_400, 3600, 300


def footprint(options):
    grown = {}
    for size in options.sizes:
        report, title = _newborn(size, WARM_UP + options.count(300, 50)), grids.title(size)
        seconds, megabytes = (5, 500) if size == 1000 else (None, None)
        note = f"{report['processor']:.1f} s of processor time"
        yield Figure(f"{title}: launch to first frame done", report["seconds"], "s", seconds, note=note)
        grown[size] = report["peak"] - report["imported"]
        note = f"{grown[size]:.0f} MB beyond the imports"
        yield Figure(f"{title}: peak memory", report["peak"], "MB", megabytes, note=note)
    for small, large in options.tenfold():
        name = f"memory beyond the imports at {large:,} units / at {small:,}"
        yield Figure(name, grown[large] / grown[small], "×", 12)


def replay(options):
    """With load steps, switching, orbits, and a biased sensor for five minutes of every hour."""
    duration = options.count(_DAY, 2 * _FAULT_EVERY)
    voltmeters = [each.name for each in grids.topology("spacecraft").channels if each.quantity == "VIN"]
    random, events = np.random.default_rng(3), []
    biased = {at: str(random.choice(voltmeters)) for at in range(_FAULT_EVERY // 2, duration, _FAULT_EVERY)}
    for at, channel in biased.items():
        events.append({"at": at, "inject": {"kind": "sensor_bias", "location": channel, "size": 6}})
        events.append({"at": at + _FAULT_LASTS, "repair": {}})
    activity = {"load_steps": 10, "switching": 60, "orbit": 5400}
    with tempfile.TemporaryDirectory() as folder:
        scenario, recording = Path(folder, "day.json"), Path(folder, "day.csv")
        plan = {"version": 1, "duration": duration, "activity": activity, "events": events}
        scenario.write_text(json.dumps(plan))
        _python("buswarden", "simulate", "spacecraft", scenario, recording)
        start, used = time.monotonic(), _childrens_time()
        output = _python("buswarden", "replay", "spacecraft", recording, "--json")
        seconds, used = time.monotonic() - start, _childrens_time() - used
        megabytes = recording.stat().st_size / 2**20
    said = [json.loads(line) for line in output.splitlines()]
    verdicts = [event["fault"] for event in said if event["event"] in ("vetted", "revised")]
    missed = [each for each in biased.values() if not any(names(f, "sensor_bias", each) for f in verdicts)]
    require(not missed, f"the replay missed the bias of {missed}")
    vetted = sum(event["event"] == "vetted" for event in said)
    note = f"{used:.1f} s of processor time, {megabytes:.0f} MB, {vetted} vetted for {len(biased)} injected"
    target = 60 if duration == _DAY else None
    yield Figure(f"replay of {duration // 3600} hours of the spacecraft", seconds, "s", target, note=note)


def _newborn(size: int, count: int) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        topology, frames = Path(folder, "grid.json"), Path(folder, "frames")
        topology.write_text(json.dumps(grids.document(size)))
        with frames.open("wb") as file:
            for frame in Recorder(grids.topology(size)).take(count):
                np.hstack(frame).tofile(file)
        launched = time.time()
        report = json.loads(_python("suite.newborn", topology, frames))
    return report | {"seconds": report["ready_at"] - launched}


def _python(module: str, *arguments) -> str:
    command = [sys.executable, "-m", module, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    require(done.returncode == 0, f"{module} failed: {done.stderr}")
    return done.stdout


def _childrens_time() -> float:
    times = os.times()
    return times.children_user + times.children_system
