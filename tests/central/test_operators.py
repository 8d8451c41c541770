"""The life of a fault, and finding it again."""

import csv
import io

from support.broker import wait_until
from support.rig import leak

ADA = {"by": "operator 1", "comment": "seen"}


def test_acknowledge_shelve_and_repair(central, feed, client):
    feed.send(30)
    feed.biases["BUS.L1.VIN"] = 3
    central.reach(feed.send(10))
    [fault] = central.faults()
    path = f"faults/{fault['id']}"

    acknowledged = central.write(f"{path}/acknowledge", ADA).json()
    assert acknowledged["acknowledged"]
    assert acknowledged["acknowledgement"].items() >= ADA.items()
    wait_until(lambda: client.latest("buswarden/rig/faults") == {"faults": [acknowledged]})

    assert central.write(f"{path}/unshelve", ADA).status_code == 409
    assert central.write(f"{path}/shelve", ADA | {"seconds": 600}).json()["shelf"]["by"] == ADA["by"]
    assert len(central.faults()) == 1
    central.write(f"{path}/shelve", ADA | {"seconds": 0.1})
    wait_until(lambda: central.get(path)["shelf"] is None)

    central.write(f"{path}/repaired", ADA)
    central.reach(feed.send(50))
    assert (central.get(path)["status"], central.get(path)["repair"]["outcome"]) == ("active", "refuted")

    feed.biases.clear()
    central.write(f"{path}/repaired", ADA)
    central.reach(feed.send(30))
    assert (central.get(path)["status"], central.get(path)["repair"]["outcome"]) == ("cleared", "confirmed")
    assert central.write(f"{path}/repaired", ADA).status_code == 409

    feed.biases["BUS.L1.VIN"] = 3
    central.reach(feed.send(10))
    [again] = central.get("history")["faults"]
    assert (again["id"], again["occurrences"], again["acknowledged"]) == (fault["id"], 2, False)
    assert [
        event["event"] for event in central.events() if event["event"] not in ("suspected", "revised")
    ] == [
        *("vetted", "acknowledged", "shelved", "shelved", "unshelved"),
        *("marked_repaired", "repair_refuted", "marked_repaired", "cleared", "vetted"),
    ]


def test_a_leak_that_returns_is_new_again_and_its_first_coming_is_kept(central, feed):
    feed.send(30)
    feed.biases = leak(1)
    central.reach(feed.send(10))
    [first] = central.faults()
    path = f"faults/{first['id']}"
    central.write(f"{path}/acknowledge", ADA)
    central.write(f"{path}/shelve", ADA | {"seconds": 600})
    twice = central.write(f"{path}/acknowledge", {"by": "operator 2"}).json()
    assert (twice["severity"], twice["acknowledgement"]["by"]) == ("critical", ADA["by"])
    for biases, frames in ({}, 30), (leak(4), 10), ({}, 30):
        feed.biases = biases
        central.reach(feed.send(frames))

    [unseen] = central.http.get("/api/console/picture").json()["cleared"]
    assert (unseen["id"], unseen["occurrences"], unseen["shelf"]) == (first["id"], 2, None)
    [past] = central.get("history", since=30, until=first["detected_at"], unit="bus")["faults"]
    assert [each["detected_at"] for each in past["spans"]] == [31, 71]
    assert past["spans"][0]["vetted_at"] == first["vetted_at"] < past["spans"][0]["cleared_at"] < 71
    assert [each["by"] for each in past["acknowledgements"]] == [ADA["by"], "operator 2"]
    [row] = csv.DictReader(io.StringIO(central.http.get("/api/v1/history.csv?until=35").text))
    assert (row["first_detected_at"], row["acknowledgements"]) == ("31.0", "operator 1: seen | operator 2")
    assert row["spans"].startswith("31 s to ") and " | 71 s to " in row["spans"]


def test_queries_pages_and_exports(central, feed):
    feed.send(30)
    feed.biases["L2.IN.V"] = 3
    feed.send(10)
    feed.biases.clear()
    feed.send(60)
    feed.biases["BUS.L1.VIN"] = 3
    central.reach(feed.send(10))
    formula = {"by": "=1+1", "comment": '@SUM(A1);=2,"<b>\n+3'}
    central.write(f"faults/{central.faults()[0]['id']}/acknowledge", formula)

    def places(**query):
        return [fault["location"] for fault in central.get("history", **query)["faults"]]

    assert places() == places(kind="sensor_bias") == ["BUS.L1.VIN", "L2.IN.V"]
    assert places(status="active") == places(since=99) == places(limit=1) == ["BUS.L1.VIN"]
    assert places(unit="L2") == places(since=35, until=36) == ["L2.IN.V"]
    assert places(before=central.get("history", limit=1)["next"]) == ["L2.IN.V"]
    assert places(kind="limit") == places(unit="' OR 1 --") == []

    events, paged, after = central.events(), [], 0
    while after is not None:
        page = central.get("events", after=after, limit=2)
        paged, after = paged + page["events"], page["next"]
    assert paged == events == central.events(order="newest")[::-1]
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    assert central.events(since=100) == central.events(unit="BUS") != []

    rows = list(csv.DictReader(io.StringIO(central.http.get("/api/v1/events.csv").text)))
    assert [int(row["seq"]) for row in rows] == [event["seq"] for event in events]
    assert (rows[-1]["by"], rows[-1]["comment"]) == ("'=1+1", "'" + formula["comment"])
    rows = list(csv.DictReader(io.StringIO(central.http.get("/api/v1/history.csv?status=active").text)))
    assert [(row["location"], row["acknowledged_by"]) for row in rows] == [("BUS.L1.VIN", "'=1+1")]
