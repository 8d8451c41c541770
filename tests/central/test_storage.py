"""What central has answered for is on disk, whoever else uses the file, and little else is written."""

import re
import shlex
import sqlite3
import subprocess
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from support.broker import wait_until
from support.central import Central
from support.rig import raise_fault, rig_topology
from support.system import program

EVENTS, FAULTS = "buswarden/rig/events", "buswarden/rig/faults"
SEEN = {"by": "operator 1", "comment": "seen"}
ACTIONS = {"acknowledge": SEEN, "shelve": SEEN | {"seconds": 600}, "repaired": SEEN}


def connect(central):
    return closing(sqlite3.connect(central.data / "history.sqlite3"))


def limit_files(central, size):
    resource = pytest.importorskip("resource")
    if not hasattr(resource, "prlimit"):
        pytest.skip("needs Linux, to refuse a running process's writes")
    roomy = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
    resource.prlimit(central.process.pid, resource.RLIMIT_FSIZE, (roomy if size is None else size, roomy))


@contextmanager
def full_disk(central):
    limit_files(central, 0)
    yield
    limit_files(central, None)


@contextmanager
def another_writer(central):
    with connect(central) as other:
        other.execute("BEGIN IMMEDIATE")
        yield


@contextmanager
def file_moved(central):
    moved = (central.data / "history.sqlite3").rename(central.data / "elsewhere")
    yield
    moved.rename(central.data / "history.sqlite3")


def test_with_a_reader_open_verdicts_and_actions_survive_a_kill(central, feed):
    with connect(central) as reader:
        reader.executescript("BEGIN; SELECT * FROM state")
        fault = raise_fault(central, feed)
        for action, body in ACTIONS.items():
            assert (answer := central.write(f"faults/{fault['id']}/{action}", body)).status_code == 200
        assert "history_unwritable" not in central.conditions()
        events = central.events()
        central.kill()
        assert central.start().events() == events
        assert central.faults() == [answer.json()]
        assert central.write(f"faults/{fault['id']}/unshelve", SEEN).status_code == 200


@pytest.mark.parametrize("trouble", [full_disk, another_writer, file_moved])
def test_without_its_file_central_refuses_actions_but_diagnoses_and_catches_up(
    central, feed, client, trouble
):
    first = raise_fault(central, feed)
    with trouble(central):
        for action, body in ACTIONS.items():
            answer = central.write(f"faults/{first['id']}/{action}", body)
            assert answer.status_code == 503
            assert "nothing was done" in answer.json()["detail"]
        assert "history_unwritable" in central.conditions()
        second = raise_fault(central, feed, "L2.IN.V")
        events = central.events()
        wait_until(lambda: client.payloads(EVENTS) == events)
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    published = [fault for listed in client.payloads(FAULTS) for fault in listed["faults"]]
    for fault in [*published, *central.faults(), *(event["fault"] for event in events)]:
        assert not (fault["acknowledged"] or fault["shelf"] or fault["repair"])

    wait_until(lambda: "history_unwritable" not in central.conditions())
    assert central.write(f"faults/{second['id']}/acknowledge", SEEN).status_code == 200
    central.kill()
    assert central.start().events()[:-1] == events
    assert [fault["acknowledged"] for fault in central.faults()] == [False, True]
    assert central.get(f"faults/{second['id']}/series")["time"][-1] == feed.time


@pytest.mark.parametrize("end", [Central.stop, Central.kill])
def test_a_history_is_read_though_the_disk_is_full_from_the_start(central, feed, end):
    fault, events = raise_fault(central, feed), central.events()
    end(central)
    with full_disk(central.launch()):
        wait_until(lambda: central.status("/healthz") == 200)
        assert "history_unwritable" in central.conditions()
        assert central.events() == events
        assert [each["id"] for each in central.faults()] == [fault["id"]]
    assert central.write(f"faults/{fault['id']}/acknowledge", SEEN).status_code == 200
    with connect(central) as reader:
        assert reader.execute("SELECT max(seq) FROM events").fetchall() == [(len(events) + 1,)]


def test_the_documented_backup_is_taken_between_commits_and_can_be_put_back(central, feed, tmp_path):
    manual = (Path(__file__).parents[2] / "docs/history.md").read_text()
    command = shlex.split(re.search(r"^sqlite3 (.*)$", manual, re.MULTILINE)[1].replace("DIR", "data"))
    fault = raise_fault(central, feed)
    with connect(central) as file:  # So that many commits fall within the backup.
        file.executescript("CREATE TABLE ballast AS SELECT zeroblob(40e6)")
    assert central.write(f"faults/{fault['id']}/acknowledge", SEEN).status_code == 200
    with subprocess.Popen([program("sqlite3"), *command], cwd=tmp_path) as backup:
        while backup.poll() is None:
            assert central.write(f"faults/{fault['id']}/acknowledge", SEEN).status_code == 200
    assert backup.returncode == 0
    events = central.events()
    central.kill()
    for file in central.data.glob("history.sqlite3*"):
        file.unlink()
    (tmp_path / "copy.sqlite3").rename(central.data / "history.sqlite3")
    restored = central.start().events()
    assert restored == events[: len(restored)]
    assert [(each["id"], each["acknowledged"]) for each in central.faults()] == [(fault["id"], True)]


def test_a_healthy_site_saves_its_first_baseline_and_then_leaves_the_disk_alone(central, feed):
    def value(sql):
        return next(iter(file.execute(sql).fetchall()), None)

    with connect(central) as file:
        central.reach(feed.send(150))
        wait_until(lambda: value("SELECT 1 FROM state WHERE name = 'baseline'"), "the first baseline")
        commits, until = value("PRAGMA data_version"), time.monotonic() + 3
        while time.monotonic() < until:  # Seconds on the wall clock, and many minutes on the data's.
            central.reach(feed.send(50))
        assert value("PRAGMA data_version") == commits
        central.stop()
        assert float(*value("SELECT value FROM state WHERE name = 'time'")) == feed.time


def test_retention_spares_an_open_fault_and_seq_goes_on(tmp_path, broker, feed, client):
    with Central(tmp_path, rig_topology(), broker.url) as central:
        standing, passing = raise_fault(central, feed), raise_fault(central, feed, "L2.IN.V")
        del feed.biases["L2.IN.V"]
        central.reach(feed.send(40))
        central.write(f"faults/{passing['id']}/acknowledge", SEEN)
        last, needed = central.events()[-1], central.events(fault=standing["id"])
        assert (last["fault"]["status"], last["fault"]["id"]) == ("cleared", passing["id"])
        central.kill()
        central.arguments += ["--event-days", "0.00001"]
        central.start()
        wait_until(lambda: central.events() == needed, "the cleared fault to expire")
        assert central.status(f"/api/v1/faults/{passing['id']}") == 404
        assert central.status(f"/api/v1/faults/{standing['id']}/recording.csv") == 200
        central.kill()
        broker.restart()  # So that only the history remembers the last seq.
        central.start()
        assert central.write(f"faults/{standing['id']}/acknowledge", SEEN).status_code == 200
        assert [event["seq"] for event in central.events()[len(needed) :]] == [last["seq"] + 1]
