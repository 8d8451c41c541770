"""`Supervisor.run`, and the example that shows it."""

import json
import re
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

from buswarden import InputError, Supervisor, Topology
from support.command import buswarden

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(EXAMPLES / "notebook.py"))


@pytest.fixture
def supervisor():
    return Supervisor(Topology.load(EXAMPLES / "panel.json"))


@pytest.fixture(scope="module")
def replayed(example, tmp_path_factory):
    example["table"].to_csv(path := tmp_path_factory.mktemp("table") / "run.csv", index_label="time")
    events = buswarden("replay", EXAMPLES / "panel.json", path, "--json").splitlines()
    assert events
    return events


def test_the_example_gives_events_and_estimates_as_dataframes(example):
    [vetted] = example["events"].query("event == 'vetted'").to_dict("records")
    assert (vetted["fault.location"], vetted["fault.size"]) == ("PANEL.A.V", pytest.approx(3, abs=0.1))
    assert example["estimates"].loc["PANEL.A.V", "value"] == pytest.approx(28, abs=0.1)


def test_the_manuals_notebook_runs_as_printed(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLES / "panel.json", "cabin.json")
    example["table"].to_csv("today.csv", index_label="time")
    [code] = re.findall(r"```python\n(.*?)```", (EXAMPLES.parent / "docs/nightly.md").read_text(), re.DOTALL)
    exec(code, names := {})
    assert names["events"].equals(example["events"])
    assert names["estimates"].loc["PANEL.A.V", "value"] == pytest.approx(28, abs=0.1)
    assert names["tomorrow"].faults() == names["supervisor"].faults() != []


def seconds(table):
    return [time.timestamp() for time in table.index]


FORMS = {
    "dates as the index": lambda table: table,
    "dates without a zone, newest first": lambda table: table.tz_convert(None).reset_index(names="timestamp")[
        ::-1
    ],
    "nullable numbers": lambda table: table.convert_dtypes(),
    "seconds as the index": lambda table: table.set_axis(seconds(table)),
    "lists and datetimes": lambda table: table.to_dict("list") | {"time": list(table.index.to_pydatetime())},
    "milliseconds": lambda table: dict(table.items()) | {"time": [round(1000 * it) for it in seconds(table)]},
    "long": lambda table: table.rename_axis("time").reset_index().melt("time", var_name="channel"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_gives_the_events_that_replay_does(example, supervisor, replayed, form):
    assert list(map(json.dumps, supervisor.run(FORMS[form](example["table"])))) == replayed


def test_a_run_goes_on_from_the_last_and_logs_what_it_left_out(example, supervisor, replayed, caplog):
    table = example["table"].assign(spare=1)
    assert [
        json.dumps(event) for part in (table[:61], table[:0], table[61:]) for event in supervisor.run(part)
    ] == replayed
    assert 'matching no channel: "spare"' in caplog.text


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (pd.DataFrame({"PANEL.A.V": [28.0]}), 'table: no "time" column.* or make the time the index'),
        ({"time": [0, 1], "PANEL.A.V": [28]}, 'column "PANEL.A.V" is not a list of 2 values'),
        ({"time": [0, 1], "PANEL.A.V": [28, "lots"]}, 'row 2, column "PANEL.A.V": "lots" is not a number'),
        ("run.csv", "a DataFrame or a mapping of columns, not a str"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(supervisor, table, words):
    with pytest.raises(InputError, match=words):
        supervisor.run(table)
