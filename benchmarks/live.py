"""Central behind a real Mosquitto, fed by plain paho from the simulated plant.

    python benchmarks/live.py [spacecraft] [grid] [hour] [flood]

spacecraft and grid run in real time and measure central's share of a core, and the delay from a frame's
last message to its verdict reaching a subscriber. hour and flood watch its memory.
Exits 1 on a missed target.
"""

import json
import os
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
import psutil

from buswarden import Topology
from buswarden.plant.plant import Plant
from support.broker import Client, Mosquitto, wait_until
from support.central import Central

WARM_UP = 40


def spacecraft(period):
    return Topology.load("spacecraft").model_dump(mode="json", exclude_unset=True) | {"period": period}


def grid(columns=25, rows=20):
    """1,000 units: a mesh of bus bars, each with a load or a battery, and a switch at every port."""
    units, lines = [], []

    def line(*ends):
        lines.append(dict(zip(("oru1", "switch1", "oru2", "switch2"), ends, strict=True), resistance=0.02))

    for at in range(columns * rows):
        row, column = divmod(at, columns)
        sides = {"W": column > 0, "E": column < columns - 1, "N": row > 0, "S": row < rows - 1, "T": True}
        ports = {side: {"switch": "closed"} for side, present in sides.items() if present}
        end = {"kind": "load", "power": 800} if at % 7 else {"kind": "battery", "voltage": 120, "droop": 0.05}
        units += [{"id": f"B{at}", "kind": "switchgear", "ports": ports}]
        units += [{"id": f"U{at}", "ports": {"P": {"switch": "closed"}}, **end}]
        line(f"B{at}", "T", f"U{at}", "P")
        if sides["E"]:
            line(f"B{at}", "E", f"B{at + 1}", "W")
        if sides["S"]:
            line(f"B{at}", "S", f"B{at + columns}", "N")
    return {"version": 1, "name": "grid", "voltage": 120, "units": units, "connections": lines}


def telemetry(topology, frames):
    """Each frame's messages, less their time. After the warm-up, 6 V biases come and go."""
    plant, random = Plant(topology, seed=1), np.random.default_rng(1)
    voltages = [index for index, each in enumerate(topology.channels) if each.quantity == "VIN"]
    biased = {}
    for frame in range(frames):
        plant.advance(topology.period)
        values = plant.sample().values
        if frame >= WARM_UP and frame % 5 == 0:
            biased[frame + 15] = random.choice(voltages)
        biased.pop(frame, None)
        values[list(biased.values())] += 6
        units = {}
        for channel, value in zip(topology.channels, values.round(4).tolist(), strict=True):
            if value == value:
                units.setdefault(channel.unit, {})[channel.name] = value
        yield [
            (f"buswarden/{topology.name}/telemetry/{unit}", json.dumps(own)) for unit, own in units.items()
        ]


@contextmanager
def running(document):
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder)) as broker,
        Central(Path(folder), document, broker.url) as central,
        Client(broker.port, "buswarden/+/events") as subscriber,
        Client(broker.port) as publisher,
    ):

        def send(stamp, messages):
            for topic, values in messages:
                sent = publisher.publish(topic, f'{{"time":{stamp},"values":{values}}}')
            sent.wait_for_publish()

        yield central, subscriber, send


def real_time(name, document, frames, target):
    topology = Topology.model_validate(document)
    period, recorded, sent_at = topology.period, list(telemetry(topology, frames)), []
    with running(document) as (central, subscriber, send):
        process = psutil.Process(central.process.pid)
        for frame, messages in enumerate(recorded):
            if frame == WARM_UP:
                wait_until(lambda: central.get("health")["frames"] == WARM_UP, timeout=300)
                started, used = time.monotonic(), sum(process.cpu_times()[:2])
            if frame >= WARM_UP:
                time.sleep(max(0, started + (frame - WARM_UP) * period - time.monotonic()))
            send(frame * period, messages)
            sent_at.append(time.monotonic())
        time.sleep(period)
        share = (sum(process.cpu_times()[:2]) - used) / (time.monotonic() - started)
        wait_until(lambda: central.get("health")["frames"] == frames)
        drops, memory = central.get("health")["drops"], process.memory_info().rss / 2**20
    ticks = [(round(json.loads(each.payload)["time"] / period), each.at) for each in subscriber.heard]
    delays = [1000 * (at - sent_at[tick]) for tick, at in ticks if tick >= WARM_UP]
    median, worst = np.percentile(delays, [50, 99])
    print(
        f"{name}: {len(topology.channels)} channels, {share:.0%} of a core (target 50%), {memory:.0f} MB, "
        f"dropped {drops or 'nothing'}; {len(delays)} events, median {median:.0f} ms, "
        f"99% within {worst:.0f} ms (target {target})"
    )
    return share < 0.5 and worst < target and not drops


def hour():
    """Two hours at 1 Hz, as fast as they are diagnosed. The first fills the buffers."""
    document, sizes = spacecraft(1), []
    with running(document) as (central, subscriber, send):
        for frame, messages in enumerate(telemetry(Topology.model_validate(document), 7200), 1):
            send(frame, messages)
            if frame % 100 == 0:
                wait_until(lambda frame=frame: central.get("health")["frames"] == frame)
            if frame % 1800 == 0:
                sizes.append(round(psutil.Process(central.process.pid).memory_info().rss / 2**20))
    print(f"hour: {len(subscriber.heard)} events; MB after each half hour {sizes}")
    return sizes[-1] < 1.1 * sizes[1]


def flood(seconds=30):
    """Healthy frames as fast as paho sends them, with central given a tenth of the time."""
    document = spacecraft(1)
    recorded, sizes, answers, frame = list(telemetry(Topology.model_validate(document), WARM_UP)), [], [], 0
    with running(document) as (central, _, send):
        process = psutil.Process(central.process.pid)
        for _ in range(seconds):
            process.suspend()
            pause = time.monotonic() + 0.9
            while time.monotonic() < pause:
                send(frame := frame + 1, recorded[frame % WARM_UP])
            process.resume()
            asked = time.monotonic()
            health = central.get("health")
            answers.append(time.monotonic() - asked)
            time.sleep(0.1)
            sizes.append(round(process.memory_info().rss / 2**20))
        vetted = central.events(event="vetted")
    print(
        f"flood: {health['frames']} of {frame} frames diagnosed; dropped {health['drops']}; "
        f"{len(vetted)} vetted; MB {sizes[::5]}; slowest answer {1000 * max(answers):.0f} ms"
    )
    return not vetted and sizes[-1] < sizes[0] + 200


CASES = {
    "spacecraft": lambda: real_time("spacecraft at 10 Hz", spacecraft(0.1), WARM_UP + 300, 100),
    "grid": lambda: real_time("1,000 units at 1 Hz", grid(), WARM_UP + 60, 250),
    "hour": hour,
    "flood": flood,
}

if __name__ == "__main__":
    met = [CASES[name]() for name in sys.argv[1:] or CASES]
    sys.exit(not all(met))
