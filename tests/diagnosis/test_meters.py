"""Meters as they really report, on a bench with load steps. Nothing is declared unless a test says so."""

from itertools import pairwise

import numpy as np
import pytest

from buswarden import Supervisor
from buswarden.diagnosis.engine import Engine
from buswarden.topology.loading import parse_topology
from support.diagnosis import SENSORS, settled, system, wire

METERS = {
    "BAT.OUT.V": 0,
    "BAT.OUT.I": 0,
    "BAR.IN.V": 1,
    "BAR.IN.I": 1,
    "BAR.A.I": 1,
    "BAR.B.I": 1,
    "PUMP.IN.I": 2,
}


def bench(**current):
    only_current = {"sensors": ["I"]}
    ports = {"IN": {}, "A": only_current, "B": only_current | {"load": {"power": 200}}}
    units = [
        {"id": "BAT", "kind": "battery", "ports": {"OUT": {}}},
        {"id": "BAR", "kind": "switchgear", "ports": ports},
        {"id": "PUMP", "kind": "load", "power": 500, "ports": {"IN": only_current}},
    ]
    lines = [wire("BAT.OUT", "BAR.IN", 0.05), wire("BAR.A", "PUMP.IN", 0)]
    return system(units, lines, sensors=SENSORS | {"current": SENSORS["current"] | current})


def readings(frames, seed=1, rest=17):
    """A line a frame, in the order of METERS. The pump steps after each rest."""
    random = np.random.default_rng(seed)
    pump = random.uniform(2, 14, frames // rest + 1).repeat(rest)[:frames]
    total = pump + 4
    true = np.column_stack([48 + 0 * pump, total, 48 - 0.05 * total, -total, pump, 4 + 0 * pump, -pump])
    return true + random.normal(0, 0.05, true.shape)


def polled(table, held):
    turn = (np.arange(len(table))[:, None] - list(METERS.values())) % 5
    latest = np.take_along_axis(table, np.maximum(np.arange(len(table))[:, None] - turn, 0), 0)
    return latest if held else np.where(turn, np.nan, table)


def on_change(table, held, step=0.15):
    sent, last = table.copy(), table[0]
    for line in sent[1:]:
        same = np.abs(line - last) < step
        last = np.where(same, last, line)
        line[:] = last if held else np.where(same, np.nan, line)
    return sent


def late(table):
    table[3:, 2:6] = table[:-3, 2:6].copy()
    return table


def smoothed(table):
    for before, line in pairwise(table):
        line[3] = 0.7 * before[3] + 0.3 * line[3]
    return table


def replay(table, topology=None):
    supervisor, vetted = Supervisor(topology or bench()), []
    for time, line in enumerate(table):
        events = supervisor.step(time, dict(zip(METERS, line, strict=True)))
        vetted += [
            (time, e["fault"]["kind"], e["fault"]["location"]) for e in events if e["event"] == "vetted"
        ]
    return supervisor, vetted


@pytest.mark.parametrize(
    ("habit", "note"),
    [
        (lambda table: polled(table, held=True), "A new sample every 5 s"),
        (lambda table: polled(table, held=False), "A new sample every 5 s"),
        (lambda table: on_change(table, held=True), "Sent on a change"),
        (lambda table: on_change(table, held=False), "Sent on a change"),
        (late, "s late"),
        (smoothed, "late"),
    ],
)
def test_a_habit_is_learnt_and_told_and_hides_no_fault(habit, note):
    table = readings(360)
    table[310:, 4] += 3
    supervisor, vetted = replay(habit(table))
    [(time, kind, location)] = [fault for fault in vetted if fault[0] > 200]
    assert (kind[:6], location) == ("sensor", "BAR.A.I")
    assert 310 < time <= 340
    assert any(note in line for line in supervisor.state()["meters"])


@pytest.mark.parametrize(("habit", "declared"), [(late, {"delay": 3}), (smoothed, {"lag": 3})])
def test_a_declared_habit_gives_no_false_fault_from_the_start(habit, declared):
    assert replay(habit(readings(200)), bench(**declared))[1] == []


@pytest.mark.parametrize("seed", range(3))
def test_a_meter_two_frames_late_beside_a_polled_one_is_not_taken_for_prompt(seed):
    table = readings(500, seed)
    pump, random = table[:, 6].copy(), np.random.default_rng(seed)
    # Late on its first steps by two frames, and then now and again by three.
    lateness = 2 + (np.arange(500) > 250) * random.integers(2, size=50).repeat(10)
    table[:, 6] = pump[np.maximum(np.arange(500) - lateness, 0)]
    table[np.arange(500) % 3 > 0, 0] = np.nan
    assert replay(table)[1] == []


def test_prompt_meters_are_learnt_to_be_nothing_else_and_an_intermittent_fault_is_no_lateness():
    table = readings(300)
    table[110:, 4] += 3 * (np.arange(190) % 20 < 5)
    supervisor, vetted = replay(table)
    assert {location for _, _, location in vetted} == {"BAR.A.I"}
    assert vetted[0][0] == 112
    assert supervisor.state()["meters"] == []


@pytest.mark.parametrize("habit", [lambda table: table, lambda table: polled(table, held=True)])
def test_a_sensor_that_freezes_is_still_stuck(habit):
    table = readings(220)
    table[120:, 5] = table[119, 5]
    assert [fault[1:] for fault in replay(habit(table))[1] if fault[0] > 60] == [("sensor_stuck", "BAR.B.I")]


def test_a_reading_at_the_end_of_its_range_is_a_fault_only_where_the_truth_is_inside():
    table = readings(200).clip(-12, 12)
    table[:, [0, 2]] = readings(200)[:, [0, 2]]
    assert replay(table, bench(range=[-12, 12]))[1] == []
    table = readings(120)
    table[100:, 5] = 20
    assert [fault[1:] for fault in replay(table, bench(range=[-20, 20]))[1]] == [("sensor_stuck", "BAR.B.I")]


def test_ammeters_without_a_sign_are_given_one_but_a_lone_backward_one_is_a_fault():
    table = readings(100)
    supervisor, vetted = replay(np.abs(table))
    assert vetted == []
    assert supervisor.estimates()["BAR.IN.I"]["value"] == pytest.approx(table[-1, 3], abs=0.2)
    table[:, 6] *= -1
    assert [fault[1:] for fault in replay(table)[1]] == [("sensor_scale", "PUMP.IN.I")]


@pytest.mark.parametrize("code", [9.9e37, 327.67, -9999, 65535])
def test_a_code_is_no_sample_and_one_fault_if_it_lasts(code):
    table = readings(100)
    table[[30, 31, *range(60, 80)], 1] = code
    assert replay(table)[1] == [(62, "invalid_data", "BAT.OUT.I")]
    assert replay(table, bench(no_value=[code]))[1] == []


def test_rows_of_zeros_before_the_data_leave_no_trace():
    table = readings(60)
    table[:8] = 0
    supervisor, vetted = replay(table)
    assert (vetted, supervisor.state()["startup"]["status"]) == ([], "agrees")


def test_a_sensor_is_good_only_while_checks_on_it_run():
    table = readings(60)
    table[:, 6] = np.nan
    table[:, 5] = np.nan
    supervisor, _ = replay(table)
    state = supervisor.state()
    assert state["coverage"] == {"checked": 4, "sensors": 7}
    assert state["startup"]["untested"] == ["BAR.A.I", "BAR.B.I", "PUMP.IN.I"]
    for time in range(60, 70):
        supervisor.step(time, {})
    assert supervisor.state()["coverage"]["checked"] == 0
    assert "good" not in {estimate["quality"] for estimate in supervisor.estimates().values()}


def test_a_bias_is_not_explained_away_by_turning_other_loads_round():
    ports = {"IN": {}} | {name: {"load": {"power": 96}} for name in "ABC"}
    units = [
        {"id": "BAT", "kind": "battery", "voltage": 48, "ports": {"OUT": {}}},
        {"id": "BAR", "kind": "switchgear", "ports": ports},
    ]
    watched = settled(system(units, [wire("BAT.OUT", "BAR.IN", 0.02)]))
    watched.plant.inject("sensor_bias", "BAR.C.I", 8)
    watched.run(10)
    assert (watched.active, watched.engine.state()["meters"]) == ([("sensor_bias", "BAR.C.I")], [])


def test_a_links_sign_of_life_is_not_taken_for_a_poll():
    table, silent_for = readings(300, rest=37), np.zeros(len(METERS))
    for last, line in pairwise(table):
        silent_for = np.where(np.abs(line - last) > 0.5, 0, silent_for + 1) % 10
        line[:] = np.where(silent_for, last, line)
    supervisor, vetted = replay(table)
    assert vetted == []
    assert {line[:16] for line in supervisor.state()["meters"]} == {"Sent on a change"}


def test_the_repair_of_a_prompt_meter_beside_a_slow_one_clears_and_is_no_new_fault():
    table = readings(236)
    table[200:230, 2] += 4
    table[np.arange(236) % 10 > 0, 6] = np.nan
    supervisor, vetted = replay(table)
    assert (vetted, supervisor.faults()) == ([(202, "sensor_bias", "BAR.IN.V")], [])


def test_a_biased_meter_that_reports_on_change_is_not_called_stuck():
    table = readings(200)
    table[130:, 5] += 3
    supervisor, _ = replay(on_change(table, held=False, step=0.5), bench(hold=200, report_step=0.5))
    assert [fault["kind"] for fault in supervisor.faults() if fault["location"] == "BAR.B.I"] == [
        "sensor_bias"
    ]


def test_ammeters_that_clip_together_in_mid_step_are_not_stuck():
    table = readings(90)
    table[51:, [1, 3, 4, 6]] += [20, -20, 20, -20]
    table[51:, 2] -= 1
    table[:, [4, 6]] = table[:, [4, 6]].clip(-18, 18)
    table[:, [1, 3]] = table[:, [1, 3]].clip(-21, 21)
    assert replay(table)[1] == []


def test_sensors_that_now_and_then_fail_alike_one_after_the_other_are_no_lateness():
    watched, random = settled(), np.random.default_rng(1)
    voltmeters = [it.name for it in watched.plant.topology.channels if it.quantity == "VIN"]
    standing = []
    for name in random.choice(voltmeters, 60):
        standing = [*standing[-2:], name]
        watched.plant.remove()
        for each in set(standing):
            watched.plant.inject("sensor_bias", each, 6)
        watched.run(5)
    assert watched.engine.state()["meters"] == []


@pytest.mark.parametrize("seed", range(3))
def test_a_reading_that_keeps_coming_back_to_its_highest_clips(seed):
    """It gets there too gently, and too often, to be seen to stop in mid-step."""
    table = readings(220, seed, rest=220)
    pump = np.where(np.arange(220) < 150, 6.0, 9.0)
    table += (pump - table[:, 4].mean())[:, None] * [0, 1, -0.05, -1, 1, 0, -1]
    table[:, 4] = np.minimum(table[:, 4], 6.0)
    assert replay(table)[1] == []


def unsigned_bench(*names):
    document = bench().model_dump(mode="json", exclude_unset=True)
    for unit in document["units"]:
        for name, port in unit["ports"].items():
            quantities = [it.rpartition(".")[2] for it in METERS if it.startswith(f"{unit['id']}.{name}.")]
            port["sensors"] = {it: {"magnitude": f"{unit['id']}.{name}.{it}" in names} for it in quantities}
    return parse_topology(document)


def follow(engine, table, start=0):
    frames = enumerate(np.abs(table).tolist(), start)
    events = [it for time, line in frames for it in engine.step(time, dict(zip(METERS, line, strict=True)))]
    return [it["fault"]["summary"] for it in events if it["event"] == "vetted"]


@pytest.mark.parametrize("signs_were_saved", [True, False])
def test_ammeters_with_no_sign_keep_their_way_across_a_restart(signs_were_saved):
    topology, table = unsigned_bench("BAR.IN.I", "PUMP.IN.I"), readings(400)
    first, second = Engine(topology), Engine(topology)
    assert follow(first, table[:200]) == []
    saved = first.snapshot()
    if not signs_were_saved:
        del saved["experience"]["signs"]
    second.restore(saved)
    follow(second, table[200:201], 200)
    assert second.estimates()["BAR.IN.I"]["value"] == pytest.approx(table[200, 3], abs=0.3)
    assert follow(second, table[201:], 201) == []


def test_where_no_ammeter_has_a_sign_the_loads_draw_and_the_battery_gives():
    engine, table = Engine(unsigned_bench(*(it for it in METERS if it.endswith(".I")))), readings(100)
    assert follow(engine, table) == []
    estimates = engine.estimates()
    assert [estimates[it]["value"] for it in METERS] == pytest.approx(table[-1], abs=0.3)
