"""`buswarden study`"""

import json
from collections.abc import Iterable, Iterator, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from buswarden.cli.printing import say
from buswarden.errors import InputError

Rows = Iterable[Mapping[str, str | float]]


class Subject(StrEnum):
    BUCK = "buck"
    BOOST = "boost"
    DC_LINK = "dc_link"
    PUMP = "pump"
    EXAMPLES = "examples"


def command(
    subject: Annotated[Subject, typer.Argument(help="A type of monitor, or `examples` to write recordings.")],
    cases: Annotated[
        int | None,
        typer.Option(min=2, max=100_000, help="Seeded runs; for dc_link, Monte Carlo points a factor."),
    ] = None,
    curves: Annotated[
        Path | None, typer.Option(help="For boost: a MATLAB file of measured ageing curves, in ohms.")
    ] = None,
    out: Annotated[Path, typer.Option(help="For examples: the folder to write in.")] = Path(
        "monitor-examples"
    ),
    as_json: Annotated[bool, typer.Option("--json", help="Print one row of figures a line.")] = False,
) -> None:
    """Measure a unit monitor against its simulated unit."""
    if curves is not None and subject is not Subject.BOOST:
        raise InputError("--curves belongs to the boost study")
    if subject is Subject.EXAMPLES:
        from buswarden.campaigns.monitors.examples import write_examples

        for path in write_examples(out):
            say(str(path))
        return
    for title, rows in _tables(subject, cases, curves):
        if as_json:
            for row in rows:
                figures = {name: cell if isinstance(cell, str) else float(cell) for name, cell in row.items()}
                print(json.dumps({"table": title, **figures}), flush=True)
        else:
            _print_table(title, list(rows))


def _tables(subject: Subject, cases: int | None, curves: Path | None) -> Iterator[tuple[str, Rows]]:
    size = () if cases is None else (cases,)
    if subject is Subject.DC_LINK:
        from buswarden.campaigns.dc_link import study

        if (cases or 0) > study.MOST_POINTS:
            raise InputError(f"--cases is cubed for dc_link, so it should be at most {study.MOST_POINTS}")
        yield "Exact sensors", study.exact_sensors()
        yield "Worst of the corners", study.worst_corners()
        yield "Monte Carlo, Kalman alone", study.distribution(*size)
        yield "The Q that is best for its worst corner", study.process_noise()
        yield "Sample period, Kalman alone", study.sample_period()
        return
    from buswarden.campaigns.monitors import boost, buck, pump

    measured = boost.load_curves(curves) if curves else None
    yield subject.value, [{"buck": buck.study, "boost": boost.study, "pump": pump.study}[subject](*size)]
    if measured:
        yield "Measured curves in a simulated converter (semi-synthetic)", [boost.curve_study(measured)]


def _print_table(title: str, rows: list[Mapping[str, str | float]]) -> None:
    """A line for each figure, and a column for each row."""
    say(title, bold=True)
    width = max(map(len, rows[0]))
    for name in rows[0]:
        say(f"  {name:{width}}" + "".join(f"{_show(row[name]):>10}" for row in rows))


def _show(cell: str | float) -> str:
    if isinstance(cell, str):
        return cell
    return f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3g}"
