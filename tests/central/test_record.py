"""The record stays true through edits, stops, kills, clock steps and operators' actions, at random."""

import json
import os
import random
from collections import defaultdict
from itertools import pairwise

import pytest

from support.rig import rig_topology

STEPS, SEED = (
    int(os.environ.get(f"BUSWARDEN_TEST_{name}", usual)) for name, usual in (("STEPS", 30), ("SEED", 1))
)
UNTOUCHED, EDITED = ("BUS.L1.VIN", "L2.IN.V"), "L3.IN.V"


class Shift:
    """A site, and all that may happen to it."""

    def __init__(self, central, feed, rng):
        self.central, self.feed, self.rng = central, feed, rng
        self.name, self.acknowledgements = EDITED, []
        """The edited channel's name; the ids and comments that were answered with 200."""

    def run(self, frames):
        def renamed(_, message):
            values = {self.name if name == EDITED else name: it for name, it in message["values"].items()}
            return [message | {"values": values}]

        self.central.reach(self.feed.send(frames, edit=renamed))

    def break_or_mend(self):
        channel = self.rng.choice([*UNTOUCHED, EDITED])
        self.feed.biases[channel] = 0 if self.feed.biases.get(channel) else self.rng.choice([2, 3, 7])
        self.run(self.rng.choice([2, 12, 30, 70]))

    def act(self):
        if faults := self.central.get("history", limit=4)["faults"]:
            fault_id, remark = self.rng.choice(faults)["id"], {"by": "x", "comment": str(self.rng.random())}
            action = self.rng.choice(["acknowledge", "acknowledge", "shelve", "repaired"])
            body = remark | ({"seconds": 600} if action == "shelve" else {})
            if self.central.write(f"faults/{fault_id}/{action}", body).is_success and action == "acknowledge":
                self.acknowledgements.append((fault_id, remark["comment"]))

    def step_the_clock(self):
        self.feed.time += self.rng.choice([-3600, -40, 40, 3600])
        self.run(8)

    def stop(self):
        self.restart(self.central.stop)

    def kill(self):
        self.restart(self.central.kill)

    def edit(self):
        def stop_and_edit():
            self.central.stop()
            topology = rig_topology()
            load = next(unit for unit in topology["units"] if unit["id"] == "L3")
            load["power"] *= self.rng.uniform(0.9, 1.1)
            self.name = f"volts{self.rng.randrange(10**6)}"
            load["ports"]["IN"]["sensors"] = {"V": self.name, "I": "L3.IN.I"}
            self.central.topology.write_text(json.dumps(topology))

        self.restart(stop_and_edit)

    def restart(self, end):
        self.run(30)  # Whatever is about to be vetted or to clear has done so.
        self.faults = self.central.faults()
        before = self.standing(UNTOUCHED)
        end()
        self.central.start()
        self.run(12)
        self.faults = self.central.faults()
        assert self.standing(UNTOUCHED) == before

    def standing(self, places):
        kept = "location", "detected_at", "vetted_at", "occurrences", "acknowledgement", "shelf"
        return {it["id"]: [it[field] for field in kept] for it in self.faults if it["location"] in places}


@pytest.mark.timeout(240 + 5 * STEPS)
def test_no_id_acknowledgement_time_or_untouched_fault_goes_wrong(central, feed):
    shift, feed.time = Shift(central, feed, rng := random.Random(SEED)), 10**6
    shift.run(30)
    rare = [shift.step_the_clock] * 3 + [shift.stop, shift.kill, shift.edit, shift.edit]
    steps = ([shift.break_or_mend] * 13 + [shift.act] * 10 + rare) * (STEPS // 30)
    for step in rng.sample(steps, len(steps)):
        step()

    events, stories = central.events(), defaultdict(list)
    assert all(one["seq"] < other["seq"] for one, other in pairwise(events))
    for event in events:
        stories[event["fault"]["id"]].append(event)
    signed = [
        (it["fault"]["id"], it["operator"]["comment"]) for it in events if it["event"] == "acknowledged"
    ]
    assert signed == shift.acknowledgements != []
    for story in stories.values():
        vetted = [event["fault"] for event in story if event["event"] == "vetted"]
        # Spells that were too short to vet count too, so the count may skip.
        assert all(one["occurrences"] < other["occurrences"] for one, other in pairwise(vetted))
        assert len({fault["unit"] for fault in vetted}) <= 1
        assert all(one["time"] <= other["time"] for one, other in pairwise(story))
        signature = None
        for event in story:
            fault = event["fault"]
            if event["event"] == "acknowledged":
                signature = signature or event["operator"]
            elif "needs a new acknowledgement" in event.get("note", ""):
                signature = None
            assert (fault["acknowledged"], fault["acknowledgement"]) == (bool(signature), signature)
            first, last = fault["detected_at"], fault["cleared_at"] or event["time"]
            assert first <= last and (fault["vetted_at"] or first) <= last
            assert first <= (fault["vetted_at"] or first)
