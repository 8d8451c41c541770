"""Operating points that can occur, and the coverage table."""

import csv
import json
from html.parser import HTMLParser

import pytest

from buswarden.commissioning.analysis.analyse import analyse, operating_point
from buswarden.topology import Topology
from buswarden.topology.loading import parse_topology
from support.command import buswarden
from support.diagnosis import bench, document
from support.feeder import feeder, feeder_document
from support.plants import case_system
from support.system import run_buswarden


def by_name(analysis):
    return {(fault["kind"], fault["location"]): fault for fault in analysis["faults"]}


def watts(topology):
    point = operating_point(topology, {})
    assert point.flow.settled
    given = point.flow.given * point.state[point.flow.held]
    return dict(zip(point.circuit.switchable_index, given.tolist(), strict=True))


def offgrid(**changes):
    system = document("offgrid")
    for unit in system["units"]:
        unit |= changes.get(unit["id"].replace("-", "_"), {})
    return parse_topology(system)


def test_a_charger_gives_no_more_than_its_rating_or_its_array():
    given = watts(offgrid(CHARGER_YARD={"power": 1000}))
    assert (given["ARRAY-ROOF"], given["CHARGER-YARD"]) == pytest.approx((2400, 1000), rel=1e-3)


def test_a_charger_with_no_rating_at_all_gives_what_the_site_could_use():
    given = watts(offgrid(CHARGER_ROOF={"power": None}, ARRAY_ROOF={"power": None}))
    assert 2400 < given["CHARGER-ROOF"] < 6000


def test_packs_in_parallel_do_not_charge_each_other_for_their_ratings():
    given = watts(offgrid(PACK_1={"voltage": 48}))
    assert given["PACK-1"] == pytest.approx(given["PACK-2"], rel=0.1)


def test_an_inverter_exports_what_its_array_has():
    given = watts(Topology.load(case_system("mains-fails")))
    assert (given["STRING"], given["MULTI"]) == pytest.approx((0.97 * 3000, 1000))
    assert given["GRID"] == pytest.approx(600 + 1000 / 0.93 - 0.97 * 3000, abs=15)


def test_loads_that_the_supply_cannot_carry_together_are_turned_down():
    assert analyse(bench(supply={"power": 400}))["points"] == ["rated, loads at 50%"]


@pytest.mark.parametrize(("power", "warned"), [(None, True), (1200, False)])
def test_a_load_with_no_rating_is_said_to_be_taken_as_idle(tmp_path, power, warned):
    (tmp_path / "t.json").write_text(json.dumps(feeder_document(power=power)))
    result = run_buswarden("analyse", tmp_path / "t.json")
    assert ('taken as idle: "HEATER"' in result.stderr) == warned
    assert ("no current flows there: SPUR" in result.stdout) == warned


def test_what_shows_only_at_night_is_given_for_the_dark():
    faults = by_name(analyse(Topology.load(case_system("diodes-hand-over"))))
    assert [faults["diode_open", name]["point"] for name in ("D1", "D2")] == ["rated", "dark"]


def test_the_new_kinds_are_covered():
    faults = by_name(analyse(offgrid()))
    assert faults["battery_offline", "PACK-2"]["seen"] and faults["cell_imbalance", "pack1_cell_min"]["seen"]
    assert "three cells" in faults["cell_resistance", "pack1_cell_min"]["reason"]
    assert 0.8 < faults["converter_efficiency", "INVERTER"]["learnt"] < 0.93
    faults = by_name(analyse(bench(supply={"cells": ["a", "b", "c"], "capacity": 50})))
    assert faults["cell_resistance", "b"]["seen"] and faults["battery_offline", "BAT"]["seen"]
    faults = by_name(analyse(Topology.load(case_system("mains-fails"))))
    assert ("source_failure", "GRID") in faults
    assert not {("source_degraded", "GRID"), ("battery_capacity", "GRID")} & faults.keys()


def test_a_bias_beyond_the_whole_voltage_is_not_seen():
    """Volts that only turn watts into amperes, and back again, check nothing."""
    array = {"ports": {"OUT": {"sensors": ["V", "P"]}}}
    fault = by_name(analyse(offgrid(ARRAY_ROOF=array)))["sensor_bias", "ARRAY-ROOF.OUT.V"]
    assert (fault["seen"], fault["learnt"], fault["sensor"]) == (False, None, "a second V at ARRAY-ROOF.OUT")


def test_each_fault_has_its_look_alikes_and_a_sensor_that_parts_them():
    system, switch = feeder_document(), ("switch_stuck_open", "BAR.OUT")
    system["units"][1]["ports"]["OUT"]["sensors"] = ["VIN", "I", "STATE"]
    fault = by_name(analyse(parse_topology(system)))[switch]
    assert fault["confused_with"] == [{"kind": "line_resistance", "location": "SPUR"}]
    assert fault["sensor"] == "VOUT at BAR.OUT"
    assert by_name(analyse(feeder()))[switch]["confused_with"] == []


def test_a_recording_gives_the_currents_that_really_flowed(tmp_path):
    events = [
        {"at": 100, "sun": {"light": 0}},
        {"at": 200, "demand": {"load": "sockets", "share": 4}},
        {"at": 0, "command": {"target": "BUS.PUMP", "action": "open"}},
    ]
    (scenario := tmp_path / "day.json").write_text(
        json.dumps({"version": 1, "duration": 300, "events": events})
    )
    buswarden("simulate", "offgrid", scenario, tmp_path / "day.csv")
    analysis = json.loads(buswarden("analyse", "offgrid", tmp_path / "day.csv", "--json"))
    recorded, rated = by_name(analysis), by_name(analyse(offgrid()))
    cable, breaker = ("line_resistance", "inverter_fuse"), ("line_resistance", "roof_breaker")
    assert analysis["settled"]
    assert (
        float(recorded[cable]["point"].split()[0]) > 200
        and float(recorded[breaker]["point"].split()[0]) < 110
    )
    assert recorded[cable]["learnt"] == pytest.approx(rated[cable]["learnt"] / 3.7, rel=0.1)
    assert recorded[breaker]["learnt"] == pytest.approx(rated[breaker]["learnt"], rel=0.1)
    assert ("switch_stuck_closed", "BUS.PUMP") in recorded.keys() - rated.keys()


@pytest.mark.parametrize(
    ("rows", "flags", "words"),
    [
        ("time,pack1_soc\n0,50\n5,50\n", [], "no voltage, current or power"),
        ("time,bus_volts\n0,50\n5,50\n", ["--open", "BUS.PUMP"], "leave out --close"),
        ("time,bus_volts\n0,50\n5,50\n", ["--csv", "run.csv"], "would overwrite"),
    ],
)
def test_a_recording_that_cannot_serve_is_refused(tmp_path, rows, flags, words):
    (tmp_path / "run.csv").write_text(rows)
    result = run_buswarden("analyse", "offgrid", "run.csv", *flags, cwd=tmp_path)
    assert (result.returncode, words in result.stderr) == (2, True), result.stderr


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.texts = set(), set()
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.add(data)


def test_the_table_says_what_is_not_seen_and_keeps_names_as_text(tmp_path):
    system, name = feeder_document(load_sensors=()), "=1+1<b>x</b>"
    [spur] = [line for line in system["connections"] if line["id"] == "SPUR"]
    spur["id"] = name
    (tmp_path / "t.json").write_text(json.dumps(system))
    files = "--csv", tmp_path / "t.csv", "--report", tmp_path / "t.html"
    printed = buswarden("analyse", tmp_path / "t.json", "--all", *files) + buswarden(
        "analyse", tmp_path / "t.json"
    )
    assert "-" not in printed.split() and "not seen" in printed
    with (tmp_path / "t.csv").open(newline="") as file:
        rows = {(row["fault"], row["place"]): row for row in csv.DictReader(file)}
    leak = rows["high_impedance_short", f"'{name}"]
    assert (leak["smallest size"], leak["why it cannot be seen"]) == ("not seen", "no sensor checks it")
    assert leak["sensor that would help"] == "I at HEATER.IN"
    assert 0.1 < float(rows["sensor_bias", "BAR.IN.I"]["smallest size"]) < 1
    page = Page((tmp_path / "t.html").read_text())
    assert name in page.texts and "b" not in page.tags
