"""Sandia's two solar strings, whose inverters feed the mains."""

import json

import pytest

from support.command import buswarden

EVENING_SHADE = 1447259400
"""16:30. Both arrays then lose most of their light within minutes, well before the irradiance gauge does."""


def vetted(outside_data, folder, *, gauge, spoil=lambda row: row):
    system = json.loads((outside_data / "strings" / "first-try.json").read_text())
    units = {unit["id"]: unit for unit in system["units"]}
    ports = units["GRID"]["ports"]
    units["GRID"] = {"id": "GRID", "kind": "mains", "voltage": 240, "tolerance": 0.1, "ports": ports}
    for name in ("INV1", "INV2"):
        units[name] |= {"voltage": None, "voltage_range": [211, 264]}
    if not gauge:
        del units["PV1"]["gauges"]
    (folder / "system.json").write_text(json.dumps(system | {"units": list(units.values())}))
    rows = (outside_data / "strings" / "day.dat").read_text().splitlines()
    (folder / "day.dat").write_text("\n".join(",".join(spoil(row.split(","))) for row in rows))
    printed = buswarden("replay", folder / "system.json", folder / "day.dat", "--json")
    return [event for event in map(json.loads, printed.splitlines()) if event["event"] == "vetted"]


@pytest.mark.parametrize("gauge", [False, True], ids=["judged by each other", "judged by the light"])
def test_the_day_is_quiet_but_for_the_shade_that_the_gauge_shows(outside_data, tmp_path, gauge):
    faults = {
        (event["fault"]["kind"], event["time"] > EVENING_SHADE)
        for event in vetted(outside_data, tmp_path, gauge=gauge)
    }
    assert faults <= ({("source_degraded", True)} if gauge else set())


def test_watts_that_do_not_reach_the_mains_are_found(outside_data, tmp_path):
    def spoil(row):
        if row[0].startswith(("11/11/2015 12:", "11/11/2015 13:")):
            row[7] = str(0.8 * float(row[7]))
        return row

    fault = vetted(outside_data, tmp_path, gauge=False, spoil=spoil)[0]["fault"]
    named = [(each["kind"], each["location"]) for each in (fault, *fault["alternatives"])]
    assert ("converter_efficiency", "INV1") in named
