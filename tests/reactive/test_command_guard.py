"""Which commands reach the hardware."""

import pytest

from buswarden.messages.wire import Command
from buswarden.reactive.commands import CommandGuard
from support.plants import feeder


def command(**changes):
    return Command(**{"id": "c", "expires": 110, "target": "PANEL.A", "action": "open"} | changes)


@pytest.fixture
def guard():
    return CommandGuard(feeder({"PANEL.B": {"operated": False}}))


def test_an_id_is_acted_on_once_even_if_the_clock_restarts(guard):
    assert guard.refusal("PANEL", command(), 100, ()) is None
    for time in (100, 200, 0):
        assert "repeat" in guard.refusal("PANEL", command(), time, ())


@pytest.mark.parametrize(
    ("unit", "changes", "cause"),
    [
        ("PANEL", {"expires": 99.9}, "expired"),
        ("PANEL", {"expires": float("nan")}, "expired"),
        ("MAIN", {}, "not a switch of the unit"),
        ("NOBODY", {}, "no unit"),
        ("DCDC", {"target": "DCDC.IN"}, "not a switch"),
        ("DCDC", {"target": "CELLS", "action": "disable"}, "not the supply"),
        ("PANEL", {"target": "PANEL.B"}, "not operated"),
        ("PANEL", {"action": "close"}, "reset it first"),
    ],
)
def test_refusals(guard, unit, changes, cause):
    assert cause in guard.refusal(unit, command(**changes), 100, {"PANEL.A"})


def test_a_breaker_that_is_not_operated_may_be_reset(guard):
    assert guard.refusal("PANEL", command(target="PANEL.B", action="reset"), 100, {"PANEL.B"}) is None
