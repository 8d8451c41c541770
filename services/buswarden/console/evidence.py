"""Why a fault was called, and what it means for the loads."""

from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from buswarden.console.markup import Child, table, tag
from buswarden.console.plot import plot
from buswarden.console.words import moment, size_of, symbol_of, term
from buswarden.messages.events import Evidence, Fault
from buswarden.messages.operating import Impact
from buswarden.messages.rest import Series
from buswarden.suggestions import abridged
from buswarden.topology import Topology

_NAMED_LOADS = 24
_LAYERS = {
    "reactive": "protection",
    "component": "the unit's controller",
    "monitor": "the unit's monitor",
    "central": "central",
}


def section(heading: str, *content: Child) -> Element:
    return tag("section", "", tag("h3", "", heading), *content)


def facts(pairs: dict[str, str | None]) -> Element:
    given = ((name, value) for name, value in pairs.items() if value)
    return tag(
        "dl", "facts", *(tag("div", "", tag("dt", "", name), tag("dd", "", value)) for name, value in given)
    )


def verdict(fault: Fault, topology: Topology, cleared_at: float | None) -> Iterator[Element]:
    yield tag("p", "sentence", fault["summary"])
    yield facts(
        {
            "Severity": fault["severity"],
            "Confidence": f"{fault['confidence']:.0%}",
            "Size": size_of(fault, topology),
            "Heat": f"{fault['heat']:g} W" if "heat" in fault else None,
            "Present": f"{fault['duty']:.0%} of the time" if "duty" in fault else None,
            "Raised by": _LAYERS[fault["layer"]],
            "Detected": moment(fault["detected_at"]),
            "Vetted": "no" if fault["vetted_at"] is None else moment(fault["vetted_at"]),
            "Cleared": None if cleared_at is None else moment(cleared_at),
            "Occurred": f"{fault['occurrences']} times" if fault["occurrences"] > 1 else None,
        }
    )
    if suggestion := fault.get("suggestion"):
        yield section("To mend the topology", tag("p", "", suggestion))
    rows = [
        (term(each["kind"]), each["location"], f"{each['confidence']:.0%}") for each in fault["alternatives"]
    ]
    if rows or fault["advice"]:
        yield section(
            "Alternative causes" if rows else "Advice",
            table(("Kind", "Location", "Confidence"), rows) if rows else None,
            tag("p", "", fault["advice"]) if fault["advice"] else None,
        )


def consequences(impact: Impact | None) -> Element:
    """Warnings come first: whoever has the steps on the screen has passed them."""
    if not impact or not any(
        impact.get(each) for each in ("lost", "at_risk", "held_off", "steps", "refusal")
    ):
        return section("Loads", tag("p", "quiet", "This fault cuts off no load."))
    steps = (
        tag("li", "", tag("b", "", step["action"]), " ", tag("span", "", step["target"], data_target=""))
        for step in impact["steps"]
    )
    return section(
        "Loads",
        _loads("Cut off", impact["lost"]),
        _loads("Switched off, and not to be switched on as things stand", impact.get("held_off", ())),
        _loads("Fed only through the faulty part", impact["at_risk"]),
        tag("p", "", impact["refusal"], ".")
        if impact["refusal"]
        else _loads("Cannot be fed again", impact["stranded"]),
        _loads("Switched off by the first steps", impact["shed"]),
        *(tag("p", "caution", tag("b", "", "Caution: "), caution, ".") for caution in impact["cautions"]),
        tag("p", "", tag("b", "", "Advised switching"), " (no command is sent):")
        if impact["steps"]
        else None,
        tag("ol", "steps", *steps) if impact["steps"] else None,
    )


def proof(fault: Fault, series: Series, topology: Topology, cleared_at: float | None) -> Iterator[Element]:
    moments = {"vetted": fault["vetted_at"]}
    plots = [*channel_plots(series, topology, moments | {"cleared": cleared_at})]
    yield section(
        "Measured against estimated", *plots or [tag("p", "quiet", "No telemetry is stored for this fault.")]
    )
    tests = [each for evidence in fault["evidence"] for each in _test(evidence, moments)]
    if any(value is not None for value in series["statistic"]):
        curves = {"statistic": series["statistic"], "threshold": series["threshold"]}
        tests.append(plot("While the fault was followed, in σ", series["time"], curves, moments))
    yield section("Evidence", *tests or [tag("p", "quiet", "It was raised without any figures.")])


def channel_plots(series: Series, topology: Topology, moments: dict[str, float | None]) -> Iterator[Element]:
    for name, trace in series["channels"].items() if series["time"] else ():
        title = f"{name}, {symbol}" if (symbol := symbol_of(name, topology)) else name
        curves = {"measured": trace["measured"], "estimated": trace["estimated"]}
        figure = plot(title, series["time"], curves, moments)
        figure.set("data-channel", name)
        yield figure


def _test(evidence: Evidence, moments: dict[str, float | None]) -> Iterator[Element]:
    statistic, threshold, trace = evidence["statistic"], evidence["threshold"], evidence["trace"]
    yield tag("p", "check", evidence["check"])
    if statistic is not None and threshold is not None:
        yield tag("p", "quiet", _against(statistic, threshold))
    if len(trace) > 1:
        times, values = zip(*trace, strict=True)
        yield plot(
            "Until it was vetted",
            times,
            {"statistic": values, "threshold": [threshold] * len(trace)},
            moments,
        )


def _against(statistic: float, threshold: float) -> str:
    """With as many digits as it takes to show that the two differ."""
    for digits in range(3, 7):
        if f"{statistic:.{digits}g}" != f"{threshold:.{digits}g}":
            return f"The test gave {statistic:.{digits}g}; its threshold is {threshold:.{digits}g}."
    return f"The test reached its threshold of {threshold:.3g}."


def _loads(label: str, loads: Sequence[str]) -> Element | None:
    if not loads:
        return None
    names: list[Child] = [each for load in loads[:_NAMED_LOADS] for each in (tag("span", "", load), ", ")]
    more = (f" {count}" for count in abridged(loads, _NAMED_LOADS)[_NAMED_LOADS:])
    return tag("p", "loads", tag("b", "", f"{label}: "), *names[:-1], *more)
