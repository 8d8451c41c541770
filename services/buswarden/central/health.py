"""Whether central's own verdicts can be trusted just now."""

import time
from collections.abc import Iterator

from buswarden.central.site import Site
from buswarden.console.words import moment
from buswarden.messages.rest import Condition, Dropped, Health
from buswarden.messages.status import Readiness
from buswarden.suggestions import counted, listed

_FRESH_SECONDS, _FRESH_FRAMES = 5.0, 3
_NOT_SEEING = ("broker_lost", "no_data", "clock_stopped", "diagnosis_failed", "standing_by", "taking_over")
_BLINDING = (*_NOT_SEEING, "cannot_publish")
_WARNINGS = ("part_switched", "cannot_command", "delivery_unconfirmed", "overloaded", "cannot_notify")
_STORAGE = ("history_unwritable", "history_damaged", "trends_unwritable")
CONDITIONS = (*_BLINDING, *_WARNINGS, *_STORAGE, "channels_unheard")


def data_age(site: Site) -> float | None:
    arrived = site.supervision.data_at
    return None if arrived is None else time.monotonic() - arrived


def has_fresh_data(site: Site) -> bool:
    return (age := data_age(site)) is not None and age <= _fresh_seconds(site)


def _fresh_seconds(site: Site) -> float:
    return max(_FRESH_SECONDS, _FRESH_FRAMES * site.topology.period)


def unit_ages(site: Site) -> dict[str, float | None]:
    now = time.monotonic()
    return {unit: None if at is None else now - at for unit, at in site.supervision.intake.heard_at.items()}


def drops(site: Site) -> dict[str, Dropped]:
    """The two tallies share no reason."""
    refused, taken_in = site.refused, site.supervision.intake.drops
    return {
        reason: (refused if count else taken_in).describe(reason) for reason, count in refused.counts.items()
    }


def switched(site: Site) -> dict[str, str]:
    """The parts that are not back from a probe. Reactive knows of those that central has forgotten."""
    leased = site.neighbours.services.get("reactive", {}).get("switched")
    return {
        part: f"{part} was switched under a lease, and reactive has not seen it return"
        for part in (leased if isinstance(leased, list) else ())
        if isinstance(part, str)
    } | site.supervision.diagnostician.switched


def conditions(site: Site) -> list[Condition]:
    return [Condition(name=name, detail=detail) for name, detail in _troubles(site)]


def blinding(found: list[Condition]) -> list[Condition]:
    """Those under which no fresh data are being diagnosed, or the verdicts do not get out."""
    return [condition for condition in found if condition["name"] in _BLINDING]


def health(site: Site) -> Health:
    found = conditions(site)
    return Health(
        site=site.topology.name,
        ready=not blinding(found),
        conditions=found,
        seq=site.seq,
        revision=site.revision,
        frames=site.supervision.frames,
        time=site.supervision.time,
        data_age=data_age(site),
        backlog=len(site.inbox),
        probe=site.options.probe,
        plant=site.plant.online,
        played=site.played_out,
        services=site.neighbours.services,
        drops={reason: dropped for reason, dropped in drops(site).items() if dropped["count"]},
    )


def readiness(site: Site) -> Readiness:
    """So that a subscriber can tell "no faults" from "cannot see"."""
    found = conditions(site)
    names = tuple(each["name"] for each in found)
    return Readiness(ready=not blinding(found), conditions=names, switched=tuple(switched(site)))


def _troubles(site: Site) -> Iterator[tuple[str, str]]:
    link, database, age = site.link, site.database, data_age(site)
    fresh = _fresh_seconds(site)
    if not link.connected.is_set():
        yield "broker_lost", f"no connection to {link.settings.url}: {link.trouble or 'connecting'}"
    elif link.standing_by:
        yield "standing_by", "another central is in charge of this site; this one takes over if it goes"
    elif failure := site.supervision.diagnostician.failure:
        yield "diagnosis_failed", f"the latest frame could not be diagnosed: {failure}"
    elif site.played_out:
        yield "no_data", "the recording has ended; this is its last frame"
    elif age is None or age > fresh:
        silence = min((each for each in unit_ages(site).values() if each is not None), default=fresh)
        if age is not None and site.inbox:
            yield "no_data", f"diagnosis is {age:.0f} s behind the telemetry"
        elif age is not None and silence < fresh / 2:
            yield "clock_stopped", f"telemetry arrives, but its time has not advanced for {age:.0f} s"
        elif age is None and (stored := site.supervision.time) is not None:
            yield "no_data", f"no frame since the start; what is stored ends at {moment(stored)}"
        else:
            yield "no_data", "no frame yet" if age is None else f"no usable telemetry for {age:.0f} s"
    elif not link.settled.is_set():
        yield "broker_lost", f"the connection to {link.settings.url} is not yet confirmed"
    if (count := site.faults_to_refind) and not link.standing_by:
        yield "taking_over", f"the last central held faults ({count}), which are being looked for again"
    for name, vital in (("cannot_publish", True), ("cannot_command", False)):
        if refused := "; ".join(f"{topic} ({cause})" for topic, cause in link.refusals(vital=vital).items()):
            yield name, f"the broker does not let this account publish on {refused}"
    if topics := ", ".join(link.unconfirmed):
        yield "delivery_unconfirmed", f"MQTT 3.1.1 reports no refusal; let this account read {topics}"
    if (channels := site.supervision.intake.overdue()) and has_fresh_data(site):
        yield "channels_unheard", f"no usable sample comes for {listed(channels, 5)}"
    if parts := switched(site):
        yield "part_switched", "; ".join(parts.values())
    if site.shed_at is not None and time.monotonic() - site.shed_at < 2 * fresh:
        yield "overloaded", "telemetry comes faster than it can be diagnosed; the oldest is being shed"
    if failing := "; ".join(site.notifier.troubles):
        yield "cannot_notify", f"notifications are not getting through to {failing}"
    if database.write_trouble:
        yield "history_unwritable", f"the history is held in memory only: {database.write_trouble}"
    if site.trends.trouble:
        yield "trends_unwritable", f"only the latest trends are kept, in memory: {site.trends.trouble}"
    if database.set_aside:
        yield "history_damaged", f"a new history was started; the old is kept as {database.set_aside.name}"
    elif garbled := len(site.journal.garbled):
        yield (
            "history_damaged",
            f"{counted(garbled, 'row')} of the history cannot be read; the log says which",
        )
