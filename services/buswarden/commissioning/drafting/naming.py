"""What a column's name says of its quantity, and of the part that it belongs to."""

import re
from itertools import pairwise
from typing import Literal, cast

from buswarden.recordings.units import electrical, is_unit, split_unit

Quantity = Literal["voltage", "current", "power", "STATE", "TRIP", "CMD", "temperature", "charge", "other"]
Role = Literal["solar", "source", "load", "shunt", "battery", "mains"]
Part = tuple[str, ...]
"""The words of a name that say where it measures."""
_WORDS: dict[Quantity, str] = {
    "temperature": r"temp\w*",
    "charge": r"soc",
    "other": r"rpm|speed|freq\w*|energy|k?wh|m?ah|hours?|percent|duty|enabled|record|limit|factor|varac|yield"
    r"|counter|cycles?|set(point)?|target|reactive|apparent",
    "TRIP": r"trip(ped)?",
    "CMD": r"cmd|command(ed)?|cl",
    "STATE": r"state|status|closed|on|pos(ition)?",
    "current": r"current|curr?|amps?|amperes?|strom|i|it",
    "voltage": r"voltage|volts?|spannung|v|u|e",
    "power": r"power|pwr|watts?|p",
}
# Vbat and Ipv, but not "input" or "valve".
_JOINED = re.compile(
    r"([vi]|[pw](?=[ad]c|pv|bat|load|out))"
    r"(bat+|bus|pv|sol(ar)?|load|sys|cell|chg|[ad]c|in|out|ra?w|[pm][xyz])"
)
_NO_PLACE = r"avg|average|mean|meas\w*|value|actual|sensor|rms"
_ROLES: dict[Role, str] = {
    "solar": r"pv|sol|solar|array|strings?",
    "source": r"mppt|charger|scc|psu|supply|alternator|generator|genset|stack|fuel|source",
    "load": r"loads?|inv|inverter|esc|motor|pump|heater|fan|lamp|lights?|drive|aux\w*|multi\w*",
    "mains": r"grid|mains|shore|utility",
    "shunt": r"(smart)?shunt|bmv",
    "battery": r"batt?|batter(y|ies)|bank|pack|cell|bess|bms|akku",
}
_CELSIUS = ("°c", "degc", "deg c")
_OTHER_UNITS = ("raw", "ah", "mah", "wh", "kwh", "°f", "degf", "f")


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{3})", " ", name)
    return re.findall(r"(?<!\w)[-+]?[^\W\d_]+|[^\W\d_]+|\d+", spaced.casefold())


def quantity_of(name: str, unit: str) -> tuple[Quantity | None, float | None]:
    """With the size of its unit, if that is given. The last telling word counts, as in "power_bus_v"."""
    parts = words(name)
    if unit in (*_CELSIUS, *_OTHER_UNITS) or parts == ["t"]:
        return ("other" if unit in _OTHER_UNITS else "temperature"), None
    if "state of charge" in " ".join(parts):
        return "charge", None
    # A lone "a" is as likely to be side A.
    if (known := electrical(unit)) and (unit != "a" or not any(map(_quantity, parts[:-1]))):
        return cast(Quantity, known[0]), known[1]
    for quantity in ("other", "temperature", "charge"):
        if quantity in map(_quantity, parts):
            return quantity, None
    prefixed = [known for word in parts if len(word) == 2 and (known := electrical(word))]
    if prefixed:
        return cast(Quantity, prefixed[-1][0]), prefixed[-1][1]
    # A whole word says more than a letter: "voltage_u" or "current_p".
    telling = sorted((word for word in reversed(parts) if _quantity(word)), key=lambda word: len(word) == 1)
    return (_quantity(telling[0]) if telling else None), None


def part_of(name: str) -> Part:
    """Its words without those for the quantity and the unit."""
    unit = split_unit(name)[1]
    bare = unit in ("c", "f") or (is_unit(unit) and unit not in ("vdc", "vac"))
    found = words(name)[: len(words(name)) - len(words(unit)) * bare]
    text = " ".join(joined[2] if (joined := _JOINED.fullmatch(word)) else word for word in found)
    part = without(tuple(re.sub(r"\bbatt\b", "bat", text).replace("state of charge", "").split()), _NO_PLACE)
    return tuple(word for word in part if not _quantity(word) and not (len(word) > 1 and electrical(word)))


def stem_of(part: Part) -> Part:
    """Nothing for a mere number, which names no part. Both sides of a switch have the same."""
    stem = without(part, "in|out")
    return stem if any(word.isalpha() and word not in ("ch", "channel", "a") for word in stem) else ()


def without(part: Part, pattern: str) -> Part:
    return tuple(word for word in part if not re.fullmatch(pattern, word))


def family_of(part: Part, depth: int) -> Part:
    """Without so many of its last numbers."""
    numbers = [at for at, word in enumerate(part) if word.isdigit()][-depth:]
    return tuple(word for at, word in enumerate(part) if at not in numbers)


def shared_words(a: Part, b: Part) -> int:
    return len(_marks(a) & _marks(b))


def lies_in(inner: Part, outer: Part) -> bool:
    """Whether `inner` says all that `outer` does, as "sys1 str2" does of "sys1" and not of "sys2"."""
    return bool(outer) and _marks(outer) <= _marks(inner)


def _marks(part: Part) -> set[str]:
    return {before + word if word.isdigit() else word for before, word in pairwise(("", *part))}


def role_of(part: Part) -> Role | None:
    """The last telling word counts, but a charger's or an inverter's "battery" only says on which side."""
    roles = [role for word in part for role, pattern in _ROLES.items() if re.fullmatch(pattern, word)]
    if roles == ["battery"] and "monitor" in part:
        return "shunt"
    return next((role for role in reversed(roles) if role != "battery"), "battery" if roles else None)


def is_alternating(part: Part) -> bool:
    return "ac" in part or role_of(part) == "mains"


def side_of(part: Part) -> int:
    """Below 0 for a converter's input, and above for its output."""
    takes = role_of(part) == "solar" or bool({"in", "input"} & {*part})
    return bool({"out", "output"} & {*part}) - takes


def _quantity(word: str) -> Quantity | None:
    if found := _JOINED.fullmatch(word):
        word = found[1].replace("w", "p")
    return next((quantity for quantity, pattern in _WORDS.items() if re.fullmatch(pattern, word)), None)
