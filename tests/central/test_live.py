"""Central as a subscriber and a REST client see it."""

import csv
import json

import pytest
from prometheus_client.parser import text_string_to_metric_families

from buswarden import Topology
from support.broker import Client, retained, wait_until
from support.central import Central
from support.rig import UNITS
from support.system import run_buswarden


def verdicts(events):
    return [(e["time"], e["event"], e["fault"]["kind"], e["fault"]["location"]) for e in events]


def replayed(topology, recording):
    result = run_buswarden("replay", topology, recording, "--json")
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.mark.parametrize(
    ("system", "run", "qos"), [("adapt", "adapt-442.csv", 0), ("adapt-lite", "adapt-lite-1127_014f.csv", 1)]
)
def test_a_run_published_in_one_burst_gives_the_faults_of_its_replay(
    tmp_path, outside_data, broker, system, run, qos
):
    recording, topology = outside_data / "adapt" / run, Topology.load(system)
    root, unit_of = f"buswarden/{topology.name}", {each.name: each.unit for each in topology.channels}
    expected = replayed(system, recording)
    last_word = {event["fault"]["id"]: event for event in expected}.values()
    active = {
        (e["fault"]["kind"], e["fault"]["location"]) for e in last_word if e["event"] in ("vetted", "revised")
    }
    assert active
    with recording.open() as file:
        rows = list(csv.DictReader(file))

    with Central(tmp_path, system, broker.url) as central, Client(broker.port, f"{root}/events") as client:
        for row in rows:
            units = {}
            for name in (name for name in row if name in unit_of and row[name]):
                units.setdefault(unit_of[name], {})[name] = float(row[name])
            for unit, values in units.items():
                client.publish(
                    f"{root}/telemetry/{unit}", {"time": float(row["time"]), "values": values}, qos=qos
                )
        last = float(rows[-1]["time"])
        wait_until(lambda: abs((central.get("estimates")["time"] or 0) - last) <= topology.period / 2)

        assert verdicts(central.events()) == verdicts(expected)
        assert {(fault["kind"], fault["location"]) for fault in central.faults()} == active
        wait_until(lambda: retained(broker.port, f"{root}/faults") == central.get("faults"))
        wait_until(lambda: client.payloads(f"{root}/events") == central.events())


def test_a_fault_is_served_with_its_evidence_and_replays_from_its_export(tmp_path, central, feed, client):
    assert (central.status("/readyz"), central.faults()) == (503, [])
    feed.send(700)
    feed.biases["BUS.L1.VIN"] = 3
    central.reach(feed.send(20))
    assert central.status("/readyz") == 200
    wait_until(lambda: {"ready": True, "conditions": []} in client.payloads("buswarden/rig/ready"))
    [fault] = central.faults()
    assert fault["location"] == "BUS.L1.VIN"
    assert central.get(f"faults/{fault['id']}") == fault
    estimate = central.get("estimates")["estimates"]["BUS.L1.VIN"]
    assert (estimate["quality"], estimate["value"]) == ("substituted", pytest.approx(47.62, abs=0.1))
    assert central.get("state")["ports"]["BUS.L1"]["position"] == "closed"
    assert Topology.model_validate(central.get("topology")).name == "rig"
    assert central.get("channels")["channels"]["BUS.L1.VIN"]["port"] == "L1"

    path = f"faults/{fault['id']}/series"
    series = wait_until(lambda: (found := central.get(path))["time"][-1:] == [feed.time] and found)
    trace = series["channels"]["BUS.L1.VIN"]
    assert trace["measured"][0] - trace["estimated"][0] == pytest.approx(0, abs=0.2)
    assert trace["measured"][-1] - trace["estimated"][-1] == pytest.approx(3, abs=0.2)
    assert series["statistic"][-1] > series["threshold"][-1]
    assert central.get("series", channel="L1.IN.V", frames=3)["time"] == [718, 719, 720]

    export = tmp_path / "export.csv"
    export.write_bytes(central.http.get(f"/api/v1/faults/{fault['id']}/recording.csv").content)
    assert verdicts(replayed(central.topology, export)) == verdicts(central.events())

    families = text_string_to_metric_families(central.http.get("/metrics").text)
    metrics = {sample.name: sample.value for family in families for sample in family.samples}
    assert metrics["buswarden_active_faults"] == 1
    assert metrics["buswarden_frames_total"] == metrics["buswarden_frame_seconds_count"] == 720

    assert central.stop() == 0
    wait_until(lambda: client.latest("buswarden/rig/status/central") == {"online": False})
    logged = [json.loads(line) for line in central.log.read_text().splitlines()]
    assert [entry["location"] for entry in logged if entry["message"] == "vetted"] == ["BUS.L1.VIN"]


def test_stale_and_missing_units_are_vetted_by_their_third_frame_and_clear(central, feed):
    stopped = feed.send(30)
    present = [unit for unit in UNITS if unit != "L3"]
    central.reach(feed.send(3, present, lambda unit, m: [m | {"time": stopped} if unit == "L1" else m]))
    assert {(f["kind"], f["location"]) for f in central.faults()} == {
        ("stale_data", "L1"),
        ("missing_data", "L3"),
    }
    central.reach(feed.send(30))
    assert central.faults() == []


def test_a_plant_whose_every_clock_stops_is_not_taken_for_healthy(central, feed, client):
    stopped = feed.send(30)

    def blind():
        feed.send(1, edit=lambda _, message: [message | {"time": stopped}])
        return client.latest("buswarden/rig/ready") == {"ready": False, "conditions": ["clock_stopped"]}

    wait_until(blind)
    central.reach(feed.send(30))
    assert central.events() == []


def test_alarms_monitors_and_other_services_come_through(central, feed, client):
    central.reach(feed.send(30))
    alarm = {"kind": "component_ageing", "location": "L1", "since": 30, "size": 0.1, "layer": "monitor"}
    client.publish("buswarden/rig/alarms/L2", {"time": 30, "alarms": [alarm | {"location": "L3"}]})
    client.publish("buswarden/rig/alarms/L1", {"time": 30, "alarms": [alarm]})
    client.publish(
        "buswarden/rig/monitors/L1", {"time": 30, "values": {"L1.r": 0.2}, "sigmas": {"L1.r": 0.01}}
    )
    client.publish("buswarden/rig/status/component", {"online": True}, retain=True)
    central.reach(feed.send(10))
    assert [(f["kind"], f["location"]) for f in central.faults()] == [("component_ageing", "L1")]
    assert central.get("monitors")["monitors"]["L1"]["values"] == {"L1.r": 0.2}
    health = central.get("health")
    assert health["services"] == {"central": {"online": True}, "component": {"online": True}}
    [(reason, dropped)] = health["drops"].items()
    assert (reason, dropped["count"], dropped["latest"]) == ("foreign_alarm", 1, "L2: L3")
    assert dropped["topic"] == "buswarden/rig/alarms/L2"
