import pytest

from buswarden.campaigns.scoring import TrueFault, false_faults, score

LEAK, BIAS, OTHER = ("high_impedance_short", "L"), ("sensor_bias", "A.I"), ("sensor_bias", "B.I")


def event(time, what, leader, *alternatives, name="f-1"):
    others = [{"kind": kind, "location": at, "confidence": 0.1} for kind, at in alternatives]
    fault = {"id": name, "kind": leader[0], "location": leader[1], "size": 1.0, "alternatives": others}
    return {"time": time, "event": what, "fault": fault}


def truth(fault=BIAS, **times):
    return TrueFault("a type", *fault, 6.0, **{"start": 10.25, "deadline": 25.25} | times)


@pytest.mark.parametrize(
    ("named", "right", "exact"),
    [
        ([BIAS], True, True),
        ([("sensor_drift", "A.I")], True, True),
        ([LEAK, OTHER, ("sensor_stuck", "A.I")], True, False),
        ([BIAS, LEAK, OTHER, ("sensor_bias", "C.I")], False, False),
        ([OTHER], False, False),
        ([("limit", "A.I")], False, False),
    ],
)
def test_right_exact_and_false(named, right, exact):
    events = [event(13, "vetted", *named)]
    outcome = score(events, truth())
    assert (outcome["right"], outcome["exact"]) == (right, exact)
    assert bool(false_faults(events, [truth()])) is not right


def test_a_suspicion_is_neither_right_nor_false():
    events = [event(11, "suspected", BIAS), event(11, "suspected", LEAK, name="f-2")]
    assert not score(events, truth())["right"]
    assert false_faults(events, [truth()]) == []


def test_delays_run_from_the_insertion_to_the_first_and_the_first_right_event_of_that_fault():
    events = [
        event(11, "suspected", OTHER, name="f-9"),
        event(12, "suspected", LEAK),
        event(13, "vetted", LEAK),
        event(16, "revised", LEAK, BIAS),
        event(20, "revised", BIAS),
    ]
    outcome = score(events, truth())
    assert (outcome["detect"], outcome["diagnose"]) == (1.75, 5.75)
    assert (outcome["exact"], outcome["exact_at_end"]) == (False, True)
    assert false_faults(events, [truth()]) == []


def test_a_late_verdict_is_a_miss_but_not_false():
    events = [event(26, "vetted", BIAS)]
    assert not score(events, truth())["right"]
    assert false_faults(events, [truth()]) == []


@pytest.mark.parametrize("time", [10, 21])
def test_naming_a_fault_while_it_is_not_there_is_false(time):
    events, fault = [event(time, "vetted", BIAS)], truth(end=20.5)
    assert not score(events, fault)["right"]
    assert [claim["time"] for claim in false_faults(events, [fault])] == [time]


def test_a_miss_records_what_was_said_instead():
    events = [event(13, "vetted", LEAK), event(13, "vetted", OTHER, name="f-2")]
    assert score(events, truth(), [truth(OTHER)])["claim"]["kind"] == "high_impedance_short"


@pytest.mark.parametrize(
    ("later", "cleared", "delay"),
    [
        ([(33, "cleared")], True, 2.5),
        ([], False, None),
        ([(61, "cleared")], False, None),
        ([(33, "cleared"), (40, "vetted")], False, None),
    ],
)
def test_clearing(later, cleared, delay):
    events = [event(13, "vetted", BIAS), *(event(time, what, BIAS) for time, what in later)]
    outcome = score(events, truth(end=30.5, clear_by=60.5))
    assert (outcome["cleared"], outcome["clear"]) == (cleared, delay)


def test_a_fault_that_is_cleared_while_it_stands_was_not_held():
    outcome = score([event(13, "vetted", BIAS), event(15, "cleared", BIAS)], truth())
    assert outcome["right"] and not outcome["held"] and outcome["cleared"] is None


def test_every_report_of_a_fault_must_clear():
    events = [
        event(13, "vetted", BIAS),
        event(14, "vetted", LEAK, BIAS, name="f-2"),
        event(33, "cleared", BIAS),
    ]
    outcome = score(events, truth(end=30.5, clear_by=60.5))
    assert (outcome["reports"], outcome["cleared"]) == (2, False)
    assert score(events, truth(end=30.5, clear_by=60.5), [truth(LEAK)])["cleared"]
