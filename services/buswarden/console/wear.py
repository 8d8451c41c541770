"""Wear in words: the table of a replay and its report, and the console's cards."""

from collections.abc import Iterator, Sequence
from math import floor, log10
from xml.etree.ElementTree import Element

from buswarden.console.evidence import facts
from buswarden.console.plot import Values, plot
from buswarden.messages.state import Wear

HEADINGS = ("Estimate", "Now", "At first", "Change a day", "Limit", "Time to limit")
NONE_YET = "No estimate of wear is well determined yet."
_SYMBOLS = {"RESISTANCE": "Ω", "CAPACITY": "Ah"}
_DAY = 86400
# The largest unit of which there are two or more is used.
_DURATIONS = ((365.25 * _DAY, "years"), (_DAY, "days"), (3600, "h"), (60, "min"))


def symbol_of_wear(estimate: str) -> str:
    """Empty for a share."""
    return _SYMBOLS.get(estimate.rpartition(".")[2], "")


def wear_row(entry: Wear) -> tuple[str, ...]:
    (factor, symbol), rate, limit = _scale(entry), entry["rate"], entry["limit"]
    sigma = factor * entry["sigma"]
    digits = min(max(1 - floor(log10(sigma)), 0), 6) if 0 < sigma < 1e9 else 3

    def shown(value: float) -> str:
        return f"{factor * value:z.{digits}f}"

    return (
        entry["estimate"],
        f"{shown(entry['value'])} ± {shown(entry['sigma'])} {symbol}",
        f"{shown(entry['reference'])} {symbol}",
        "none seen" if rate is None else f"{float(f'{factor * rate * _DAY:.2g}'):+g} {symbol}",
        "none" if limit is None else f"{shown(limit)} {symbol}",
        _time_left(entry["time_to_limit"]),
    )


def wearing(wear: Sequence[Wear]) -> Iterator[str]:
    """A line for each that is at its limit, or on its way there."""
    for entry in wear:
        name, now, first, _, limit, left = wear_row(entry)
        if (seconds := entry["time_to_limit"]) is not None:
            outlook = (
                f"reaches its limit of {limit} in {left}" if seconds else f"is past its limit of {limit}"
            )
            yield f"{name} is {now}, from {first}, and {outlook}"


def wear_card(entry: Wear, times: Sequence[float], values: Values, sigmas: Values) -> Iterator[Element]:
    """Without `times` it has no plot."""
    yield facts(dict(zip(HEADINGS[1:], wear_row(entry)[1:], strict=True)))
    if times:
        (factor, symbol), limit = _scale(entry), entry["limit"]

        def curve(sigmas_off: float) -> Values:
            pairs = zip(values, sigmas, strict=True)
            return [
                None if value is None else factor * (value + sigmas_off * (sigma or 0))
                for value, sigma in pairs
            ]

        curves = {"estimate": curve(0)} | ({} if limit is None else {"limit": [factor * limit] * len(times)})
        yield plot(f"In {symbol}, with a band of two sigmas", times, curves, {}, (curve(-2), curve(2)))


def _scale(entry: Wear) -> tuple[float, str]:
    symbol = symbol_of_wear(entry["estimate"])
    if not symbol:
        return 100, "%"
    return (1000, f"m{symbol}") if max(entry["value"], entry["reference"]) < 1 else (1, symbol)


def _time_left(seconds: float | None) -> str:
    if not seconds:
        return "unknown" if seconds is None else "reached"
    length, name = next((each for each in _DURATIONS if seconds >= 2 * each[0]), (1, "s"))
    return f"{seconds / length:,.0f} {name}"
