"""Probes that are broken off, with real processes and a real broker."""

import os
import random
import signal
import time
from collections import Counter
from itertools import product

import pytest

from support.breakable import PARTS, SERVICES, SHED, BreakableSite
from support.broker import retained, wait_until

PROBES = int(os.environ.get("BUSWARDEN_TEST_PROBES", 3))
SEED = int(os.environ.get("BUSWARDEN_TEST_SEED", 1))
SPEED, LEASE = 15, 20
BATTERY_BIAS = "sensor_bias", "BAT.OUT.I", 4
LEAK = "high_impedance_short", "BAR.SPARE--OUTLET.IN", 12
FAULTS = [BATTERY_BIAS, ("sensor_bias", "BAR.BAT.I", 4), ("sensor_bias", "BAR.SPARE.I", 4), LEAK]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    with BreakableSite(tmp_path_factory.mktemp("shed"), SPEED) as site:
        yield site


@pytest.fixture
def site(built):
    yield built
    mend(built)
    # Or the next test's fault would be intermittent, and be held for minutes.
    restart_central(built, forgetful=True)


def condition(health):
    return next((each["detail"] for each in health["conditions"] if each["name"] == "part_switched"), "")


def probe_events(site, after):
    return site.http.get("/api/v1/events", params={"after": after, "event": "probe"}).json()["events"]


def begin_probe(site, fault):
    """Returns when its command is on the broker: the `seq` before it, and the command."""
    with site.listen("commands/+") as client:
        for _ in range(5):
            site.wait(5)
            seq = site.health["seq"]
            site.by_hand("inject", *fault)
            end = site.time + 15
            wait_until(lambda end=end: client.heard or site.time > end, "a probe")
            if client.heard:
                return seq, client.payloads(f"{site.root}/commands/+")[0]
            # For some minutes, diagnosis takes a like fault for the return of the last, and needs no probe.
            site.by_hand("remove", None, None)
            restart_central(site, forgetful=True)
            client.heard.clear()
    raise AssertionError(f"{fault} is never probed")


def disable_battery(site):
    for _ in range(5):
        seq, command = begin_probe(site, BATTERY_BIAS)
        assert (command["target"], command["action"], command["lease"]) == ("BAT", "disable", LEASE)
        end = site.time + LEASE
        wait_until(lambda end=end: site.off or site.time > end, "the battery to be disabled")
        if site.off == {"BAT"}:
            return seq
        mend(site)  # On a busy machine the command can expire on its way.
    raise AssertionError("the battery is never disabled")


def come_to_rest(site):
    """Until each part is back, or said to be left off and past its lease. Meanwhile none is off unnamed."""

    def at_rest():
        since, off = site.switchings[-1]
        if not (health := site.report()) or not health["ready"]:
            return False
        if (said := condition(health)) or off:
            for part in off & site.off & site.off_at(health["time"]):
                assert part in said
            kept = all(f"{part} was left off on purpose" in said for part in off) and ";" not in said
            return off and kept and site.off == off and site.time > since + LEASE + 5
        return health["time"] > since

    wait_until(at_rest, "every part to be back, or left off on purpose", 90)


def mend(site):
    site.by_hand("remove", None, None)
    come_to_rest(site)
    for part in site.off:
        site.by_hand("command", part, "close")
    wait_until(lambda: not (site.off or site.faults() or site.health["conditions"]), "a healthy site", 90)


def check_claims(site, seq):
    """Once all is back: each probe ends by saying so, and each such claim holds until the next probe."""

    def all_told():
        events = probe_events(site, seq)
        last = {event["probe"]["steps"][0]["target"]: event for event in events}
        return all(map(is_return, last.values())) and events

    events = wait_until(all_told, "each probe to say that its part is back")
    for part in PARTS:
        own = [event for event in events if event["probe"]["steps"][0]["target"] == part]
        starts = [event["time"] for event in own if event["probe"]["status"] == "started"]
        for event in own:
            if is_return(event):
                until = min((start for start in starts if start >= event["time"]), default=site.time)
                later = [off for since, off in site.switchings if event["time"] < since <= until]
                assert not any(part in off for off in [site.off_at(event["time"]), *later]), event["probe"]
    return events


def is_return(event):
    return event["probe"]["note"].endswith(("is as it was", "is no longer off"))


def break_for_a_while(site, victim, how, chance):
    """Returns whether central came back without --probe."""
    outage = chance.uniform(0, 2.5 * LEASE / SPEED)
    if how in ("freeze", "cut"):
        getattr(site, how)(victim, True)
        time.sleep(outage)
        getattr(site, how)(victim, False)
        return False
    site.end(victim, signal.SIGKILL if how == "kill" else signal.SIGTERM)
    time.sleep(outage)
    hampered = chance.random() < 0.4
    if victim == "broker":
        site.broker.start()
    else:
        site.start(victim, probe=not hampered, forgetful=hampered and victim == "reactive")
    return hampered and victim == "central"


def restart_central(site, **options):
    site.end("central", signal.SIGTERM)
    site.start("central", **options)
    wait_until(lambda: (site.report() or {}).get("frames", 0) > 10, "central")


@pytest.mark.timeout(240 + 60 * PROBES)
def test_probes_broken_at_random_end_as_they_began_or_off_on_purpose(site):
    chance, outcomes = random.Random(SEED), Counter()
    breaks = list(product([*SERVICES, "broker"], ["kill", "stop", "freeze", "cut"]))
    chance.shuffle(breaks)
    for number in range(PROBES):
        (victim, how), fault = breaks[number % len(breaks)], chance.choice(FAULTS)
        seq, command = begin_probe(site, fault)
        site.wait(chance.uniform(0, 5))
        was_off = command["target"] in site.off
        unprobing = break_for_a_while(site, victim, how, chance)
        come_to_rest(site)
        assert not site.off or (fault, site.off) == (LEAK, {"BAR.SPARE"})
        if site.off:
            assert "is left as it is" in probe_events(site, seq)[-1]["probe"]["note"]
        outcomes["left off on purpose" if site.off else "as it began"] += 1
        outcomes["broken while off"] += was_off
        mend(site)
        notes = [event["probe"]["note"] for event in check_claims(site, seq)]
        print(number + 1, how, victim, notes, flush=True)
        if unprobing:
            restart_central(site)
    print(dict(outcomes))


def test_a_lease_ends_without_central_which_then_leaves_an_operator_s_isolation_alone(site):
    seq = disable_battery(site)
    site.end("central", signal.SIGKILL)
    wait_until(lambda: not site.off, "reactive to undo it")
    site.wait(2)
    site.by_hand("command", "BAT", "disable")
    with site.listen("commands/+", "ready") as client:
        site.start("central", probe=False)
        wait_until(lambda: len(client.payloads(f"{site.root}/commands/BAT")) >= 3, "central to keep trying")
        wait_until(lambda: client.latest(f"{site.root}/ready").get("switched") == ["BAT"], "it to be named")
    assert site.off == {"BAT"}
    assert "BAT has not been seen to return" in condition(site.health)
    assert not any(map(is_return, probe_events(site, seq)))
    site.by_hand("command", "BAT", "enable")
    wait_until(lambda: "switched" not in retained(site.mqtt_port, f"{site.root}/ready"), "the name to go")
    check_claims(site, seq)
    restart_central(site)


def test_a_clean_stop_of_central_undoes_its_probe(site):
    disable_battery(site)
    with site.listen("commands/BAT") as client:
        site.end("central", signal.SIGTERM)
        wait_until(lambda: not site.off, "the battery to return")
    assert site.switchings[-1][0] - site.switchings[-2][0] < LEASE
    assert "enable" in [command["action"] for command in client.payloads(f"{site.root}/commands/BAT")]
    site.start("central")
    wait_until(site.report, "central")


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_lease_and_the_ids_obeyed_outlast_reactive(site, how):
    lease = LEASE if how == signal.SIGKILL else 1e6
    command = {
        "id": how.name,
        "expires": site.time + 1e6,
        "target": "BAT",
        "action": "disable",
        "lease": lease,
    }
    with site.listen("status/reactive") as client:
        client.publish(f"{site.root}/commands/BAT", command, qos=1)
        wait_until(lambda: site.off, "the battery to be disabled")
        site.end("reactive", how)
        assert bool(site.off) == (how == signal.SIGKILL)
        wait_until(lambda: not client.latest(f"{site.root}/status/reactive")["online"], "reactive to go")
        site.start("reactive")
        wait_until(lambda: not site.off and client.latest(f"{site.root}/status/reactive")["online"], "it")
        client.publish(f"{site.root}/commands/BAT", command, qos=1)
        wait_until(lambda: client.latest(f"{site.root}/status/reactive")["refused"], "the repeat's refusal")
    assert client.latest(f"{site.root}/status/reactive")["commands"] == 0


def test_a_probe_outlasts_a_saved_diagnosis_that_no_longer_fits(site):
    seq = disable_battery(site)
    site.end("central", signal.SIGKILL)
    bar = next(unit for unit in SHED["units"] if unit["id"] == "BAR")
    smaller = bar | {"ports": bar["ports"] | {"A": bar["ports"]["A"] | {"sensors": ["VIN", "STATE"]}}}
    site.describe(SHED | {"units": [smaller if unit is bar else unit for unit in SHED["units"]]})
    site.start("central", probe=False)
    come_to_rest(site)
    started, *_, ended = check_claims(site, seq)
    assert ended["fault"]["id"] == started["fault"]["id"]
    site.describe(SHED)
    mend(site)
    restart_central(site)
