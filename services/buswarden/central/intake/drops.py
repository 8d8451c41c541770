"""What was not used, and why."""

from typing import Literal, get_args

Reason = Literal[
    "retained",
    "too_large",
    "not_json",
    "malformed",
    "unknown_unit",
    "unknown_channel",
    "foreign_channel",
    "not_a_number",
    "not_finite",
    "bad_time",
    "milliseconds",
    "zero_time",
    "repeated",
    "late",
    "out_of_order",
    "ahead",
    "interrupted",
    "shed",
    "bad_alarm",
    "foreign_alarm",
]
_LONGEST_EXAMPLE = 200


class Drops:
    """Every reason has its key from the start, so another thread may read while this one counts."""

    def __init__(self) -> None:
        self.counts: dict[str, int] = dict.fromkeys(get_args(Reason), 0)
        self.latest: dict[str, str] = dict.fromkeys(get_args(Reason), "")

    def add(self, reason: Reason, where: str, count: int = 1) -> None:
        self.counts[reason] += count
        self.latest[reason] = where[:_LONGEST_EXAMPLE]
