"""Trends, past pictures, dated exports and metrics from one central, which is restarted on the way."""

import csv
import json
import re
import shlex
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from buswarden import Topology
from buswarden.central.trends.archive import TrendArchive
from support.broker import Client, Mosquitto
from support.central import Central
from support.rig import RigFeed, raise_fault, rig_topology, rig_values
from support.system import program

CHECKOUT = Path(__file__).parents[2]
START, VOLTS = 1_700_000_000, "BUS.L1.VIN"


@pytest.fixture(scope="module")
def central(tmp_path_factory):
    """A voltmeter reads 3 V high from 31 s to 40 s. Central restarts at 80 s, and runs to 90 s."""
    folder, topology = tmp_path_factory.mktemp("trends"), rig_topology()
    topology["units"][0]["capacity"] = 100
    with (
        Mosquitto(folder) as broker,
        Client(broker.port) as client,
        Central(folder, topology, broker.url) as central,
    ):
        central.feed = feed = RigFeed(client, time=START)
        raise_fault(central, feed, VOLTS)
        feed.biases.clear()
        central.reach(feed.send(40))
        central.stop()
        central.start().reach(feed.send(10))
        yield central


def table(central, route, **query):
    return list(csv.DictReader(central.http.get(f"/api/v1/{route}.csv", params=query).text.splitlines()))


def picture(central, seconds):
    return central.http.get("/api/console/picture", params={"at": START + seconds})


def test_trends_span_the_restart(central):
    found = central.get("trends", channel=[VOLTS, "BAT.CAPACITY"])
    assert found["kept"] == {"since": START + 1, "until": START + 90}
    assert found["time"] == list(range(START, START + 91, 10))
    volts, capacity = found["channels"]
    assert volts["measured"][2:6] == pytest.approx([47.62, 50.32, 47.92, 47.62], abs=0.03)
    assert [volts[each][4] for each in ("low", "high")] == pytest.approx([47.62, 50.62], abs=0.08)
    assert volts["estimated"][4] == pytest.approx(47.62, abs=0.1)
    assert (capacity["unit"], capacity["measured"][5], capacity["estimated"][5]) == ("Ah", None, 100)

    latest = central.get("trends", channel=VOLTS, since=START + 81)["channels"][0]["measured"]
    assert latest == pytest.approx([rig_values(START + n)["BUS"][VOLTS] for n in range(81, 91)], abs=0.002)


def test_the_picture_of_a_moment_has_the_faults_of_that_moment(central):
    [fault] = central.get("history", status="cleared")["faults"]
    vetted, cleared = fault["vetted_at"] - START, fault["cleared_at"] - START
    pictures = [picture(central, at).json() for at in (vetted - 1, vetted, cleared - 1, cleared, 90)]
    assert [[each["id"] for each in it["faults"]] for it in pictures] == [[], *[[fault["id"]]] * 2, [], []]
    assert ["faulty" in str(it["paint"]) for it in pictures] == [False, True, True, False, False]
    now = central.http.get("/api/console/picture").json()
    assert pictures[-1].keys() == {*now, "at"}
    assert pictures[-1]["at"] == {"time": START + 90, "step": 10}
    assert pictures[-1]["paint"] == now["paint"]
    assert picture(central, -60).status_code == picture(central, 200).status_code == 404


def test_exports_have_readable_times(central):
    first = table(central, "trends", channel=VOLTS)[0]
    assert (float(first["time"]), first["time_utc"]) == (START, "2023-11-14 22:13:20")
    assert float(first[f"{VOLTS} high (V)"]) == pytest.approx(47.62, abs=0.1)
    suspected, [fault] = table(central, "events")[0], table(central, "history")
    assert suspected["time_utc"] == fault["detected_at_utc"] == "2023-11-14 22:13:51"
    assert (float(suspected["time"]), suspected["vetted_at_utc"]) == (START + 31, "")


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ("channel=nothing", 404, "no channel is called 'nothing'"),
        ("since=5&until=4", 422, '"since" must not be after "until"'),
        ("since=nan", 422, '"since" must be a number'),
        ("points=1", 422, '"points" must be greater than or equal to 2'),
        ("channel=a&" * 17, 422, '"channel" must have at most 16'),
    ],
)
def test_a_bad_query_is_told_why(central, query, status, cause):
    answer = central.http.get(f"/api/v1/trends?{query}")
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True)


def test_the_documented_backup_copies_a_running_centrals_trends(central, tmp_path):
    manual = (CHECKOUT / "docs/history.md").read_text()
    command = re.search(r"^sqlite3 (.*trends.*)$", manual, re.MULTILINE)[1].replace("DIR", str(central.data))
    subprocess.run([program("sqlite3"), *shlex.split(command)], cwd=tmp_path, check=True)
    (tmp_path / "trends-copy.sqlite3").rename(tmp_path / "trends.sqlite3")
    with TrendArchive(Topology.load(central.topology), tmp_path, 1 << 30) as copy, copy.reading() as reader:
        [restored] = reader.trends([VOLTS], START, START + 79, 1000)["channels"]
    assert [restored] == central.get("trends", channel=VOLTS, since=START, until=START + 79)["channels"]


def scrape(central, **query):
    families = text_string_to_metric_families(central.http.get("/metrics", params=query).text)
    return [sample for family in families for sample in family.samples]


def test_metrics_carry_what_the_dashboard_asks_for(central):
    """It goes on feeding, so it comes last."""
    raise_fault(central, central.feed, VOLTS)
    assert not any("channel" in each.labels for each in scrape(central))
    samples = scrape(central, channel=["BUS.*.VIN", "BAT.CAPACITY"])
    values = {(it.name, it.labels.get("channel") or it.labels.get("location")): it.value for it in samples}
    assert values["buswarden_channel_measured", VOLTS] == pytest.approx(50.62, abs=0.1)
    assert values["buswarden_channel_estimated", VOLTS] == pytest.approx(47.62, abs=0.1)
    assert values["buswarden_channel_estimated", "BAT.CAPACITY"] == 100
    assert ("buswarden_channel_measured", "BUS.L1.I") not in values
    assert values["buswarden_fault", VOLTS] == values["buswarden_vetted_faults_total", VOLTS] == 1

    dashboard = json.loads((CHECKOUT / "deploy/grafana-dashboard.json").read_text())
    queries = [each["query"] for each in dashboard["templating"]["list"] if each["type"] == "query"]
    for target in (target for panel in dashboard["panels"] for target in panel["targets"]):
        queries.append(f"{target['expr']} {target.get('legendFormat', '')}")
    served = {each.name: {*each.labels, "instance"} for each in samples}  # Prometheus adds that one.
    assert all(each["includeAll"] for each in dashboard["templating"]["list"] if each.get("multi"))
    assert len(queries) > len(dashboard["panels"]) > 0
    for query in queries:
        [metric] = re.findall(r"buswarden_\w+", query)
        labels = re.findall(r'(\w+)(?:=~?|!~)"|\{\{(\w+)\}\}|by \((.*?)\)|, (\w+)\)', query)
        assert {*re.findall(r"\w+", str(labels))} <= served[metric], query
