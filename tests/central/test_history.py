import sqlite3
import threading
from contextlib import closing

import numpy as np
import pytest

from buswarden import InputError, Topology
from buswarden.central.history.database import FILE_NAME, Database
from buswarden.central.history.fault_recorder import FaultRecorder
from buswarden.central.history.journal import EventJournal, HistoryFilter
from support.events import site_event


def record(fault_recorder, topology, times, faults=()):
    samples, unit_times = np.ones(len(topology.channels)), np.ones(len(topology.units))
    for time in times:
        fault_recorder.append(time, samples, unit_times, samples, {})
        if time in faults:
            fault_recorder.mark(f"f-{time}")
        if time % 50 == 0:
            fault_recorder.flush()
    fault_recorder.flush()


def test_only_frames_around_a_fault_are_stored_and_the_oldest_make_room(tmp_path):
    topology, limit = Topology.load("spacecraft"), 12 << 20
    with closing(Database(tmp_path)) as database:
        fault_recorder = FaultRecorder(database, topology, limit)
        record(fault_recorder, topology, range(1000), faults=[800])
        assert [frame.time for frame in fault_recorder.around("f-800")] == list(range(201, 861))
        record(fault_recorder, topology, range(1000, 6000), faults=range(1000, 6000, 500))
        assert list(fault_recorder.around("f-800")) == []
        assert [frame.time for frame in fault_recorder.around("f-5500")] == list(range(4901, 5561))
    assert limit / 2 < (tmp_path / FILE_NAME).stat().st_size < limit


def test_an_export_never_runs_backwards_in_time():
    topology = Topology.load("spacecraft")
    with closing(Database(None)) as database:
        fault_recorder = FaultRecorder(database, topology, 1 << 30)
        record(fault_recorder, topology, [*range(100, 120), *range(30)], faults=[110, 20])
        assert [frame.time for frame in fault_recorder.around("f-110")] == list(range(100, 120))
        assert [frame.time for frame in fault_recorder.around("f-20")] == list(range(30))


def test_a_newer_schema_is_refused_and_left_alone(tmp_path):
    Database(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as file:
        file.execute("PRAGMA user_version = 99")
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(InputError, match="version 99 needs a newer"):
        Database(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == before


@pytest.mark.parametrize("while_running", [False, True])
@pytest.mark.parametrize(
    "damage", [lambda data: b"text" * 2000, lambda data: data[:6000], lambda data: bytes(100) + data[100:]]
)
def test_a_damaged_file_is_set_aside(tmp_path, damage, while_running):
    database, file = Database(tmp_path), tmp_path / FILE_NAME
    EventJournal(database).write([], {"seq": "1"})
    if while_running:  # Emptying the log makes the writer look at the file again.
        with closing(sqlite3.connect(file)) as other:
            other.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    else:
        database.close()
    file.write_bytes(damaged := damage(file.read_bytes()))
    if not while_running:
        database = Database(tmp_path)
    EventJournal(database).write([], {"seq": "2"})
    database.close()
    assert database.set_aside.read_bytes() == damaged
    with closing(Database(tmp_path)) as reopened:
        assert EventJournal(reopened).state("seq") == 2


@pytest.mark.parametrize(("mode", "unreadable"), [("WAL", False), ("TRUNCATE", True)])
def test_a_file_that_is_locked_at_the_start_is_written_once_it_is_free(tmp_path, mode, unreadable):
    with closing(Database(tmp_path)) as database:
        EventJournal(database).write([], {"old": "1"})
        assert not database.past_unknown
    other = sqlite3.connect(tmp_path / FILE_NAME)
    other.executescript(f"PRAGMA journal_mode = {mode}; BEGIN EXCLUSIVE")
    with closing(Database(tmp_path)) as database:
        EventJournal(database).write([], {"held": "3"})
        assert (database.past_unknown, database.write_trouble) == (unreadable, "database is locked")
        other.close()
        EventJournal(database).write([], {"new": "2"})
        assert (EventJournal(database).state("old"), database.write_trouble) == (1, None)
    with closing(Database(tmp_path)) as database:
        assert EventJournal(database).state("held") == 3


def test_a_query_of_centrals_own_does_not_hold_up_a_commit(tmp_path, monkeypatch):
    reading, committed, waited = threading.Event(), threading.Event(), []
    connect = sqlite3.connect

    def dawdle():
        reading.set()
        waited.append(committed.wait(20))

    def connect_with_dawdle(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.create_function("dawdle", 0, dawdle)
        return connection

    monkeypatch.setattr(sqlite3, "connect", connect_with_dawdle)
    with closing(Database(tmp_path)) as database:
        EventJournal(database).write([], {"seq": "1"})
        (reader := threading.Thread(target=database.query, args=["SELECT dawdle() FROM {state}"])).start()
        reading.wait()
        EventJournal(database).commit([], {"seq": "2"})
        committed.set()
        reader.join()
    assert waited == [True]


def test_held_frames_are_stored_once_the_file_is_free(tmp_path):
    topology = Topology.load("spacecraft")
    with closing(Database(tmp_path)) as database, closing(sqlite3.connect(tmp_path / FILE_NAME)) as other:
        fault_recorder = FaultRecorder(database, topology, 1 << 30)
        other.execute("BEGIN IMMEDIATE")
        record(fault_recorder, topology, range(1, 100), faults=[10])
        other.rollback()
        EventJournal(database).write([], {"seq": "1"})
        assert database.write_trouble
        fault_recorder.flush()
        assert not database.write_trouble
        assert other.execute("SELECT count(*) FROM frames").fetchall() == [(70,)]


def event(seq, fault_id, status, at):
    return site_event(seq, "revised", at, id=fault_id, status=status, acknowledged=fault_id != "unseen")


@pytest.mark.parametrize("on_disk", [True, False])
@pytest.mark.parametrize(
    ("before", "now", "keep_from", "left"),
    [
        (50, 100, None, {"open", "suspect", "seen lately", "young", "ahead"}),
        (50, 100, 8, {"open", "suspect", "seen lately", "young", "ahead", "old"}),
        (200, 250, None, {"open", "suspect", "ahead"}),
        (-50, 0, None, {"open", "suspect", "seen lately", "young", "ahead", "old", "dismissed"}),
    ],
)
def test_only_closed_faults_with_no_young_event_expire(tmp_path, on_disk, before, now, keep_from, left):
    story = [
        ("ahead", "cleared", 1e9),
        ("open", "cleared", 1),
        ("open", "active", 2),
        ("suspect", "suspected", 3),
        ("seen lately", "cleared", 4),
        ("dismissed", "dismissed", 5),
        ("old", "active", 6),
        ("old", "cleared", 7),
        ("unseen", "cleared", 8),
        ("young", "cleared", 60),
        ("seen lately", "cleared", 70),
    ]
    events, left = [event(seq, *each) for seq, each in enumerate(story, 1)], {*left, "unseen"}
    with closing(Database(tmp_path if on_disk else None)) as database:
        journal = EventJournal(database)
        journal.write(events, {})
        assert not journal.expire(before, now, keep_from)
        assert journal.events(HistoryFilter(), 100) == [
            each for each in events if each["fault"]["id"] in left
        ]
        assert {fault["id"] for _, fault in journal.faults(HistoryFilter(), 100)} == left


def test_a_long_past_expires_in_steps_and_its_frames_join_no_later_fault(tmp_path):
    topology = Topology.load("spacecraft")
    with closing(Database(tmp_path)) as database:
        journal = EventJournal(database)
        journal.write([event(seq, f"f-{seq}", "cleared", 1) for seq in range(1, 251)], {})
        record(FaultRecorder(database, topology, 1 << 30), topology, range(1, 100), faults=[20])
        assert [journal.expire(50, 100, None) for _ in range(3)] == [True, True, False]
        assert journal.events(HistoryFilter(), 1) == []
        fault_recorder = FaultRecorder(database, topology, 1 << 30)
        record(fault_recorder, topology, range(5), faults=[3])
        assert [frame.time for frame in fault_recorder.around("f-3")] == list(range(5))
        assert list(fault_recorder.around("f-20")) == []


def test_a_folder_that_is_a_file_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file: cannot keep the history here"):
        Database(tmp_path / "file")
