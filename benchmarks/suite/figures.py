"""A measured figure beside its target."""

from dataclasses import dataclass


class WrongAnswer(Exception):
    """The time taken to get a wrong answer means nothing."""


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str = ""
    at_most: float | None = None
    at_least: float | None = None
    note: str = ""

    @property
    def met(self) -> bool | None:
        """None for a figure with no target."""
        if self.at_most is not None:
            return bool(self.value <= self.at_most)
        return None if self.at_least is None else bool(self.value >= self.at_least)

    def __str__(self) -> str:
        bounds = (("<=", self.at_most), (">=", self.at_least))
        target = "".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        verdict = {True: "pass", False: "FAIL", None: ""}[self.met]
        value = f"{self.value:,.0f}" if abs(self.value) >= 100 else f"{self.value:.3g}"
        return f"{self.name:62} {value:>7} {self.unit:3} {target:7} {verdict:4} {self.note}".rstrip()


def require(condition, complaint: str) -> None:
    if not condition:
        raise WrongAnswer(complaint)
