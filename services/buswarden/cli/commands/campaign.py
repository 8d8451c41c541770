"""`buswarden campaign`"""

from __future__ import annotations

import json
import os
import shlex
import sys
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from buswarden.cli.event_printer import EventPrinter
from buswarden.cli.printing import progress_bar, remark, say, say_columns, say_heading
from buswarden.errors import InputError
from buswarden.output_files import check_outputs, make_folder, replacing
from buswarden.suggestions import abridged, counted
from buswarden.topology import Topology

if TYPE_CHECKING:
    from buswarden.campaigns.results import Results, TrialResult

_EXPERIMENTS = (
    "single, drift, small-bias, markov, pairs, random, soak, load-switches, other, wear, ramped or "
    "intermittent; with no topology, meters, meters-soak or reliability"
)
_MOST_HOURS = 100_000
_MOST_PROBLEMS, _PROGRESS_LINES = 40, 10


def command(
    topology: Annotated[
        str | None, typer.Argument(help="A topology file, or a shipped name. Without it, systems are random.")
    ] = None,
    experiment: Annotated[
        list[str] | None,
        typer.Option("--experiment", "-e", help=f"{_EXPERIMENTS}. Repeat it; all by default."),
    ] = None,
    sample: Annotated[
        int | None, typer.Option(min=1, help="Run only so many trials of each experiment.")
    ] = None,
    match: Annotated[
        str | None,
        typer.Option(help="Run only trials whose type of fault, location or setting holds this text."),
    ] = None,
    trial: Annotated[
        str | None, typer.Option(help="Run one trial, such as single/12, and show its events.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The random seed.")] = 1,
    hours: Annotated[float, typer.Option(help="Simulated hours of the fault-free soak.")] = 24.0,
    workers: Annotated[int | None, typer.Option(min=1, help="Processes; one a core by default.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="Run on the Dask cluster at this address.")] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for results.json and report.html.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Insert faults in a simulation of a system, and score their diagnosis."""
    from buswarden.campaigns import experiments
    from buswarden.campaigns.report import render
    from buswarden.campaigns.running import run_trials
    from buswarden.campaigns.summary import summarise

    if not 0 < hours <= _MOST_HOURS:
        raise InputError(f"--hours must be more than 0 and at most {_MOST_HOURS:,}, not {hours:g}")
    if workers and scheduler is not None:
        raise InputError("--workers is for this machine and --scheduler for a cluster: give one of them")
    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler needs an address, such as tcp://HOST:8786")
    if topology is None and not (experiment or trial):
        raise InputError("give a topology, or one of -e meters, -e meters-soak and -e reliability")
    system = None if topology is None else Topology.load(topology)
    if trial is not None:
        if experiment or sample or match or out or scheduler:
            raise InputError(
                "--trial runs alone: leave out --experiment, --sample, --match, --out and --scheduler"
            )
        one = experiments.run_trial(
            system, seed, experiments.find_trial(system, trial, hours), with_events=True
        )
        if as_json:
            print(json.dumps(one))
        else:
            _print_trial(one)
        return

    names = dict.fromkeys(name.strip() for given in experiment or () for name in given.split(","))
    trials = experiments.plan(system, list(names), seed, hours=hours, sample=sample, match=match)
    if out:
        make_folder(out)
        check_outputs([out / "results.json", out / "report.html"], [topology])
    total, cores = len(trials), workers or os.cpu_count() or 1
    with progress_bar(counted(total, "trial")) as advance:

        def progress(count: int) -> None:
            """A bar on a terminal, and a few lines in a log."""
            advance(count / total)
            if not sys.stderr.isatty() and count * _PROGRESS_LINES % total < _PROGRESS_LINES:
                remark("progress", f"{count:,} of {counted(total, 'trial')}")

        done = run_trials(system, seed, trials, workers=cores, scheduler=scheduler, progress=progress)

    def rerun(name: str) -> str:
        length = ["--hours", str(hours)] if "soak/" in name else []
        where = [] if topology is None else [topology]
        return shlex.join(["buswarden", "campaign", *where, "--seed", str(seed), *length, "--trial", name])

    results = summarise(system, seed, done, complete=not (sample or match), rerun=rerun)
    if out:
        for name, text in (("results.json", json.dumps(results) + "\n"), ("report.html", render(results))):
            with replacing(out / name) as draft:
                draft.write_text(text, encoding="utf-8")
            remark("wrote", str(out / name))
    if as_json:
        print(json.dumps(results))
    else:
        _print_results(results)


def _print_results(results: Results) -> None:
    from buswarden.campaigns.figures import show
    from buswarden.campaigns.report import ROW_HEAD, row_cells

    extent = "" if results["complete"] else " (a slice)"
    say(f"{results['system']}, seed {results['seed']}: {counted(len(results['trials']), 'trial')}{extent}")
    for name, figures in groupby(results["figures"], lambda figure: figure["experiment"]):
        say_heading(name)
        for figure in figures:
            say(f"  {figure['name']:46}{show(figure)}")
    for table in results["tables"]:
        say_heading(table["title"])
        say_columns(table["head"], ([str(cell) for cell in line] for line in table["lines"]), text_columns=2)
    if results["rows"]:
        say()
        say_columns(ROW_HEAD, row_cells(results), text_columns=2)
    if problems := results["problems"]:
        say_heading(counted(len(problems), "problem"))
        lines = [f"{problem['trial']}  {problem['problem']}: {problem['detail']}" for problem in problems]
        for line in abridged(lines, _MOST_PROBLEMS, ", which --out and --json list"):
            say(f"  {line}")
        say(f"To see one again: {problems[0]['rerun']}")


def _print_trial(trial: TrialResult) -> None:
    """What was done to the plant and what diagnosis said, in the order in which they happened."""
    actions = sorted(_plant_actions(trial), reverse=True)
    printer = EventPrinter()
    if "setting" in trial:
        say(f"{trial['setting']}, on a {trial['topology']['name']} system; --json has it and its meters")
    for event in trial["events"]:
        while actions and actions[-1][0] <= event["time"]:
            _say_plant_action(*actions.pop())
        printer.add(event)
    for action in reversed(actions):
        _say_plant_action(*action)
    say()
    for line in (*_verdicts(trial), *(trial["error"] or "").splitlines()):
        say(line)


def _plant_actions(trial: TrialResult) -> Iterator[tuple[float, str]]:
    for time, target, action in trial["switching"]:
        yield time, f"{action} {target}"
    for fault in trial["faults"]:
        yield fault["inserted_at"], f"insert {fault['type']} at {fault['location']}"
        if fault["removed_at"] is not None:
            yield fault["removed_at"], f"remove {fault['type']} at {fault['location']}"


def _say_plant_action(time: float, action: str) -> None:
    say(f"{time:7.2f} s  plant      {action}", colour="cyan")


def _verdicts(trial: TrialResult) -> Sequence[str]:
    from buswarden.campaigns.summary import describe_fault, problems_of

    right = [
        f"{'exact' if fault['exact'] else 'right'} after {fault['diagnose']:.2f} s: {describe_fault(fault)}"
        for fault in trial["faults"]
        if fault["right"]
    ]
    wrong = [f"{problem}: {detail}" for problem, detail in problems_of(trial)]
    skipped = [f"skipped: {trial['skipped']}"] if "skipped" in trial else []
    return [*right, *wrong, *skipped] or [f"no fault vetted in {trial['seconds']:g} s"]
