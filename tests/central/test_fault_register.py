"""What an acknowledgement covers, and how a repair ends."""

import pytest

from buswarden.central.fault_register import FaultRegister
from buswarden.messages.operators import Remark, ShelveRemark
from support.events import fault

ADA, SHELF = Remark(by="operator 1"), ShelveRemark(by="operator 1", seconds=600)
BIAS = {"kind": "sensor_bias", "size": -3.0, "severity": "warning"}
LOSSY = {"kind": "converter_efficiency", "size": 0.9, "severity": "warning"}
CELL = {"kind": "cell_resistance", "size": 0.002, "severity": "warning"}
OFFLINE = {"kind": "battery_offline", "size": 0.1}
LIMIT = {"kind": "limit", "size": 1.0, "severity": "warning"}


class Register(FaultRegister):
    def __init__(self):
        super().__init__(0, [], lambda _: None)

    def diagnose(self, name, fields, time=5.0, **extras):
        return self.record({"seq": 0, "time": time, "event": name, "fault": fault(**fields), **extras}, 0.0)

    def act(self, action, remark=ADA, time=5.0):
        return [self.enter(event) for event in self.draft(action, "f-1", remark, time, 0.0)][-1]


@pytest.mark.parametrize("action", [("acknowledged", ADA), ("shelved", SHELF)])
@pytest.mark.parametrize(
    ("seen", "story", "cause"),
    [
        ({}, ["cleared", "vetted"], "returned as critical"),
        ({}, [{"size": 15.0}, {"size": 11.0}, {"size": 9.0}], "much worse"),
        ({}, [{"size": 11.0}, {"size": 90.0}], None),
        (BIAS, ["cleared", "vetted"], None),
        (BIAS, [BIAS | {"size": -7.0}], "much worse"),
        (BIAS, [{}], "become critical"),
        (BIAS | {"severity": "critical"}, [{}, BIAS, {}], None),
        (BIAS | {"severity": "critical"}, [{}, {"size": 9.0}], "much worse"),
        (LOSSY, [LOSSY | {"size": 0.75}], "much worse"),
        (CELL, [CELL | {"size": 0.005}], "much worse"),
        (OFFLINE, [OFFLINE | {"size": 3.0}], None),
        (LIMIT, [LIMIT | {"size": 9.0}], None),
    ],
)
def test_an_action_covers_the_fault_only_as_it_was_seen(action, seen, story, cause):
    register = Register()
    register.diagnose("vetted", seen)
    register.act(*action)
    *earlier, last = (
        register.diagnose(step, seen) if isinstance(step, str) else register.diagnose("revised", step)
        for step in story
    )
    assert all(each["fault"]["acknowledged"] or each["fault"]["shelf"] for each in earlier)
    assert bool(last["fault"]["acknowledged"] or last["fault"]["shelf"]) == (cause is None)
    assert cause in last["note"] if cause else "note" not in last


def test_acknowledging_a_suspicion_does_not_acknowledge_the_fault():
    register = Register()
    register.diagnose("suspected", BIAS | {"vetted_at": None})
    register.act("acknowledged")
    assert not register.diagnose("vetted", BIAS)["fault"]["acknowledged"]


def test_only_the_data_confirm_a_repair():
    def outcome(ending):
        register = Register()
        register.diagnose("vetted", {})
        return ending(register, register.act("marked_repaired")["fault"])["fault"]["repair"]["outcome"]

    assert outcome(lambda register, _: register.diagnose("cleared", {})) == "confirmed"
    assert outcome(lambda register, _: register.diagnose("cleared", {}, untested=True)) == "untested"
    assert outcome(lambda register, marked: register.abandon(marked, "restarted", 9.0, 0.0)) == "untested"


def test_a_faults_times_stand_still_while_the_clock_is_behind_them():
    register = Register()
    register.diagnose("vetted", {}, 3.0)
    register.diagnose("revised", {}, 50.0)
    events = register.act("acknowledged", time=10.0), register.diagnose("cleared", {}, 20.0)
    assert [(each["time"], each["clock"]) for each in events] == [(50, 10), (50, 20)]
    assert events[-1]["fault"]["cleared_at"] == 50
