import csv
import json
import os

import numpy as np
import pytest

from buswarden import Topology
from buswarden.commissioning.drafting.naming import quantity_of
from support.command import buswarden
from support.random_grids import DisguisedGrid, grid_document
from support.system import run_buswarden

STYLES = {
    "radial": {},
    "ring with switching": {"ring": True, "switches": True},
    "sparse ring": {"ring": True, "sparse": True},
}
SEEDS = int(os.environ.get("BUSWARDEN_TEST_SEEDS", 1))


def draft_of(*recordings):
    path = recordings[0].parent / "draft.json"
    return buswarden("init", *recordings, "-o", path, "--force"), path


def verdicts(topology, recording):
    events = [json.loads(line) for line in buswarden("replay", topology, recording, "--json").splitlines()]
    vetted = [event["fault"] for event in events if event["event"] in ("vetted", "revised")]
    return {(fault["kind"].split("_")[0], fault["location"]) for fault in vetted}


def biased(recording, column, target, rows):
    """Its first rows, with a tenth of the column's usual reading added from halfway on."""
    with recording.open() as file:
        table = list(csv.DictReader(file))[:rows]
    bias = 0.1 * np.median([float(row[column]) for row in table])
    for row in table[rows // 2 :]:
        row[column] = float(row[column]) + bias
    with target.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(table[0]))
        writer.writeheader()
        writer.writerows(table)
    return target


def trial(folder, seed, **style):
    """The draft's score, what it vets on a later healthy recording, and whether it names a bias alone."""
    grid = DisguisedGrid(grid_document(seed, **style), folder, seed)
    whole = grid.record("whole.csv", 800, **({"switching": 40} if style.get("switches") else {}))
    header, *rows = whole.read_text().splitlines(keepends=True)
    (first := folder / "first.csv").write_text("".join([header, *rows[:600]]))
    (later := folder / "later.csv").write_text("".join([header, *rows[600:]]))
    _, path = draft_of(first)
    assert "is valid" in buswarden("check", path)
    meter = next(
        name for each, (name, _) in grid.columns.items() if (each.unit, each.quantity) == ("B1", "V")
    )
    found = verdicts(path, biased(first, meter, folder / "biased.csv", 100)) == {("sensor", meter)}
    return *grid.score(Topology.load(path)), verdicts(path, later), found


@pytest.mark.parametrize("style", STYLES)
def test_a_grid_is_recovered_from_names_that_say_only_the_quantity(tmp_path, style):
    trials = (trial(tmp_path, 4 + seed, **STYLES[style]) for seed in range(SEEDS))
    groups, sums, false, found = zip(*trials, strict=True)
    groups, sums = np.sum(groups, axis=0), np.sum(sums, axis=0)
    print(f"\n{style}: node groups {groups}, sums {sums}, false {false}, bias found {sum(found)} of {SEEDS}")
    assert groups[0] >= 0.9 * groups[1]
    assert sums[0] >= 0.9 * sums[1]
    assert all(found) and not any(false)


def test_lightsail_2(outside_data, tmp_path):
    flight, path = outside_data / "lightsail2" / "flight.csv", tmp_path / "draft.json"
    (start := tmp_path / "start.csv").write_text("".join(flight.read_text().splitlines(True)[:1000]))
    assert "vets no fault" in buswarden("init", start, "-o", path)
    assert "gave a fault" not in path.read_text()
    assert sum(channel.measure == "voltage" for channel in Topology.load(path).channels) == 18
    assert verdicts(path, biased(flight, "CPU Voltage", tmp_path / "b.csv", 400)) == {
        ("sensor", "CPU Voltage")
    }


def test_solar_strings_that_rest_at_night(outside_data, tmp_path):
    assert "vets no fault" in buswarden(
        "init", outside_data / "strings" / "day.dat", "-o", tmp_path / "d.json"
    )
    topology = Topology.load(tmp_path / "d.json")
    assert sum(channel.is_electrical for channel in topology.channels) == 12
    assert [unit.id for unit in topology.units if unit.kind == "converter"] == ["SYS1", "SYS2"]


@pytest.fixture
def shed(tmp_path):
    """A battery, a switched pump and a lamp. The battery counts charge as positive, in thousandths."""
    chance, time = np.random.default_rng(1), np.arange(400)
    closed = time // 50 % 2
    pump, lamp = 4.0 * closed, 1.0 + time // 70 % 3

    def save(name, columns):
        table = np.column_stack([2 * time, *columns.values()])
        np.savetxt(tmp_path / name, table, "%.6g", ",", header=",".join(["time", *columns]), comments="")
        return tmp_path / name

    def read(values):
        return np.round(values + chance.normal(0, 0.02, len(time)), 2)

    volts = 26 - 0.05 * (pump + lamp)
    bank = {"bank_voltage": 1000 * read(volts), "bank_current (mA)": -1000 * read(pump + lamp)}
    board = {"bus_v": read(volts - 0.08 * (pump + lamp)), "pump_i": read(pump), "lamp_i": read(lamp)}
    board["lamp_power"] = read(lamp * board["bus_v"])
    return save("bank.csv", bank), save(
        "board.csv", board | {"relay": closed, "air_temp": read(20 + 0 * time)}
    )


def test_a_draft_has_the_units_signs_noise_steps_rate_and_switch(shed):
    output, path = draft_of(*shed)
    topology = Topology.load(path)
    channels = {channel.name: channel for channel in topology.channels}
    bank = channels["bank_current (mA)"]
    assert (bank.scale, channels["bank_voltage"].scale, channels["pump_i"].scale) == (-0.001, 0.001, 1)
    assert (bank.unit, topology.period, bank.resolution) == ("BANK", 2, 0.01)
    assert [unit.kind for unit in topology.units if unit.id == "BANK"] == ["battery"]
    assert 0.02 < bank.noise < 0.03
    assert (channels["relay"].quantity, channels["relay"].port) == ("STATE", channels["pump_i"].port)
    assert (channels["lamp_power"].quantity, channels["lamp_power"].port) == ("P", channels["lamp_i"].port)
    assert [line.resistance for line in topology.connections] == [pytest.approx(0.08, rel=0.05)]
    assert all(unit.description.startswith("Guess") for unit in topology.units if unit.id != "UNPLACED")
    assert 'Not placed:\n  temperature: "air_temp"' in output
    assert "air_temp" in topology.description


def test_a_guess_that_the_recording_contradicts_is_taken_back(shed):
    lines = [line.split(",") for line in shed[1].read_text().splitlines()]
    for cells in lines[361:373]:  # the relay reads open while the pump runs
        cells[5] = "0"
    shed[1].write_text("".join(",".join(cells) + "\n" for cells in lines))
    output, _ = draft_of(*shed)
    assert 'state that gave a fault where it was tried: "relay"' in output
    assert "vets no fault" in output


def test_calibrate_merges_the_files_that_replay_does(shed):
    _, path = draft_of(*shed)
    assert "400 frames from" in buswarden("replay", path, *shed)
    calibration = path.with_name("calibration.json")
    buswarden("calibrate", path, *shed, "-o", calibration)
    [line] = json.loads(calibration.read_text())["lines"].values()
    assert line["measured"]["resistance"]["value"] == pytest.approx(0.08, rel=0.05)


def test_an_existing_topology_is_kept(shed):
    _, path = draft_of(*shed)
    path.write_text("mine")
    result = run_buswarden("init", *shed, "-o", path)
    assert (result.returncode, path.read_text()) == (2, "mine")
    assert "--force" in result.stderr


def test_files_of_like_devices_are_told_apart_by_their_names(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text(
            "time,volts\n" + "".join(f"{t},{24 + t % 3}\n" for t in range(60))
        )
    assert "one node: a.volts, b.volts" in draft_of(tmp_path / "a.csv", tmp_path / "b.csv")[0]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("time,volts\n0,1\n1,2\n", "at least 20 frames"),
        ("time,temp\n" + "".join(f"{t},9\n" for t in range(30)), "no column looks"),
    ],
    ids=["short", "not electrical"],
)
def test_too_little_to_go_on_is_refused(tmp_path, rows, words):
    (tmp_path / "run.csv").write_text(rows)
    result = run_buswarden("init", tmp_path / "run.csv", "-o", tmp_path / "draft.json")
    assert result.returncode == 2
    assert words in result.stderr


@pytest.mark.parametrize(
    ("name", "unit", "quantity", "size"),
    [
        ("V7", "", "voltage", None),
        ("BatteryCurrent", "", "current", None),
        ("Vbat", "", "voltage", None),
        ("power_bus_voltage", "", "voltage", None),
        ("ch3_mA", "ma", "current", 0.001),
        ("voltage_a", "a", "voltage", None),
        ("BOX.S1.TRIP", "", "TRIP", None),
        ("pv_power", "kw", "power", 1000),
        ("valve_input", "", None, None),
        ("cell_v_temp", "", "temperature", None),
        ("Amp-Hours", "", "other", None),
        ("Sys1Wac_Avg", "", "power", None),
        ("State of charge", "%", "charge", None),
    ],
)
def test_what_a_name_says(name, unit, quantity, size):
    assert quantity_of(name, unit) == (quantity, size)
