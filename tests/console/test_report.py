import csv
import json
import re

import pytest

from support.rig import rig_topology, rig_values
from support.system import run_buswarden

MARKUP = "<img src=x onerror=alert(1)>\"'&amp;<script>alert(2)"


def write_run(folder, biased=range(0), stamp=lambda time: time):
    """The rig, with markup for one unit's name."""
    (folder / "rig.json").write_text(json.dumps(rig_topology()).replace("L2", json.dumps(MARKUP)[1:-1]))
    rows = []
    for time in range(90):
        units = rig_values(time, {"BUS.L2.I": 3.0} if time in biased else None)
        rows.append(
            {"time": stamp(time)}
            | {key.replace("L2", MARKUP): v for each in units.values() for key, v in each.items()}
        )
    with (folder / "run.csv").open("w", newline="") as stream:
        writer = csv.DictWriter(stream, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return folder / "rig.json", folder / "run.csv"


def test_the_report_is_one_file_with_diagram_timeline_and_evidence_and_names_stay_text(browser, tmp_path):
    report = tmp_path / "report.html"
    result = run_buswarden("replay", *write_run(tmp_path, range(20, 40)), "--json", "--report", report)
    assert result.returncode == 0, result.stderr
    times = {event["event"]: event["time"] for event in map(json.loads, result.stdout.splitlines())}

    browser.visit(report.as_uri())
    assert f"sensor bias at BUS.{MARKUP}.I" in browser.text("article h2")
    assert f"Cleared{times['cleared']:g} s" in browser.text("article .facts")
    assert f"{times['vetted']:g} s to {times['cleared']:g} s" in browser.text(".timeline")
    marked = browser.one(".sheet .mark").get_attribute("data-part")
    assert browser.text(f"#{marked} title") == f"BUS.{MARKUP}"
    for curve in ("measured", "estimated", "statistic", "threshold"):
        assert browser.all(f"article .curve.{curve}[d*=L]")
    assert not browser.all("img, script, link, [src], [href]:not([href^='#'])")
    assert not re.search(r"url\(|@import", report.read_text(encoding="utf-8"))
    assert browser.errors() == []
    assert "normal, 1 fault" in browser.text(".timeline")
    colours = set()
    for scheme in ("dark", "light"):
        browser.prefer(scheme)
        colours.add(browser.run("return getComputedStyle(document.body).backgroundColor"))
    assert len(colours) == 2


def test_a_healthy_run_has_a_report_too(tmp_path):
    report = tmp_path / "report.html"
    files = write_run(tmp_path, stamp=lambda time: 1_700_049_600 + 1800 * time)
    assert run_buswarden("replay", *files, "--report", report).returncode == 0
    page = report.read_text(encoding="utf-8")
    assert "<dt>Vetted faults</dt><dd>0</dd>" in page and 'class="state normal"' in page
    assert "<article" not in page
    assert ">11-16 06:00<" in page and "From 2023-11-15 12:00:00 UTC to 2023-11-17" in page


@pytest.mark.parametrize(("target", "cause"), [("run.csv", "overwrite"), ("gone/report.html", "no folder")])
def test_a_bad_path_is_refused_before_the_replay(tmp_path, target, cause):
    topology, recording = write_run(tmp_path, range(20, 40))
    before = recording.read_bytes()
    result = run_buswarden("replay", topology, recording, "--report", tmp_path / target)
    assert (result.returncode, result.stdout, recording.read_bytes()) == (2, "", before)
    assert cause in result.stderr
