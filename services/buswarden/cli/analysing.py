"""Printing an analysis."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from statistics import median
from typing import TypeVar

from buswarden.campaigns.agreement import Agreement
from buswarden.campaigns.figures import share
from buswarden.cli.columns import say_columns
from buswarden.cli.printing import say
from buswarden.diagnosis.analysis.result import AddedSensor, Analysis, Prediction
from buswarden.suggestions import counted

_MOST_GROUPS, _MOST_NAMES = 12, 4
Key = TypeVar("Key", bound=Hashable)


def print_analysis(analysis: Analysis, *, everything: bool) -> None:
    faults = analysis["faults"]
    seen = [fault for fault in faults if fault["seen"]]
    alone = sum(fault["group"] is None for fault in seen)
    say(
        f"{analysis['system']}: of {counted(len(faults), 'fault')}, {len(seen):,} can be seen"
        f" and {alone:,} told from every other",
        bold=True,
    )
    _heading("Size at which a fault is just found")
    if everything:
        rows = ([f["kind"], f["location"], f["unit"] or "", *_sizes([f])] for f in seen)
        say_columns(("kind", "location", "unit", "from start-up", "once learnt"), rows, text_columns=3)
    else:
        _print_kinds(faults)
    _print_unseen(faults, None if everything else _MOST_NAMES)
    _print_groups(seen, everything)
    _print_sensors(analysis["sensors"])


def print_agreement(checks: Sequence[Agreement]) -> None:
    if checks:
        _heading("Agreement with the simulated plant")
    for check in checks:
        say(f"  {check['check']:42}{share(check['agreed'], check['tried'])}")
        for fault in check["disagreed"]:
            say(f"    but not {fault}")


def _heading(text: str) -> None:
    say()
    say(text, bold=True)


def _sorted_by(faults: Iterable[Prediction], key: Callable[[Prediction], Key]) -> dict[Key, list[Prediction]]:
    piles: dict[Key, list[Prediction]] = {}
    for fault in faults:
        piles.setdefault(key(fault), []).append(fault)
    return piles


def _sizes(faults: Sequence[Prediction]) -> list[str]:
    def spread(sizes: Iterable[float | None]) -> str:
        if not (known := [size for size in sizes if size is not None]):
            return "-"
        low, middle, high = (f"{float(f'{size:.3g}'):g}" for size in (min(known), median(known), max(known)))
        return middle if low == high else f"{middle} ({low} to {high})"

    return [spread(fault["from_start"] for fault in faults), spread(fault["learnt"] for fault in faults)]


def _print_kinds(faults: Sequence[Prediction]) -> None:
    rows = []
    for (kind, unit), pile in _sorted_by(faults, lambda fault: (fault["kind"], fault["unit"])).items():
        seen = [fault for fault in pile if fault["seen"]]
        alone = sum(fault["group"] is None for fault in seen)
        rows.append([kind, unit or "", *map(str, (len(pile), len(seen), alone)), *_sizes(seen)])
    head = ("kind", "unit", "faults", "seen", "told apart", "from start-up", "once learnt")
    say_columns(head, rows, text_columns=2)


def _names(names: Sequence[str], most: int | None) -> str:
    return ", ".join(names[:most]) + (
        f" and {len(names) - most:,} more" if most and len(names) > most else ""
    )


def _print_unseen(faults: Sequence[Prediction], most: int | None) -> None:
    piles = _sorted_by(
        (fault for fault in faults if not fault["seen"]), lambda it: (it["kind"], it["reason"])
    )
    if piles:
        _heading("Cannot be seen")
    for (kind, reason), pile in piles.items():
        say(f"  {kind}, because {reason}: {_names([fault['location'] for fault in pile], most)}")


def _print_groups(seen: Sequence[Prediction], everything: bool) -> None:
    groups = [pile for number, pile in _sorted_by(seen, lambda fault: fault["group"]).items() if number]
    if groups:
        _heading(f"Cannot be told apart: {counted(len(groups), 'group')}")
    for group in sorted(groups, key=len, reverse=True)[: None if everything else _MOST_GROUPS]:
        names = [f"{fault['kind']} at {fault['location']}" for fault in group]
        say(f"  {_names(names, None if everything else _MOST_NAMES)}")
    if not everything and len(groups) > _MOST_GROUPS:
        say(f"  and {len(groups) - _MOST_GROUPS:,} more, which --all lists")


def _print_sensors(sensors: Sequence[AddedSensor]) -> None:
    _heading("One more sensor")
    if not sensors:
        say("  No single voltage or current sensor would help.")
        return
    rows = (
        [
            f"{'a second ' * it['second']}{it['quantity']} at {it['port']}",
            *map(str, (it["newly_seen"], it["pairs_parted"], it["twice_as_sharp"])),
        ]
        for it in sensors
    )
    say_columns(("sensor", "newly seen", "pairs parted", "twice as sharp"), rows, text_columns=1)
