"""Central's resident memory over simulated days: `python -m tools.memory [DAYS]`.

The spacecraft's telemetry goes as MQTT payloads through intake, diagnosis, the history and the trends, as
fast as they take it. A sensor is biased for a minute in each hour. The broker and REST are left out.
"""

import math
import sys
import time
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from buswarden import Topology
from buswarden.central.history.database import Database
from buswarden.central.options import CentralOptions
from buswarden.central.supervision import Supervision
from buswarden.messages.topics import Topics
from buswarden.plant.plant import Plant
from buswarden.transport.inbox import Received
from buswarden.transport.link import encode

HOUR = 3600


def telemetry(topology: Topology, plant: Plant) -> list[Received]:
    plant.advance(topology.period)
    now, samples, _ = plant.sample()
    topics, units = Topics(topology.name), defaultdict[str, dict[str, float]](dict)
    for channel, value in zip(topology.channels, samples.tolist(), strict=True):
        if not math.isnan(value):
            units[channel.unit][channel.name] = value
    return [
        Received(topics.telemetry(unit), encode({"time": now, "values": values}), False, time.monotonic())
        for unit, values in units.items()
    ]


def main(days: float) -> None:
    topology = Topology.load("spacecraft")
    plant, volts = Plant(topology, seed=1), [it.name for it in topology.channels if it.quantity == "VIN"]
    with TemporaryDirectory() as folder, closing(Database(Path(folder))) as database:
        site = Supervision(topology, CentralOptions(data=Path(folder)), database, lambda: True)
        with site.trends:
            for hour in range(1, round(24 * days) + 1):
                for second in range(HOUR):
                    if second == HOUR // 2:
                        plant.inject("sensor_bias", volts[hour % len(volts)], 6)
                    elif second == HOUR // 2 + 60:
                        plant.remove()
                    site.turn(telemetry(topology, plant), time.monotonic())
                    if site.has_chores:
                        site.chores()
                if hour in (1, 2, 6) or hour % 12 == 0:
                    megabytes = psutil.Process().memory_info().rss / 1e6
                    print(f"hour {hour}: {megabytes:.0f} MB, {site.register.seq} events", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 7)
