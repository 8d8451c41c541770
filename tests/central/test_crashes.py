"""Central is killed, or loses its disk."""

import os
import random
import sqlite3
import threading
import time
from contextlib import closing

import pytest

from support.broker import retained, wait_until
from support.central import Central
from support.rig import raise_fault, rig_topology

KILLS = int(os.environ.get("BUSWARDEN_TEST_KILLS", "4"))
EVENTS = "buswarden/rig/events"
SEEN = {"by": "operator 1", "comment": "seen"}


@pytest.mark.timeout(240 + 20 * KILLS)
def test_no_event_is_lost_or_repeated_across_kills(central, feed, client):
    standing = raise_fault(central, feed)
    central.write(f"faults/{standing['id']}/acknowledge", SEEN)
    rng, done = random.Random(7), threading.Event()

    def flap():
        while not done.wait(0.005):
            feed.biases["L2.IN.V"] = 3 * (feed.time // 20 % 2)
            # A day passes between spells, or they would be one intermittent fault with few events.
            feed.time += 86400 * (feed.time % 40 == 17)
            feed.send(1)

    def verdicts():
        return sum(event["event"] in ("vetted", "cleared") for event in client.payloads(EVENTS))

    wait_until(verdicts, "the standing fault's event")
    feeder = threading.Thread(target=flap)
    feeder.start()
    try:
        for kill in range(KILLS):
            heard = verdicts()
            if kill % 5 == 2:  # While it starts.
                time.sleep(rng.uniform(0, 1.5))
            else:
                wait_until(lambda heard=heard: verdicts() > heard, "a new verdict")
                time.sleep(rng.uniform(0, 0.3))
            central.kill()
            central.launch()
    finally:
        done.set()
        feeder.join()
    wait_until(lambda: central.status("/healthz") == 200)
    feed.biases["L2.IN.V"] = 0
    central.reach(feed.send(60))

    stored, seen = central.events(), client.payloads(EVENTS)
    assert [event["seq"] for event in stored] == list(range(1, len(stored) + 1))
    assert [event["seq"] for event in seen] == sorted({event["seq"] for event in seen})
    assert all(stored[event["seq"] - 1] == event for event in seen)
    [fault] = central.faults()
    assert (fault["id"], fault["acknowledgement"]["by"]) == (standing["id"], SEEN["by"])
    assert len(central.events(fault=standing["id"], event="vetted")) == 1
    assert {event["fault"]["location"] for event in central.events(event="vetted")} == {
        "BUS.L1.VIN",
        "L2.IN.V",
    }


def test_a_dead_central_shows_and_a_fault_repaired_meanwhile_clears(central, feed, broker, client):
    fault = raise_fault(central, feed)
    central.kill()
    wait_until(lambda: client.latest("buswarden/rig/status/central") == {"online": False})
    assert retained(broker.port, "buswarden/rig/status/central") == {"online": False}
    feed.biases.clear()
    central.start()
    assert [each["id"] for each in central.faults()] == [fault["id"]]
    central.reach(feed.send(40))
    assert central.faults() == []
    assert "note" not in central.events(event="cleared")[0]


def test_the_learnt_baseline_survives_two_quick_kills(central, feed):
    central.reach(feed.send(100))
    raise_fault(central, feed)
    for _ in range(2):
        central.kill()
        central.start().reach(feed.send(1))
    central.kill()
    central.start()
    feed.biases["BUS.L2.VIN"] = 0.18  # Within its tolerance, so only a change from before can show it.
    central.reach(feed.send(40))
    assert {fault["location"] for fault in central.faults()} == {"BUS.L1.VIN", "BUS.L2.VIN"}


def test_seq_carries_on_without_a_history(tmp_path, broker, feed, client):
    with Central(tmp_path, rig_topology(), broker.url, history=False) as central:
        first = raise_fault(central, feed)
        wait_until(lambda: client.payloads(EVENTS) == central.events())
        central.kill()
        feed.biases.clear()
        second = raise_fault(central.start(), feed, "L2.IN.V")
        wait_until(lambda: client.latest(EVENTS) == central.events()[-1])
    numbers = [event["seq"] for event in client.payloads(EVENTS)]
    assert numbers == sorted(set(numbers))
    assert first["id"] != second["id"]


def test_faults_of_an_earlier_topology_are_closed_with_a_reason(central, feed):
    fault = raise_fault(central, feed)
    central.stop()
    text = central.topology.read_text()
    central.topology.write_text(text.replace('"L3"', '"L4"').replace('"L1"', '"L0"'))
    central.start().reach(feed.send(1, ["BAT", "L2"]))
    [cleared] = central.events(fault=fault["id"], event="cleared")
    assert "no longer in the topology" in cleared["note"]
    assert "BUS.L1.VIN" in central.http.get(f"/api/v1/faults/{fault['id']}/recording.csv").text


def test_a_damaged_history_is_kept_and_reported(central, feed, broker):
    fault, file = raise_fault(central, feed), central.data / "history.sqlite3"
    with closing(sqlite3.connect(file)) as other:  # Or the log would still have every page in use.
        other.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    central.write(f"faults/{fault['id']}/acknowledge", SEEN)
    last = central.events()[-1]["seq"]
    central.kill()
    damaged = file.read_bytes()[:4096] + b"\xff" * (file.stat().st_size - 4096)
    file.write_bytes(damaged)
    broker.restart()  # So that nothing at all remembers the last seq.
    feed.biases.clear()
    central.start()
    wait_until(feed.client.paho.is_connected)
    raise_fault(central, feed, "L2.IN.V")
    assert "history_damaged" in central.conditions()
    assert central.events()[0]["seq"] > last
    assert [kept.read_bytes() for kept in central.data.glob("history-damaged-*.sqlite3")] == [damaged]
