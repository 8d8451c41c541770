"""What central says through edits, restarts, replays and clocks that step, as a user would meet it."""

import csv
import json
import sqlite3
from contextlib import closing

import pytest

from support.broker import wait_until
from support.central import Central
from support.command import buswarden
from support.rig import RigFeed, leak, raise_fault, rig_rows, rig_topology, write_rows

ADA, VOLTS = {"by": "operator 1", "comment": "<b>a new meter</b>"}, "BUS.L1.VIN"


def edit(central, change):
    central.stop()
    change(topology := json.loads(central.topology.read_text()))
    central.topology.write_text(json.dumps(topology))
    return central.start()


def named(central):
    return sorted((fault["kind"], fault["location"]) for fault in central.faults())


def verdicts(events):
    return [
        (each["time"], each["event"], each["fault"]["kind"], each["fault"]["location"]) for each in events
    ]


def switched_off(load):
    """An edit for `RigFeed.send`: the load's switch is open, and the rest carries on."""
    amperes = {"L1": 4, "L2": 6, "L3": 9}[load]
    changes = leak(-amperes, load) | {f"{load}.IN.I": amperes}

    def without_it(_, message):
        values = {name: value + changes.get(name, 0) for name, value in message["values"].items()}
        dead = {f"BUS.{load}.VOUT": 0.0, f"{load}.IN.V": 0.0, f"BUS.{load}.STATE": 0}
        return [message | {"values": values | {name: dead[name] for name in dead if name in values}}]

    return without_it


def test_an_accepted_fault_stays_normal_through_a_kill_until_it_gets_worse(central, feed, client):
    path = f"faults/{raise_fault(central, feed)['id']}"
    assert central.http.post(f"/api/v1/{path}/accept", json=ADA).status_code == 401
    assert central.write(f"{path}/accept", {}).json()["detail"] == '"by" is missing'
    assert central.write("faults/f-99/accept", ADA).status_code == 404
    fault = central.write(f"{path}/accept", ADA).json()
    assert (fault["status"], fault["acknowledged"], central.faults()) == ("cleared", True, [])
    assert central.write(f"{path}/accept", ADA).json()["detail"] == "the fault is cleared, not active"
    accepted, cleared = central.events()[-2:]
    assert (accepted["event"], cleared["event"]) == ("accepted", "cleared")
    assert accepted["operator"].items() >= ADA.items()
    wait_until(lambda: client.payloads("buswarden/rig/events")[-2:] == [accepted, cleared])

    central.kill()
    central.start().reach(feed.send(80))
    assert central.events()[-1] == cleared
    assert central.get("history")["faults"][0]["acceptance"] == accepted["operator"]
    assert "operator 1: <b>a new meter</b>" in central.http.get("/api/v1/history.csv").text
    feed.biases[VOLTS] = 9
    central.reach(feed.send(40))
    assert [(each["location"], each["acknowledged"]) for each in central.faults()] == [(VOLTS, False)]


def test_an_acceptance_holds_though_diagnosis_was_not_saved_after_it(central, feed):
    fault = raise_fault(central, feed)
    central.stop()
    with closing(sqlite3.connect(central.data / "history.sqlite3")) as history:
        before = history.execute("SELECT * FROM state WHERE name != 'seq'").fetchall()
        central.start().write(f"faults/{fault['id']}/accept", ADA)
        central.kill()
        with history:
            history.executemany("REPLACE INTO state VALUES (?, ?)", before)
    central.start().reach(feed.send(20))
    assert (central.faults(), central.events()[-1]["event"]) == ([], "cleared")


def test_a_clean_stop_changes_no_event(tmp_path, central, feed):
    central.reach(feed.send(40))
    feed.biases[VOLTS] = 3
    central.reach(feed.send(1))
    assert [event["event"] for event in central.events()] == ["suspected"]
    central.stop()
    central.start().reach(feed.send(19))
    recording = write_rows(tmp_path / "run.csv", rig_rows([(40, {}), (20, feed.biases)]))
    replayed = map(json.loads, buswarden("replay", central.topology, recording, "--json").splitlines())
    assert verdicts(central.events()) == verdicts(replayed)


def test_experience_is_stored_but_not_with_every_event(central, feed):
    def stored():
        with closing(sqlite3.connect(central.data / "history.sqlite3")) as history:
            rows = history.execute("SELECT name, value FROM state WHERE name IN ('baseline', 'engine')")
            return {name: json.loads(value) for name, value in rows}

    raise_fault(central, feed)
    baseline = wait_until(lambda: (now := stored()["baseline"])["ledger"]["records"] and now)
    raise_fault(central, feed, "L2.IN.V")
    central.reach(feed.send(20))
    assert stored()["baseline"] == baseline and baseline["experience"]["relations"]
    assert len(stored()["engine"]["ledger"]["records"]) == 2 and "experience" not in stored()["engine"]


def test_serve_opens_a_replays_folder_and_each_goes_on_from_the_other(tmp_path, broker, client):
    served, biases = Central(tmp_path, rig_topology(), broker.url), {VOLTS: 3}
    served.arguments[0], rows = "serve", rig_rows([(40, {}), (60, biases)])

    def replay(name, part):
        return buswarden("replay", served.topology, write_rows(tmp_path / name, part), "--data", served.data)

    replay("1.csv", rows[:60])
    with served:
        [fault] = served.faults()
        assert served.get("trends", channel=VOLTS)["kept"] == {"since": 1, "until": 60}
        assert served.get("state")["time"] == 60 and served.get(f"faults/{fault['id']}/series")["time"]
        assert "what is stored ends at 60 s" in served.get("health")["conditions"][0]["detail"]
        served.write(f"faults/{fault['id']}/acknowledge", ADA)
        feed = RigFeed(client, time=60)
        feed.biases = biases
        served.reach(feed.send(20))
        served.stop()
        assert "20 frames from 81 s to 100 s: 0 faults vetted, 1 still active" in replay("2.csv", rows[60:])
        assert [(each["id"], each["acknowledged"]) for each in served.start().faults()] == [
            (fault["id"], True)
        ]
        assert [event["event"] for event in served.events()] == ["suspected", "vetted", "acknowledged"]


def test_the_repair_of_an_isolated_leak_is_untested_and_looked_for_again(central, feed):
    feed.send(30)
    feed.biases = leak(2)
    central.reach(feed.send(10))
    [fault], feed.biases = central.faults(), {}
    central.reach(feed.send(60, edit=switched_off("L1")))
    assert [each["id"] for each in central.faults()] == [fault["id"]]
    central.write(f"faults/{fault['id']}/repaired", ADA)
    central.reach(feed.send(40, edit=switched_off("L1")))
    assert (central.faults(), central.get(f"faults/{fault['id']}")["repair"]["outcome"]) == ([], "untested")
    feed.biases = leak(2)
    central.reach(feed.send(20))
    [again] = central.faults()
    assert fault["location"] in [each["location"] for each in (again, *again["alternatives"])]


def test_a_fault_does_not_clear_before_it_was_detected_when_the_clock_steps_back(central, feed):
    feed.time = 5000
    fault = raise_fault(central, feed)
    feed.time, feed.biases = 100, {}
    central.reach(feed.send(60))
    [cleared] = central.events(event="cleared")
    assert cleared["clock"] < 160 < fault["vetted_at"] <= cleared["time"] == cleared["fault"]["cleared_at"]


def test_a_second_play_into_one_folder_gives_the_verdicts_of_the_first(tmp_path, broker):
    recording = write_rows(
        tmp_path / "run.csv", rig_rows([(30, {}), (20, leak(2)), (40, {}), (20, {VOLTS: 3})])
    )
    served, plays = Central(tmp_path, rig_topology(), broker.url, "--play", recording, "--speed", 1000), [[]]
    served.arguments[0] = "serve"
    with served:
        for start in (lambda: served, served.start):
            start()
            wait_until(lambda: served.get("health")["played"])
            served.reach(110)
            plays.append(served.events(after=plays[-1][-1]["seq"] if plays[-1] else 0))
            served.stop()
    _, first, (abandoned, *second) = plays
    assert verdicts(second) == verdicts(first) and "restarted without it" in abandoned["note"]
    assert not {each["fault"]["id"] for each in first} & {each["fault"]["id"] for each in second}


def test_a_mended_mismatch_and_a_removed_limit_clear_and_nothing_else_does(tmp_path, broker, feed):
    wrong = rig_topology() | {"limits": {"BAT.OUT.I": {"warning": {"high": 10}}}}
    wrong["connections"][3]["resistance"] = 0.2
    with Central(tmp_path, wrong, broker.url) as central:
        feed.send(60)
        bias = raise_fault(central, feed, "L1.IN.I")
        assert [kind for kind, _ in named(central)] == ["limit", "sensor_bias", "topology_mismatch"]
        edit(central, lambda topology: topology.update(rig_topology(), limits={})).reach(feed.send(80))
        assert [each["id"] for each in central.faults()] == [bias["id"]]
        assert ["has changed" in event["note"] for event in central.events(event="cleared")] == [True, True]


def test_a_changed_battery_is_not_judged_by_the_old_one(tmp_path, broker, client):
    def pack(capacity):
        ocv = [[0, 12], [0.1, 14], [0.6, 15.2], [1, 16.8]]
        cells = {"id": "PACK", "kind": "battery", "capacity": capacity, "resistance": 0.1, "ocv": ocv}
        lamp = {"id": "LAMP", "kind": "load", "power": 12 * capacity, "ports": {"IN": {}}}
        return rig_topology(period=10) | {
            "voltage": 14.8,
            "sensors": {"voltage": {"noise": 0.005}, "current": {"noise": 0.01}},
            "units": [cells | {"ports": {"OUT": {}}}, lamp],
            "connections": [{"from": "PACK.OUT", "to": "LAMP.IN", "resistance": 0.02}],
        }

    def discharge(start):
        steps = [
            {"at": at, "demand": {"load": "LAMP", "share": 1 - 0.7 * (at % 400 == 100)}}
            for at in range(100, 1900, 200)
        ]
        (tmp_path / "scenario.json").write_text(json.dumps({"version": 1, "duration": 1900, "events": steps}))
        buswarden("simulate", central.topology, tmp_path / "scenario.json", tmp_path / "run.csv")
        for row in csv.DictReader((tmp_path / "run.csv").read_text().splitlines()):
            for unit in ("PACK", "LAMP"):
                values = {
                    name: float(row[name]) for name in row if name.startswith(unit) and "TIME" not in name
                }
                client.publish(
                    f"buswarden/rig/telemetry/{unit}", {"time": start + float(row["time"]), "values": values}
                )
        central.reach(start + float(row["time"]))
        return central.get("estimates")["estimates"]["PACK.CAPACITY"]["value"]

    with Central(tmp_path, pack(5), broker.url) as central:
        assert discharge(0) == pytest.approx(5, rel=0.15)
        edit(central, lambda topology: topology.update(pack(2)))
        assert discharge(2000) == pytest.approx(2, rel=0.15)
        edit(central, lambda topology: topology.update(pack(12)))
        assert discharge(4000) == pytest.approx(12, rel=0.15)
        assert central.events(event="vetted") == []


def test_removing_a_faulty_unit_or_renaming_a_faulty_channel_spares_the_other_faults(central, feed):
    def remove_l3(topology):
        del topology["units"][4], topology["connections"][3], topology["units"][1]["ports"]["L3"]

    def rename(topology):
        topology["units"][3]["ports"]["IN"]["sensors"] = {"V": "volts", "I": "L2.IN.I"}

    kept, renamed, removed = (raise_fault(central, feed, name) for name in (VOLTS, "L2.IN.V", "L3.IN.V"))
    central.write(f"faults/{kept['id']}/acknowledge", ADA)
    for change, gone in ((rename, renamed), (remove_l3, removed)):
        edit(central, change)
        central.reach(feed.send(30, edit=switched_off("L3")) if gone is removed else feed.send(30))
        assert central.events(event="cleared")[-1]["fault"]["id"] == gone["id"]
    assert [(each["id"], each["acknowledged"]) for each in central.faults()] == [(kept["id"], True)]
    assert [len(central.events(event=name)) for name in ("vetted", "cleared")] == [3, 2]


@pytest.mark.parametrize(("frames", "end"), [(4, "kill"), (80, "kill"), (80, "stop")])
def test_switches_that_moved_while_central_was_down_are_no_fault(central, feed, frames, end):
    central.reach(feed.send(frames))
    getattr(central, end)()
    feed.time += 600
    central.start().reach(feed.send(60, edit=switched_off("L3")))
    assert central.events(event="vetted") == []
    assert central.get("state")["ports"]["BUS.L3"]["position"] == "open"
