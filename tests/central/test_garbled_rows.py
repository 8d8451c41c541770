"""Rows that SQLite finds sound, and that no longer hold what was written."""

import sqlite3
from contextlib import closing

from support.rig import raise_fault

SEEN = {"by": "operator 1", "comment": "seen"}
ROUTES = ("faults", "events", "events.csv", "history", "history.csv", "health")


def restart_after(central, statements):
    central.kill()
    with closing(sqlite3.connect(central.data / "history.sqlite3")) as file:
        file.executescript(statements)
    central.start()


def all_is_served(central, fault_id):
    own = (f"faults/{fault_id}{route}" for route in ("", "/series", "/recording.csv"))
    paths = [f"/api/v1/{route}" for route in (*ROUTES, *own)]
    paths += ["/api/console/picture", f"/api/console/faults/{fault_id}"]
    assert {path: central.status(path) for path in paths} == dict.fromkeys(paths, 200)
    assert "Traceback" not in central.log.read_text()
    assert central.conditions() - {"no_data"} == {"history_damaged"}


def test_a_garbled_event_fault_or_frame_costs_only_itself(central, feed):
    fault = raise_fault(central, feed)
    for action, body in ("acknowledge", SEEN), ("shelve", SEEN | {"seconds": 600}), ("unshelve", SEEN):
        standing = central.write(f"faults/{fault['id']}/{action}", body).json()
    events = central.events()
    restart_after(
        central,
        """UPDATE events SET body = CAST(x'7bff' AS TEXT) WHERE seq = 1;
        UPDATE events SET body = replace(body, '"severity"', '"sevurity"') WHERE event = 'shelved';
        UPDATE faults SET body = substr(body, 9);
        UPDATE frames SET samples = x'00' WHERE time = 20;
        UPDATE state SET value = '1' WHERE name = 'seq';
        UPDATE state SET value = '"noon"' WHERE name = 'time'""",
    )
    readable = [event for event in events[1:] if event["event"] != "shelved"]
    assert (central.faults(), central.events()) == ([standing], readable)
    assert central.get("events", limit=1) == {"events": readable[:1], "next": readable[0]["seq"]}
    all_is_served(central, fault["id"])

    restart_after(central, "UPDATE faults SET body = 7; UPDATE events SET body = '[]'")
    central.reach(feed.send(5))
    assert [(each["id"], each["acknowledged"]) for each in central.faults()] == [(fault["id"], False)]
    assert central.events()[0]["seq"] > events[-1]["seq"]


def test_a_garbled_diagnosis_gives_no_id_twice(central, feed):
    ids = []
    for damage in (
        """UPDATE state SET value = replace(value, '"last_id": 1', '"last_id": 0')""",
        "UPDATE state SET value = 'null' WHERE name = 'suffix'",
        "UPDATE state SET value = 'x' WHERE name = 'engine'; DELETE FROM state WHERE name = 'checksum'",
        "",
    ):
        fault = raise_fault(central, feed)
        assert fault["id"] not in ids and not fault["acknowledged"]
        central.write(f"faults/{fault['id']}/acknowledge", SEEN)
        if ids:
            all_is_served(central, ids[-1])
        ids.append(fault["id"])
        feed.biases.clear()
        if damage:
            restart_after(central, damage)
