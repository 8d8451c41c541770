"""Tags of any name, headers of several rows, and Signal K deltas."""

import json

import pytest

from buswarden.recordings.contents import read_contents
from buswarden.recordings.request import ReadOptions

VALUES = [(24.5, 12.25), (24.75, 12.5), (25, 12.75), (25.25, 13)]


def system(*names):
    ports = {f"P{at}": {"sensors": {"V": name}} for at, name in enumerate(names)}
    return {
        "version": 1,
        "name": "a",
        "voltage": 24,
        "units": [{"id": "B", "kind": "junction", "ports": ports}],
    }


def rows(*patterns):
    return "".join(each.format(t=t, a=a, b=b) + "\n" for t, (a, b) in enumerate(VALUES) for each in patterns)


TWO = "shed.volts", "yard.volts"
LAYOUTS = {
    "a tag": (TWO, "volts,room,time\n" + rows("{a},shed,{t}", "{b},yard,{t}")),
    "a tag, grouped": (TWO, "time,room,volts\n" + rows("{t},shed,{a}") + rows("{t},yard,{b}")),
    "a tag beside a status": (TWO, "time,mode,room,volts\n" + rows("{t},m{t},shed,{a}", "{t},m{t},yard,{b}")),
    "a tag beside a label": (TWO, "time,host,room,volts\n" + rows("{t},pi,shed,{a}", "{t},pi,yard,{b}")),
    "two tags": (TWO, "time,room,what,value\n" + rows("{t},shed,volts,{a}", "{t},yard,volts,{b}")),
    "a tag of numbers": (("pack.1.v", "pack.2.v"), "time,pack,v\n" + rows("{t},1,{a}", "{t},2,{b}")),
    "a tag in JSON": (
        TWO,
        rows(
            '{{"time": {t}, "tags": {{"room": "shed"}}, "volts": {a}}}',
            '{{"time": {t}, "room": "yard", "volts": {b}}}',
        ),
    ),
    "time in the first row": (TWO, "time,shed,yard,yard\n,volts,volts,x\ns,V,V,V\n" + rows("{t},{a},{b},0")),
    "time in the last row": (TWO, "Log,,\n,shed,yard\ntime,volts,volts\n" + rows("{t},{a},{b}")),
    "time in a row of its own": (TWO, "device,shed,yard\nkind,volts,volts\ntime,,\n" + rows("{t},{a},{b}")),
    "merged cells": (TWO, "time;shed;;yard\n;x;volts;x;volts\n" + rows("{t};0;{a};0;{b}")),
    "names below the time": (("a", "b"), "time,logger,logger\n,a,b\n" + rows("{t},{a},{b}")),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_reads_with_a_topology_and_without(read, tmp_path, layout):
    names, text = LAYOUTS[layout]
    frames = [(time, dict(zip(names, values, strict=True))) for time, values in enumerate(VALUES)]
    assert read(text, system(*names))[0] == frames
    (tmp_path / "run.csv").write_text(text)
    found = {
        each.name: tuple(each.values) for each in read_contents([tmp_path / "run.csv"], ReadOptions())[0]
    }
    assert set(zip(*VALUES, strict=True)) <= set(found.values())


def test_the_first_device_of_a_grouped_table_need_not_be_wanted(read):
    text = "time,room,volts\n" + "".join(f"{t},attic,1\n" for t in range(300)) + "5,shed,24\n"
    assert (5, {"shed.volts": 24}) in read(text, system(*TWO))[0]


def test_a_status_is_no_tag(tmp_path):
    (tmp_path / "run.csv").write_text("time,mode,volts\n0,rest,1\n1,rest,2\n2,charge,3\n3,charge,4\n")
    found, _ = read_contents([tmp_path / "run.csv"], ReadOptions())
    assert {each.name: each.values.tolist() for each in found} == {"mode": [], "volts": [1, 2, 3, 4]}


@pytest.mark.parametrize(
    "stamps", [("2024-03-14 13:00:00", "2024-03-14 13:00:01"), (45365.54166667, 45365.54167824)]
)
def test_a_row_of_the_header_may_name_the_zone(read, stamps):
    text = "timestamp,shed,shed\nEurope/Oslo (+01:00),volts,amps\n,V,A\n{},24,1\n{},24,1\n"
    assert read(text.format(*stamps), system(*TWO))[0] == [
        (1710417600 + n, {"shed.volts": 24}) for n in (0, 1)
    ]


def delta(context, *updates):
    listed = [
        {"$source": source, "timestamp": time, "values": [{"path": p, "value": v} for p, v in values.items()]}
        for source, time, values in updates
    ]
    return json.dumps({"context": context, "updates": listed}) + "\n"


@pytest.mark.parametrize("prefix", ["", "1710417600000;I;"])
def test_signal_k_deltas_give_the_own_vessels_paths(read, prefix):
    first, second, own = "2024-03-14T12:00:00Z", "2024-03-14T12:00:01Z", "vessels.urn:mrn:imo:mmsi:1"
    lines = [
        json.dumps({"name": "signalk-server", "self": own}) + "\n",
        delta(own, ("bus.1", first, {"dc.house": {"volts": 12.5}}), ("bus.1", second, {"dc.aft": 12})),
        delta("vessels.other", ("ais", first, {"dc.house.volts": 99})),
        '{"updates": [{"meta": [{"path": "dc.aft", "value": {"units": "V"}}]}]}\n',
        delta(own, ("bus.2", second, {"dc.aft": 13, "dc.house.volts": None, "": {"name": "Tern"}})),
    ]
    frames, notes = read(
        "".join(prefix + it for it in lines), system("dc.house.volts", "dc.aft", "bus.2.dc.aft")
    )
    assert frames == [
        (1710417600, {"dc.house.volts": 12.5}),
        (1710417601, {"dc.aft": 12, "bus.2.dc.aft": 13}),
    ]
    assert "1 delta of another vessel left out (first: line 3)" in notes
    assert '"dc.house.volts" has several sources' in notes


def test_a_signal_k_servers_log_times_its_deltas_and_may_hold_other_messages(read):
    text = "1710417600000;N;$GPGLL,,,,,,V*06\n1710417601000;I;" + delta(None, ("a", None, {"dc.aft": 12}))
    assert read(text, system("dc.aft"))[0] == [(1710417601, {"dc.aft": 12})]
