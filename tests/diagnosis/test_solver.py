import numpy as np
import pytest

from buswarden.diagnosis.solver import Solver
from buswarden.network.laws import Law
from support.diagnosis import bench, settled


def without(model, rows):
    wanted = model.wanted.copy()
    wanted[rows] = False
    return model.network.relations(wanted)


@pytest.mark.parametrize("name", ["spacecraft", "microgrid"])
def test_a_borrowed_factorisation_gives_what_a_new_one_does(name):
    model, random = settled(name).engine.model, np.random.default_rng(1)
    whole, borrowed = Solver(model.relations), 0
    for _ in range(30):
        lost = random.choice(np.flatnonzero(whole.used), random.integers(1, 5), replace=False)
        relations, values = without(model, lost), model.values.copy()
        values[lost] = random.choice([np.nan, 1e12, 0.0], len(lost))
        ours, new = Solver(relations, whole), Solver(relations)
        borrowed += ours.borrows
        assert ours.solve(values) == pytest.approx(new.solve(values), abs=1e-8)
        assert np.array_equal(ours.used, new.used)
        assert np.array(ours.variances) == pytest.approx(np.array(new.variances), rel=1e-6, abs=1e-12)
    assert borrowed > 20


@pytest.mark.parametrize("load", [{}, {"tolerance": 0.1}], ids=["nothing stands in", "a rating stands in"])
def test_it_is_not_borrowed_when_the_other_rows_cannot_make_up_for_those_lost(load):
    model = settled(bench(load=load)).engine.model
    sensor, balance = model.rows.index[Law.SENSOR, "BAR.A.I"], model.rows.index[Law.BAR_BALANCE, "BAR"]
    contact, whole = model.rows.index[Law.CONTACT, "BAR.A"], Solver(model.relations)
    assert Solver(without(model, [sensor]), whole).borrows
    assert not Solver(without(model, [sensor, balance, contact]), whole).borrows


def test_it_is_not_borrowed_from_a_solver_with_fewer_rows():
    model = settled(bench()).engine.model
    fewer = Solver(without(model, [0]))
    assert Solver(model.relations, fewer).factorisation is not fewer.factorisation


def test_an_absent_sample_whose_only_stand_in_is_faulty_keeps_its_estimate():
    watched = settled(bench())
    watched.plant.inject("sensor_bias", "BAR.B.I", 3)
    watched.run(10)
    assert watched.active == [("sensor_bias", "BAR.B.I")]
    watched.tamper = lambda values: values.pop("BAR.A.I")
    watched.run(1)
    for port in ("BAR.A", "BAR.B"):
        true = watched.plant.truth.port(port).current
        assert watched.engine.estimates()[f"{port}.I"]["value"] == pytest.approx(true, abs=0.2)


@pytest.mark.parametrize("ohms", [1e-300, 1e-30])
def test_a_resistance_of_next_to_nothing_is_like_none(ohms):
    watched = settled(bench(ohms=ohms), truth=bench(ohms=0))
    watched.plant.inject("sensor_bias", "BAR.IN.I", 3)
    watched.run(5)
    assert watched.active == [("sensor_bias", "BAR.IN.I")]
