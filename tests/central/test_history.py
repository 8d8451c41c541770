import sqlite3
from contextlib import closing

import numpy as np
import pytest

from buswarden import InputError, Topology
from buswarden.central.history.database import FILE_NAME, Database
from buswarden.central.history.journal import Journal
from buswarden.central.history.tape import Tape


def record(tape, topology, times, faults=()):
    samples, unit_times = np.ones(len(topology.channels)), np.ones(len(topology.units))
    for time in times:
        tape.append(time, samples, unit_times, samples, {})
        if time in faults:
            tape.mark(f"f-{time}")
        if time % 50 == 0:
            tape.flush()
    tape.flush()


def test_only_frames_around_a_fault_are_stored_and_the_oldest_make_room(tmp_path):
    topology, limit = Topology.load("spacecraft"), 12 << 20
    with closing(Database(tmp_path)) as database:
        tape = Tape(database, topology, limit)
        record(tape, topology, range(1000), faults=[800])
        assert [take.time for take in tape.around("f-800")] == list(range(201, 861))
        record(tape, topology, range(1000, 6000), faults=range(1000, 6000, 500))
        assert list(tape.around("f-800")) == []
        assert [take.time for take in tape.around("f-5500")] == list(range(4901, 5561))
    assert limit / 2 < (tmp_path / FILE_NAME).stat().st_size < limit


def test_an_export_never_runs_backwards_in_time():
    topology = Topology.load("spacecraft")
    with closing(Database(None)) as database:
        tape = Tape(database, topology, 1 << 30)
        record(tape, topology, [*range(100, 120), *range(30)], faults=[110, 20])
        assert [take.time for take in tape.around("f-110")] == list(range(100, 120))
        assert [take.time for take in tape.around("f-20")] == list(range(30))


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
    Journal(database).write([], {"seq": "1"})
    # The changed counter in the header is what makes a running SQLite look at the file again.
    damaged = bytearray(damage(file.read_bytes()))
    damaged[27] ^= 0x40
    file.write_bytes(damaged)
    if not while_running:
        database.close()
        database = Database(tmp_path)
    Journal(database).write([], {"seq": "2"})
    database.close()
    assert database.set_aside.read_bytes() == damaged
    with closing(Database(tmp_path)) as reopened:
        assert Journal(reopened).state("seq") == 2


def test_a_file_that_is_locked_at_the_start_is_written_once_it_is_free(tmp_path):
    with closing(Database(tmp_path)) as database:
        Journal(database).write([], {"old": "1"})
        assert not database.past_unknown
    other = sqlite3.connect(tmp_path / FILE_NAME)
    other.execute("BEGIN EXCLUSIVE")
    with closing(Database(tmp_path)) as database:
        assert (database.past_unknown, database.write_trouble) == (True, "database is locked")
        other.close()
        Journal(database).write([], {"new": "2"})
        assert (Journal(database).state("old"), database.write_trouble) == (1, None)


def test_a_folder_that_is_a_file_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file: cannot keep the history here"):
        Database(tmp_path / "file")
