import html
import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from support.bench import bench_document, saved
from support.system import BUSWARDEN, run_buswarden

MARKED = "[bold]V[/x]"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A bench whose battery is over its limit from 15 s on."""
    folder = tmp_path_factory.mktemp("replay")
    document = bench_document()
    document["units"][0]["ports"]["OUT"]["sensors"]["V"] = MARKED
    document["limits"] = {MARKED: {"critical": {"high": 28}}}
    noise = np.random.default_rng(1).normal(0, [0.04, 150, 0.04], (60, 3))
    lines = [f"time,{MARKED},amps,BOX.S1.VIN,BOX.S1.STATE,spare"]
    for step, errors in enumerate(noise):
        volts = 25 if step < 30 else 30
        values = np.array([volts, 1200, volts - 0.06]) + errors
        lines.append(f"{step / 2},{','.join(map(str, values))},1,0")
    (folder / "run.csv").write_text("\n".join(lines))
    return saved(document, folder), folder / "run.csv"


def vetted(result):
    assert result.returncode == 0, result.stderr
    events = map(json.loads, result.stdout.splitlines())
    return [(it["fault"]["kind"], it["fault"]["location"]) for it in events if it["event"] == "vetted"]


def test_json_is_one_event_a_line_and_remarks_go_to_stderr(files):
    result = run_buswarden("replay", *files, "--json")
    assert vetted(result) == [("limit", MARKED)]
    for words in ('matching no channel: "spare"', 'no column: "BOX.S1.TRIP"', "start-up check"):
        assert words in result.stderr


def test_the_table_shows_names_as_they_were_written(files):
    result = run_buswarden("replay", *files)
    (row,) = (line.split() for line in result.stdout.splitlines() if "  vetted  " in line)
    assert (row[4], row[-1]) == ("limit", MARKED)
    assert "60 frames from 0 s to 29.5 s: 1 fault vetted, 1 still active" in result.stdout
    assert f"New:\n  {row[3]}  limit at {MARKED} (critical" in result.stdout


def test_the_summary_parts_new_from_cleared_faults_and_opens_the_report(files, tmp_path):
    rows = [
        f"{step / 2 + 20 * (step > 5)},{30 if 10 < step < 30 else 25},{2000 + step}" for step in range(90)
    ]
    (tmp_path / "run.csv").write_text("\n".join([f"time,{MARKED},amps", *rows]))
    report = tmp_path / "report.html"
    result = run_buswarden(
        "replay", files[0], tmp_path / "run.csv", "--report", report, "--fail-on", "critical"
    )
    assert result.returncode == 1
    summary = result.stdout[result.stdout.index("90 frames from") :]
    assert re.search(rf"Cleared:\n  f-\d+  limit at {re.escape(MARKED)} \(critical, \d+%\), until", summary)
    assert 'no sample of "BOX.S1.VIN", "BOX.S1.STATE", "BOX.S1.TRIP"' in summary
    assert summary.endswith("Data used:\n  180 samples of 2 channels, with 1 gap of 20.5 s in all\n")
    opening = report.read_text().partition("</h1>")[2].partition("</section>")[0]
    assert html.unescape(re.sub("<[^>]*>", " ", opening)).split() == summary.replace(":\n", "\n").split()


@pytest.mark.parametrize(
    ("band", "high", "least", "status"),
    [
        ("warning", 28, "warning", 1),
        ("warning", 28, "critical", 0),
        ("critical", 28, "warning", 1),
        ("critical", 40, "warning", 0),
    ],
)
def test_fail_on_exits_1_for_a_fault_so_severe_or_worse(files, tmp_path, band, high, least, status):
    document = json.loads(files[0].read_text()) | {"limits": {MARKED: {band: {"high": high}}}}
    result = run_buswarden("replay", saved(document, tmp_path), files[1], "--json", "--fail-on", least)
    assert result.returncode == status, result.stderr
    assert all("seq" in json.loads(line) for line in result.stdout.splitlines())


def test_a_mismatch_is_printed_with_its_edit():
    case = Path(__file__).parents[1] / "cases" / "resistance-misdeclared"
    result = run_buswarden("replay", case / "topology.json", case / "run.csv")
    assert "To mend it: set the `resistance` of" in result.stdout


def test_a_terminal_gets_a_progress_bar_and_a_pipe_still_gets_the_results(files):
    screen, terminal = pytest.importorskip("pty", reason="needs a pseudo-terminal").openpty()
    try:
        result = subprocess.run(
            [*BUSWARDEN, "replay", *files, "--json"],
            stdout=subprocess.PIPE,
            stderr=terminal,
            text=True,
            env=os.environ | {"TERM": "xterm"},
        )
        assert vetted(result) == [("limit", MARKED)]
        assert b"Replaying" in os.read(screen, 4096)
    finally:
        os.close(screen)
        os.close(terminal)


def test_a_bad_recording_exits_2_with_the_place(files, tmp_path):
    (tmp_path / "bad.csv").write_text("time,amps\n0,1\n1,lots\n")
    result = run_buswarden("replay", files[0], tmp_path / "bad.csv", "--json")
    assert (result.returncode, result.stdout) == (2, "")
    assert 'bad.csv: line 3, column "amps": "lots" is not a number' in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("sheet", ["1", "2", "3"])
def test_a_healthy_cubesats_orbits_give_no_fault(outside_data, sheet):
    workbook = outside_data / "birds" / "NEPALISAT.xlsx"
    result = run_buswarden("replay", "cubesat", workbook, "--json", "--sheet", sheet)
    assert vetted(result) == []
    assert "with no column" not in result.stderr


@pytest.mark.parametrize("choice", [[], ["--sheet", "11 March 2021"]])
def test_a_cubesats_dead_panel_is_named_once(outside_data, choice):
    result = run_buswarden("replay", "cubesat", outside_data / "birds" / "RAAVANA.xlsx", "--json", *choice)
    assert vetted(result) == [("source_failure", "PANEL-PY")]
    assert '"cleared"' not in result.stdout
