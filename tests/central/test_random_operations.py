"""Central through seeded edits, stops, kills, clock steps and operators' actions."""

import json
import os
import random
from collections import defaultdict

import pytest

from support.rig import rig_topology

SEEDS = range(int(os.environ.get("BUSWARDEN_TEST_SEEDS", "1")))
UNTOUCHED, OTHERS = "BUS.L1.VIN", ("L2.IN.V", "L3.IN.V")
FRAMES = 40


class Operator:
    """Does things to a site, and notes what central answered."""

    def __init__(self, central, feed, rng):
        self.central, self.feed, self.rng = central, feed, rng
        self.answered, self.renamed = [], {}

    def send(self):
        def under_its_name(_, message):
            values = {self.renamed.get(name, name): value for name, value in message["values"].items()}
            return [message | {"values": values}]

        self.central.reach(self.feed.send(FRAMES, edit=under_its_name))

    def stop(self):
        assert self.central.stop() == 0
        self.central.start()

    def kill(self):
        self.central.kill()
        self.central.start()

    def edit(self):
        """Gives a voltmeter another name."""
        self.rng.choice([self.central.stop, self.central.kill])()
        self.renamed[self.rng.choice(OTHERS)] = f"volts{self.rng.randrange(10**6)}"
        topology = rig_topology()
        for unit in topology["units"]:
            if name := self.renamed.get(f"{unit['id']}.IN.V"):
                unit["ports"]["IN"]["sensors"] = {"V": name, "I": f"{unit['id']}.IN.I"}
        self.central.topology.write_text(json.dumps(topology))
        self.central.start()

    def step_forward(self):
        self.feed.time += self.rng.randrange(100, 100_000)

    def step_back(self):
        self.feed.time -= self.rng.randrange(100, 100_000)

    def break_or_mend(self):
        channel = self.rng.choice(OTHERS)
        self.feed.biases[channel] = 3 - self.feed.biases[channel]

    def act(self):
        if faults := [fault for fault in self.central.faults() if fault["location"] != UNTOUCHED]:
            route = self.rng.choice(["acknowledge", "acknowledge", "shelve", "repaired", "accept"])
            self.sign(self.rng.choice(faults), route)

    def sign(self, fault, route):
        remark = {"by": f"operator {len(self.answered)}"} | ({"seconds": 3600} if route == "shelve" else {})
        answer = self.central.write(f"faults/{fault['id']}/{route}", remark)
        assert answer.status_code == 200, answer.text
        self.answered.append((fault["id"], remark["by"]))


def check_one_life(events):
    """The events of one id."""
    times = [event["time"] for event in events]
    assert times == sorted(times)
    faults = [event["fault"] for event in events if event["fault"]["vetted_at"] is not None]
    assert len({fault["location"] for fault in faults}) <= 1, "the id was reused"
    signed = None
    for event in events:
        fault = event["fault"]
        moments = [
            fault[name] for name in ("detected_at", "vetted_at", "cleared_at") if fault[name] is not None
        ]
        assert moments == sorted(moments) or event["event"] in ("suspected", "dismissed"), event
        if event["event"] in ("acknowledged", "accepted"):
            signed = signed or event["operator"]
        elif "needs a new acknowledgement" in event.get("note", ""):
            signed = None
        assert (fault["acknowledged"], fault["acknowledgement"]) == (bool(signed), signed), event


@pytest.mark.parametrize("seed", SEEDS)
def test_the_record_stays_true(central, feed, seed):
    operator = Operator(central, feed, rng := random.Random(seed))
    feed.time = 10**6
    operator.send()
    for channel in (UNTOUCHED, *OTHERS):
        feed.biases[channel] = 3
        operator.send()
    untouched, *_ = central.faults()
    operator.sign(untouched, "acknowledge")

    rare = [operator.stop, operator.kill, operator.edit, operator.step_forward, operator.step_back]
    operations = 2 * rare + 5 * [operator.break_or_mend, operator.act]
    events = []
    for operation in rng.sample(operations, len(operations)):
        operation()
        operator.send()
        before, events = events, central.events()
        assert events[: len(before)] == before, operation.__name__
        standing = [
            (each["id"], each["kind"], each["location"], each["acknowledged"]) for each in central.faults()
        ]
        assert (untouched["id"], "sensor_bias", UNTOUCHED, True) in standing, operation.__name__

    assert [event["seq"] for event in events] == sorted({event["seq"] for event in events})
    signed = [(event["fault"]["id"], event["operator"]["by"]) for event in events if "operator" in event]
    assert signed == operator.answered
    lives = defaultdict(list)
    for event in events:
        lives[event["fault"]["id"]].append(event)
    for life in lives.values():
        check_one_life(life)
    assert [event["event"] for event in lives[untouched["id"]]] == ["suspected", "vetted", "acknowledged"]
    broken = {
        UNTOUCHED,
        *OTHERS,
        *(each["fault"]["location"] for each in events if "volts" in each["fault"]["location"]),
    }
    assert {event["fault"]["location"] for event in events if event["event"] == "vetted"} <= broken
