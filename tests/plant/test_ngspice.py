"""Operating points against ngspice, from a netlist written straight from the topology."""

import re
import subprocess
from collections import defaultdict

import numpy as np
import pytest

from buswarden import Supervisor
from buswarden.equipment import network_of
from buswarden.network.flow import load_flow
from buswarden.plant.plant import Plant
from buswarden.topology import Topology
from support.diagnosis import system, wire
from support.plants import case_system, mesh
from support.system import program


def exact(name):
    """A system with nothing left to chance."""
    document = Topology.load(name).model_dump(exclude_unset=True)
    for unit in document["units"]:
        for doubt in ("tolerance", "voltage_tolerance", "loss_tolerance"):
            unit.pop(doubt, None)
        if unit["kind"] == "diode":
            unit["tolerance"] = 0
    for connection in document["connections"]:
        connection["tolerance"] = 0
    return Topology.model_validate(document)


def ngspice(topology, folder, *, moved=(), dark=False, leaks=None, resistance=None):
    """Line-side voltage and current by port."""
    nodes = defaultdict(lambda: f"n{len(nodes)}")
    parts, meters, guesses = [], {}, {}

    def add(kind, *words):
        parts.append(f"{kind}{len(parts)} {' '.join(map(str, words))}")
        return parts[-1].split()[0]

    def draw(node, load, nominal):
        if load.resistance:
            add("R", node, 0, load.resistance)
        else:
            add("B", node, 0, f"I={load.power}/max(V({node}),{nominal / 2})")

    for unit in topology.units:
        bus = nodes[unit.id]
        for name, port in unit.ports.items():
            place = f"{unit.id}.{name}"
            nominal = guesses[nodes[place]] = topology.nominal_voltages[place]
            inner = nodes[unit.id, "inlet"] if name == unit.inlet else bus
            if (port.switch != "open") != (place in moved):
                meters[place] = add("V", inner, nodes[place], 0)
            else:
                add("R", nodes[place], 0, 1e8)
            for load in port.loads:
                draw(nodes[place], load, nominal)
        if unit.kind == "load":
            draw(bus, unit, nominal)
        elif unit.kind == "diode":
            # ngspice's own junction, made sharp enough to add under 1 mV, behind the declared drop.
            add("V", nodes[unit.id, "inlet"], nodes[unit.id, "junction"], unit.drop)
            add("D", nodes[unit.id, "junction"], bus, "sharp")
        elif unit.can_be_disabled and not (dark and unit.kind == "source"):
            given = f"(({unit.voltage or nominal}-V({bus}))/{unit.droop})"
            most = f"{unit.power or 1e9}/max(V({bus}),1)"
            if unit.bidirectional:
                given = f"min(max({given},-{most}),{most})"
            elif unit.kind not in ("battery", "mains"):
                given = f"min(max({given},0),{most})"
            add("B", 0, bus, f"I={given}")
            if unit.kind == "converter":
                output, inlet = f"({given}*V({bus}))", nodes[unit.id, "inlet"]
                curve = ",".join(f"{watts},{watts + lost}" for watts, lost in unit.losses or ())
                intake = f"pwl({output},{curve})" if curve else f"{output}/{unit.efficiency}"
                if unit.bidirectional:
                    intake = f"max({intake},{output}*{unit.efficiency})"
                add(
                    "B",
                    inlet,
                    0,
                    f"I={intake}/max(V({inlet}),{topology.nominal_voltages[f'{unit.id}.IN'] / 2})",
                )
    for connection in topology.connections:
        ohms = (resistance or {}).get(connection.name, connection.resistance)
        for end in connection.ends:
            add("R", nodes[end], nodes[connection.name], ohms / 2)
        if connection.name in (leaks or {}):
            add("R", nodes[connection.name], 0, leaks[connection.name])

    start = " ".join(f"V({node})={volts}" for node, volts in guesses.items())
    control = (
        ".model sharp D(is=1e-6 n=0.0001)",
        ".options reltol=1e-8 itl1=2000 pivrel=0.5",
        f".nodeset {start}",
        ".control",
        "set numdgt=10",
        "op",
        "print all",
    )
    found = run_ngspice(folder, *parts, *control)
    return {place: (found[nodes[place]], found[f"{meter.lower()}#branch"]) for place, meter in meters.items()}


def run_ngspice(folder, *lines):
    (folder / "net.cir").write_text("\n".join(["* plant", *lines, ".endc", ".end", ""]))
    output = subprocess.run([program("ngspice"), "-b", folder / "net.cir"], capture_output=True, text=True)
    found = {name: float(value) for name, value in re.findall(r"^(\S+) = (\S+)$", output.stdout, re.M)}
    assert found, output.stderr
    return found


def assert_agrees(plant, expected):
    assert len(expected) > 50
    for place, (voltage, current) in expected.items():
        port = plant.truth.port(place)
        assert (port.line_voltage, port.current) == pytest.approx((voltage, current), abs=1e-3), place


@pytest.mark.parametrize("name", ["spacecraft", "microgrid"])
@pytest.mark.parametrize("dark", [False, True], ids=["sun", "eclipse"])
def test_shipped_systems(name, dark, tmp_path):
    topology = exact(name)
    plant = Plant(topology)
    plant.set_sun(0 if dark else 1, ramp=0)
    assert_agrees(plant, ngspice(topology, tmp_path, dark=dark))


def test_with_ties_closed_and_faults_on_lines(tmp_path):
    topology = exact("spacecraft")
    ties = "MBSU1-X.RBI5", "MBSU2-X.RBI5", "MBSU1-3.RBI4", "PDU2-2.RBI2"
    leaking, worn = topology.connections[1], topology.connections[7]
    plant = Plant(topology)
    for port in ties:
        plant.command(port, "close")
    plant.inject("high_impedance_short", leaking.name, 20)
    plant.inject("line_resistance", worn.name, 0.5)
    faults = {"leaks": {leaking.name: 20}, "resistance": {worn.name: worn.resistance + 0.5}}
    assert_agrees(plant, ngspice(topology, tmp_path, moved=ties, **faults))


def test_a_mesh(tmp_path):
    topology = mesh(5)
    plant = Plant(topology, seed=3)
    drawn = {line.name: plant.truth.line_resistance(line.name) for line in topology.connections}
    assert all(0.018 <= ohms <= 0.022 for ohms in drawn.values())
    assert len(set(drawn.values())) == len(drawn)
    assert_agrees(plant, ngspice(topology, tmp_path, resistance=drawn))


@pytest.mark.parametrize(
    ("case", "port", "by_day", "by_night"),
    [("diodes-hand-over", "D2.OUT", 0, 1), ("converter-reverses", "DCDC.OUT", -1, 1)],
)
@pytest.mark.parametrize("dark", [False, True], ids=["sun", "eclipse"])
def test_diodes_and_two_way_converters(case, port, by_day, by_night, dark, tmp_path):
    """The plant, and diagnosis's load flow too."""
    topology = exact(case_system(case))
    expected, plant, network = ngspice(topology, tmp_path, dark=dark), Plant(topology), network_of(topology)
    assert np.sign(round(expected[port][1])) == (by_night if dark else by_day)
    plant.set_sun(0 if dark else 1, ramp=0)
    lit = [not (dark and unit.kind == "source") for unit in network.circuit.switchable]
    flow = load_flow(network, enabled=np.array(lit))
    assert flow.settled
    for place, (voltage, current) in expected.items():
        truth, terminal = plant.truth.port(place), network.circuit.terminals[place]
        assert (truth.current, flow.state[terminal.current]) == pytest.approx((current,) * 2, abs=2e-3), place
        # Nothing fixes the voltage of a dark source behind a diode.
        if truth.line_live:
            assert (truth.line_voltage, flow.state[terminal.line]) == pytest.approx(
                (voltage,) * 2, abs=2e-3
            ), place


def on_the_mains(converter, battery_volts=51):
    """Wattmeters on a board between the mains, a load, and a converter with a battery on its other side."""
    watts, (ac, dc) = {"sensors": ["P"]}, ("IN", "OUT") if "voltage_range" in converter else ("OUT", "IN")
    board = {"GRID": {"sensors": []}, "STORE": {"sensors": []}, "HOUSE": watts | {"load": {"power": 600}}}
    units = [
        {
            "id": "GRID",
            "kind": "mains",
            "voltage": 230,
            "droop": 0.2,
            "ports": {"OUT": {"sensors": ["V", "P"]}},
        },
        {"id": "BOARD", "kind": "switchgear", "ports": board},
        {"id": "MULTI", "kind": "converter", "droop": 0.1, "power": 1500, "efficiency": 0.93, "tolerance": 0}
        | {"ports": {ac: watts, dc: {}}}
        | converter,
        {"id": "BANK", "kind": "battery", "voltage": battery_volts, "droop": 0.03, "ports": {"OUT": {}}},
    ]
    ends = ("GRID.OUT", "BOARD.GRID"), ("BOARD.STORE", f"MULTI.{ac}"), (f"MULTI.{dc}", "BANK.OUT")
    return system(units, [wire(*pair, 0.02) | {"tolerance": 0} for pair in ends])


def verdicts(topology, *spells):
    """Each spell is held for 30 frames, with the declared noise."""
    supervisor, random = Supervisor(topology), np.random.default_rng(1)
    noise = {channel.name: channel.noise for channel in topology.channels}
    for time in range(30 * len(spells)):
        truth = spells[time // 30].items()
        supervisor.step(
            time, {name: random.normal(value, noise[name]) for name, value in truth if name in noise}
        )
    return [
        {(each["kind"], each["location"]) for each in (fault, *fault["alternatives"])}
        for fault in supervisor.faults()
    ]


def readings(ports):
    return {
        f"{place}.{quantity}": value
        for place, (volts, amperes) in ports.items()
        for quantity, value in (("V", volts), ("I", amperes), ("P", volts * amperes))
    }


CHARGER = {"voltage_range": [53, 56]}


@pytest.mark.parametrize(
    ("converter", "battery_volts", "low", "high"),
    [
        (CHARGER, 50, 1499, 1501),
        (CHARGER, 55, 100, 1000),
        (CHARGER, 57, -1, 1),
        ({"bidirectional": True, "voltage": 231}, 51, 700, 1400),
        ({"bidirectional": True, "voltage": 229}, 51, -1000, -100),
    ],
    ids=["bulk", "absorption", "idle", "exporting", "charging backwards"],
)
def test_a_charger_and_an_inverter_on_the_mains(converter, battery_volts, low, high, tmp_path):
    """The plant gives ngspice's figures, and diagnosis's laws hold for them."""
    topology = on_the_mains(converter, battery_volts)
    expected, plant = ngspice(topology, tmp_path), Plant(topology)
    assert low < readings(expected)["MULTI.OUT.P"] < high
    for place, figures in expected.items():
        port = plant.truth.port(place)
        assert (port.line_voltage, port.current) == pytest.approx(figures, abs=3e-3), place
    assert verdicts(topology, readings(expected)) == []


def test_wattmeters_show_what_leaks_between_them(tmp_path):
    topology = on_the_mains(CHARGER)
    healthy, leaking = (
        readings(ngspice(topology, tmp_path, leaks=leaks)) for leaks in ({}, {"GRID.OUT--BOARD.GRID": 200})
    )
    [named] = verdicts(topology, healthy, leaking)
    assert ("high_impedance_short", "GRID.OUT--BOARD.GRID") in named


@pytest.mark.parametrize(("declared", "faults"), [(0.8, 0), (None, 1)])
def test_rms_volts_and_amperes_into_a_motor(declared, faults, tmp_path):
    """ngspice gives the current and the true power of 40 Ω with 90 mH, whose power factor is 0.82."""
    fields = {"voltage": 230, "efficiency": 0.93, "tolerance": 0.01, "power_factor": declared}
    units = [
        {"id": "BANK", "kind": "battery", "ports": {"OUT": {}}},
        {"id": "INVERTER", "kind": "converter", "ports": {"IN": {}, "OUT": {"load": {"power": 1000}}}}
        | fields,
    ]
    spells = []
    for henries in (1e-9, 0.09):
        motor = "V1 a 0 AC 230", "R1 a b 40", f"L1 b 0 {henries}", ".control", "ac lin 1 50 50"
        sums = "let amperes = mag(i(V1))", "let watts = -230 * real(i(V1))", "print amperes watts"
        found = run_ngspice(tmp_path, *motor, *sums)
        direct = found["watts"] / 0.93 / 48
        ports = {
            "BANK.OUT": (48, direct),
            "INVERTER.IN": (48, -direct),
            "INVERTER.OUT": (230, found["amperes"]),
        }
        spells.append(readings(ports))
    assert len(verdicts(system(units, [wire("BANK.OUT", "INVERTER.IN", 0)]), *spells)) == faults
