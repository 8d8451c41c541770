"""A battery, a bus and three loads, whose telemetry follows from Ohm's law."""

import csv
import random

_LINE = 0.02
_LOADS = {"L1": 4.0, "L2": 6.0, "L3": 9.0}
UNITS = ("BAT", "BUS", *_LOADS)


def rig_topology(name="rig", period=1.0):
    def line(*ends):
        return dict(zip(("oru1", "switch1", "oru2", "switch2"), ends, strict=True), resistance=_LINE)

    accuracy = {"noise": 0.02, "offset": 0.02, "gain": 0.002}
    return {
        "version": 1,
        "name": name,
        "voltage": 48,
        "period": period,
        "settle": 2,
        "sensors": {"voltage": accuracy, "current": accuracy},
        "units": [
            {"id": "BAT", "kind": "battery", "voltage": 48, "ports": {"OUT": {}}},
            {"id": "BUS", "kind": "switchgear", "ports": {p: {"switch": "closed"} for p in ("IN", *_LOADS)}},
            *(
                {"id": load, "kind": "load", "power": 48 * i, "ports": {"IN": {}}}
                for load, i in _LOADS.items()
            ),
        ],
        "connections": [line("BAT", "OUT", "BUS", "IN"), *(line("BUS", load, load, "IN") for load in _LOADS)],
    }


def rig_values(time, biases=None):
    """By unit, its channels' readings."""
    noise = random.Random(time)
    total = sum(_LOADS.values())
    bus = 48 - _LINE * total
    units = {"BAT": {"BAT.OUT.V": 48.0, "BAT.OUT.I": total}, "BUS": {}}
    for port, current in {"IN": -total, **_LOADS}.items():
        units["BUS"] |= {f"BUS.{port}.VIN": bus, f"BUS.{port}.VOUT": bus, f"BUS.{port}.I": current}
    for load, current in _LOADS.items():
        units[load] = {f"{load}.IN.V": bus - _LINE * current, f"{load}.IN.I": -current}
    for values in units.values():
        for channel in values:
            values[channel] += noise.gauss(0, 0.02) + (biases or {}).get(channel, 0)
    for port in ("IN", *_LOADS):
        units["BUS"] |= {f"BUS.{port}.STATE": 1, f"BUS.{port}.TRIP": 0}
    return units


def rig_rows(story, time=0):
    """A row a second after `time`. The story is pairs of a number of rows and their biases."""
    biases = [each for count, each in story for _ in range(count)]
    return [
        {"time": now}
        | {name: value for unit in rig_values(now, each).values() for name, value in unit.items()}
        for now, each in enumerate(biases, time + 1)
    ]


def write_rows(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)
    return path


class RigFeed:
    """Publishes the rig's frames through a plain client, carrying on from where it stopped."""

    def __init__(self, client, site="rig", time=0):
        self.client, self.site, self.time = client, site, time
        self.biases = {}

    def topic(self, unit):
        return f"buswarden/{self.site}/telemetry/{unit}"

    def send(self, frames, units=UNITS, edit=lambda unit, message: [message]):
        """`edit` gives the messages to send in place of each."""
        for _ in range(frames):
            self.time += 1
            values = rig_values(self.time, self.biases)
            for unit in units:
                for message in edit(unit, {"time": self.time, "values": values[unit]}):
                    self.client.publish(self.topic(unit), message)
        return self.time


def leak(amperes, load="L1"):
    """The biases that a leak on a load's line amounts to."""
    drop = _LINE * amperes
    biases = {"BAT.OUT.I": amperes, "BUS.IN.I": -amperes, f"BUS.{load}.I": amperes}
    biases |= {f"BUS.{port}.{side}": -drop for port in ("IN", *_LOADS) for side in ("VIN", "VOUT")}
    return biases | {f"{each}.IN.V": -drop * (1.5 if each == load else 1) for each in _LOADS}


def raise_fault(central, feed, channel="BUS.L1.VIN"):
    feed.send(30)
    feed.biases[channel] = 3
    central.reach(feed.send(10))
    return next(fault for fault in central.faults() if fault["location"] == channel)
