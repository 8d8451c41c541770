"""A campaign's results as one HTML page that needs no other file and runs no script."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from math import ceil

from buswarden.campaigns.figures import drawn_faults, show
from buswarden.campaigns.results import FaultOutcome, Results
from buswarden.html_page import frame, page, table, text
from buswarden.suggestions import counted

_MOST_BINS = 16
_NOTHING = "nothing"
_STYLE = """
:root { --good: 46 139 87; --bad: 214 69 65 }
.cards { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(30rem, 100%), 1fr)) }
.cards { gap: 1.5rem 3rem } .cards table { width: 100% }
.cards td:last-child, .rows tr > :nth-child(n+3) { text-align: right; white-space: nowrap }
.matrix thead th:not(:first-child) { writing-mode: vertical-rl; rotate: 180deg; vertical-align: middle }
.matrix thead th:first-child { vertical-align: bottom }
.matrix td { text-align: center; border: 1px solid var(--rule); white-space: nowrap }
.bar { width: 70% } .bar div { height: 1rem; background: rgb(var(--good)) }
.problems td:last-child { font: 13px ui-monospace, monospace; user-select: all }
.problems td { overflow-wrap: break-word } .problems td:nth-child(-n+2) { white-space: nowrap }
"""


def render(results: Results) -> str:
    extent = "" if results["complete"] else " This is a slice, not the whole of these experiments."
    trials = counted(len(results["trials"]), "trial")
    body = [
        f"<p>{trials} on the simulated plant, seed {results['seed']}.{extent}</p>",
        *_figures(results),
        *_rows(results),
        *_confusion(drawn_faults(results["trials"])),
        *_delays(results),
        *_problems(results),
    ]
    return page(f"Fault campaign on {results['system']}", body, _STYLE)


def _figures(results: Results) -> Iterator[str]:
    yield '<h2>Figures</h2><div class="cards">'
    for name, figures in groupby(results["figures"], lambda figure: figure["experiment"]):
        shown = table("figures", (), ((figure["name"], show(figure)) for figure in figures))
        yield f"<section><h3>{text(name)}</h3>{shown}</section>"
    yield "</div>"


ROW_HEAD = ("experiment", "type", "faults", "right", "exact", "named", "cleared", "detect s", "diagnose s")


def row_cells(results: Results) -> Iterator[list[str]]:
    for row in results["rows"]:
        counts = (
            row["faults"],
            row["right"],
            row["exact"],
            row["named"],
            row["cleared"] if row["removed"] else "-",
        )
        delays = ("-" if delay is None else f"{delay:.2f}" for delay in (row["detect"], row["diagnose"]))
        yield [row["experiment"], row["type"], *map(str, counts), *delays]


def _rows(results: Results) -> Iterator[str]:
    for extra in results.get("tables", []):
        yield f"<h2>{text(extra['title'])}</h2>"
        yield table("rows", extra["head"], extra["lines"])
    if results["rows"]:
        yield "<h2>By type of fault</h2>"
        yield table("rows", ROW_HEAD, row_cells(results))


def _confusion(faults: list[FaultOutcome]) -> Iterator[str]:
    if not faults:
        return
    said = [(fault["type"], fault["claim"]["kind"] if fault["claim"] else _NOTHING) for fault in faults]
    counts, totals = Counter(said), Counter(fault["type"] for fault in faults)
    exact = Counter(cell for cell, fault in zip(said, faults, strict=True) if fault["exact_at_end"])
    kinds = [*sorted({kind for _, kind in counts} - {_NOTHING}), _NOTHING]

    def cell(name: str, kind: str) -> str:
        count, good = counts[name, kind], exact[name, kind]
        if not count:
            return "<td></td>"
        colour = (
            f"rgb(var(--{'good' if 2 * good > count else 'bad'}) / {0.15 + 0.45 * count / totals[name]:.2f})"
        )
        return f'<td style="background: {colour}">{count}{f" ({count - good})" if good < count else ""}</td>'

    yield "<h2>Confusion matrix</h2>"
    yield "<p>The kind that led when each fault's time was up. In brackets: how many were not exact.</p>"
    lines = (f'<th scope="row">{text(n)}</th>' + "".join(cell(n, k) for k in kinds) for n in sorted(totals))
    yield frame("matrix", ["inserted", *kinds], lines)


def _delays(results: Results) -> Iterator[str]:
    charts = []
    for name, trials in groupby(results["trials"], lambda trial: trial["experiment"]):
        if delays := [fault["diagnose"] for fault in drawn_faults(trials) if fault["diagnose"] is not None]:
            charts.append(f"<section><h3>{text(name)}</h3>{_histogram(delays)}</section>")
    if charts:
        yield from ('<h2>Time to diagnose</h2><div class="cards">', *charts, "</div>")


def _histogram(delays: list[float]) -> str:
    width = max(ceil(max(delays) / _MOST_BINS), 1)
    bins = Counter(max(ceil(delay / width), 1) for delay in delays)
    tallest = max(bins.values())
    lines = (
        f"<td>{(n - 1) * width}–{n * width} s</td>"
        f'<td class="bar"><div style="width: {bins[n] / tallest:.1%}"></div></td><td>{bins[n]}</td>'
        for n in range(min(bins), max(bins) + 1)
    )
    return frame("delays", (), lines)


def _problems(results: Results) -> Iterator[str]:
    yield "<h2>Misses and false faults</h2>"
    lines = [(it["trial"], it["problem"], it["detail"], it["rerun"]) for it in results["problems"]]
    yield (
        table("problems", ("trial", "problem", "what happened", "to see it again"), lines)
        if lines
        else "<p>None.</p>"
    )
