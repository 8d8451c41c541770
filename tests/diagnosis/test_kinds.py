"""Each kind of fault is named, sized, worded and cleared."""

import pytest

from support.diagnosis import bench, settled

FEEDER = "MBSU1-3.RBI2--PDU1-2.RBI1"


@pytest.mark.parametrize(
    ("kind", "location", "size", "seconds"),
    [
        ("sensor_bias", "MBSU1-1.RBI1.VIN", 6, 3),
        ("sensor_bias", "PDU1-1.RPC5.I", -2, 8),
        ("sensor_drift", "MBSU2-X.RBI2.VOUT", 0.1, 45),
        ("sensor_noise", "PDU2-1.RBI1.I", 3, 60),
        ("sensor_intermittent", "PDU1-1.RBI1.VIN", 6, 45),
        ("sensor_stuck", "DDCU1-2.OUT.V", 0, 3),
        ("sensor_stuck", "PDU1-1.RPC2.TRIP", 1, 3),
        ("high_impedance_short", FEEDER, 20, 3),
        ("line_resistance", FEEDER, 0.2, 3),
        ("converter_efficiency", "DDCU1-1", 0.85, 10),
        ("converter_failure", "DDCU1-2", None, 3),
        ("converter_failure", "DDCU1-1", None, 3),
        ("switch_stuck_open", "MBSU1-3.RBI2", None, 3),
        ("switch_stuck_open", "MBSU1-2.RBI4", None, 3),
        ("switch_stuck_open", "PDU2-3.RPC4", None, 3),
        ("short_circuit", "PDU1-1.RPC1", None, 2),
        ("short_circuit", "MBSU1-2", None, 2),
        ("stale_data", "MBSU1-X", None, 3),
        ("missing_data", "PDU2-2", None, 3),
    ],
)
def test_a_fault_on_the_spacecraft_is_one_fault_from_suspicion_to_clearing(kind, location, size, seconds):
    watched = settled()
    watched.plant.inject(kind, location, size)
    watched.run(seconds)
    fault = watched.fault
    assert (fault["kind"], fault["location"]) == (kind, location)
    assert fault["size"] == (
        size if size is None else pytest.approx(size, rel=0.02 if "efficiency" in kind else 0.2)
    )
    assert fault["confidence"] > 0.8
    assert fault["evidence"]
    assert location.split("--")[0] in fault["summary"]
    watched.run(20)
    watched.plant.remove()
    watched.run(40)
    assert watched.active == []
    assert {e["fault"]["id"] for e in watched.events if e["event"] in ("vetted", "revised", "cleared")} == {
        fault["id"]
    }


def test_a_scale_error_is_named_once_the_signal_has_moved():
    watched = settled()
    watched.plant.inject("sensor_scale", "PPU1-1.IN.I", 0.5)
    watched.run(8)
    watched.plant.set_load("PPU1-1", 2.0)
    watched.run(12)
    assert (watched.fault["kind"], watched.fault["size"]) == ("sensor_scale", pytest.approx(0.5, rel=0.1))


def test_a_sensor_that_freezes_at_a_plausible_value_is_stuck():
    watched = settled()
    watched.plant.inject("sensor_stuck", "PDU1-1.RPC2.VOUT")
    watched.run(5)
    assert watched.active == [("sensor_stuck", "PDU1-1.RPC2.VOUT")]


def test_either_end_of_an_idle_tie_may_be_the_one_stuck_closed():
    watched = settled()
    watched.plant.inject("switch_stuck_closed", "MBSU1-X.RBI5")
    watched.run(3)
    named = [watched.fault, *watched.fault["alternatives"]]
    assert {(it["kind"], it["location"]) for it in named} == {
        ("switch_stuck_closed", f"MBSU{n}-X.RBI5") for n in "12"
    }
    watched.plant.remove()
    watched.run(15)
    assert watched.active == []


def test_a_switch_that_will_not_open_is_stuck_closed():
    watched = settled()
    watched.plant.inject("switch_stuck_closed", "PDU1-1.RPC1")
    watched.plant.command("PDU1-1.RPC1", "open")
    watched.run(4)
    assert watched.active == [("switch_stuck_closed", "PDU1-1.RPC1")]


def test_a_short_fed_from_both_ends_is_on_the_line():
    watched = settled("microgrid")
    line = next(
        c for c in watched.topology.connections if c.oru1.startswith("SB") and c.oru2.startswith("SB")
    )
    assert watched.plant.inject("short_circuit", line.name).seen_at == line.name
    watched.run(15)
    assert watched.said("vetted") == [("short_circuit", line.name)]


@pytest.mark.parametrize(
    ("options", "kind", "location", "size"),
    [
        ({"load": {"tolerance": 0.1}}, "load_failure", "PUMP", None),
        ({"load": {"tolerance": 0.1}}, "load_change", "PUMP", 0.5),
        ({"supply": {"tolerance": 0.05}}, "source_failure", "BAT", None),
    ],
)
def test_a_tolerance_turns_a_rating_into_a_fact(options, kind, location, size):
    for topology, expected in ((bench(**options), [(kind, location)]), (bench(), [])):
        watched = settled(topology)
        watched.plant.inject(kind, location, size)
        watched.run(20)
        assert watched.said("vetted") == expected
        watched.plant.remove()
        watched.run(20)
        assert watched.active == []


def test_faults_that_start_together_and_accumulate_each_clear_alone():
    faults = [
        ("sensor_bias", "MBSU1-3.RBI1.VIN"),
        ("sensor_bias", "MBSU1-3.RBI2.VOUT"),
        ("high_impedance_short", FEEDER),
    ]
    watched = settled()
    for fault in faults:
        watched.plant.inject(*fault)
    watched.run(5)
    faults.append(("sensor_bias", "MBSU1-3.RBI2.VIN"))
    watched.plant.inject(*faults[-1])
    watched.run(10)
    while faults:
        assert watched.active == sorted(faults)
        watched.plant.remove(*faults.pop(0))
        watched.run(8)
    assert watched.active == []
    assert len(watched.said("vetted")) == 4


def test_a_change_of_current_parts_a_line_s_resistance_from_a_voltage_bias():
    watched, line = settled(), "MBSU1-X.RBI2--PPU1-1.IN"
    watched.plant.inject("line_resistance", line, 0.5)
    watched.run(6)
    assert line in [it["location"] for it in watched.fault["alternatives"]]
    watched.plant.set_load("PPU1-1", 0.3)
    watched.run(16)
    assert (watched.fault["kind"], watched.fault["alternatives"]) == ("line_resistance", [])
    assert len(watched.said("vetted")) == 1


def test_a_fault_that_cannot_show_stays_until_somebody_says_it_is_repaired():
    watched = settled()
    watched.plant.inject("high_impedance_short", FEEDER, 20)
    watched.run(5)
    watched.engine.mark_repaired(watched.fault["id"])
    watched.run(10)
    assert watched.active == [("high_impedance_short", FEEDER)]
    watched.plant.command("MBSU1-3.RBI2", "open")
    watched.run(30)
    assert watched.active == [("high_impedance_short", FEEDER)]
    watched.engine.mark_repaired(watched.fault["id"])
    watched.run(5)
    assert watched.active == []


def test_when_no_few_faults_fit_it_says_unexplained_and_where():
    def scramble(values):
        for number in range(1, 9):
            values[f"PDU1-1.RPC{number}.VOUT"] += 3.0 * number
        values["PDU1-1.RBI1.VIN"] -= 7

    watched = settled()
    watched.tamper = scramble
    watched.run(10)
    assert watched.active == [("unexplained", "PDU1-1")]
    watched.tamper = None
    watched.run(20)
    assert watched.active == []


def test_a_switch_stuck_closed_in_a_mesh_clears_when_its_current_stops():
    watched = settled("microgrid")
    line = next(
        c for c in watched.topology.connections if c.oru1.startswith("SB") and c.oru2.startswith("SB")
    )
    watched.plant.command(line.ends[0], "open")
    watched.run(20)
    watched.plant.inject("switch_stuck_closed", line.ends[0])
    watched.run(30)
    assert watched.active == [("switch_stuck_closed", line.ends[0])]
    watched.plant.remove()
    watched.run(15)
    assert watched.active == []


@pytest.mark.parametrize("seed", range(6))
def test_at_ten_frames_a_second_a_step_is_not_mistaken_for_scatter(seed):
    watched = settled(bench(period=0.1), seed=seed)
    watched.run(40)
    watched.plant.inject("sensor_bias", "BAR.IN.VOUT", -3)
    assert not [event for event in watched.run(10) if event["event"] == "vetted"]
    watched.run(20)
    assert watched.said("vetted") == [("sensor_bias", "BAR.IN.VOUT")]


def test_ceaseless_switching_elsewhere_does_not_keep_an_ambiguous_fault_from_clearing():
    watched = settled()
    watched.plant.inject("sensor_bias", "BCDU1-1.OUT.I", 6)
    watched.run(5)
    assert watched.fault["alternatives"]
    watched.plant.remove()
    for action in ("open", "close") * 15:
        watched.plant.command("PDU2-2.RPC1", action)
        watched.run(1)
    assert watched.active == []


def test_an_equal_bias_on_its_only_witness_is_not_a_sensor_s_repair():
    faults = [("sensor_bias", "BAT.OUT.V"), ("sensor_bias", "BAR.IN.VOUT")]
    watched = settled(bench())
    watched.plant.command("BAR.IN", "open")
    watched.run(30)
    for fault in faults:
        watched.plant.inject(*fault, 3)
        watched.run(15)
    assert (watched.active, watched.said("cleared")) == (sorted(faults), [])
    for fault in faults:
        watched.plant.remove(*fault)
        watched.run(15)
    assert watched.active == []


def test_a_switch_that_opens_is_seen_through_a_biased_sensor():
    watched = settled(bench())
    watched.plant.inject("sensor_bias", "BAR.A.VOUT", 3)
    watched.run(15)
    watched.plant.inject("switch_stuck_open", "BAR.A")
    watched.run(15)
    assert watched.active == [("sensor_bias", "BAR.A.VOUT"), ("switch_stuck_open", "BAR.A")]
    watched.plant.remove()
    watched.run(15)
    assert watched.active == []


def test_a_repair_beside_a_converter_is_not_taken_for_a_second_fault():
    watched = settled()
    for location in ("MBSU2-2.RBI3.VOUT", "DDCU2-2.IN.V"):
        watched.plant.inject("sensor_bias", location, 6)
        watched.run(20)
    watched.plant.remove("sensor_bias", "DDCU2-2.IN.V")
    watched.run(10)
    assert len(watched.said("vetted")) == 2
    assert watched.active == [("sensor_bias", "MBSU2-2.RBI3.VOUT")]


def test_a_bias_that_begins_as_its_section_goes_dark_is_pinned_once_that_has_settled():
    faults = [("sensor_bias", "PDU1-2.RBI2.VIN"), ("switch_stuck_open", "MBSU1-2.RBI3")]
    watched = settled()
    for fault in faults:
        watched.plant.inject(*fault)
    watched.run(20)
    assert sorted(watched.said("vetted")) == faults
