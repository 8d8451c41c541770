"""Printing and saving a campaign's results."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryFile

from buswarden.campaigns.figures import show
from buswarden.campaigns.report import ROW_HEAD, render, row_cells
from buswarden.campaigns.results import Results, TrialResult
from buswarden.campaigns.summary import describe_fault, problems_of
from buswarden.cli.columns import say_columns
from buswarden.cli.event_table import EventTable
from buswarden.cli.printing import progress_bar, remark, say
from buswarden.errors import InputError
from buswarden.suggestions import counted

_MOST_PROBLEMS, _PROGRESS_LINES = 40, 10


@contextmanager
def trial_progress(total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and a few lines in a log."""
    with progress_bar(counted(total, "trial")) as advance:

        def report(done: int) -> None:
            advance(done / total)
            if not sys.stderr.isatty() and done * _PROGRESS_LINES % total < _PROGRESS_LINES:
                remark("progress", f"{done:,} of {counted(total, 'trial')}")

        yield report


@contextmanager
def _writing_in(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from None


def prepare_folder(folder: Path) -> None:
    """Before the run, so that an hour's work is not lost to a mistyped path."""
    with _writing_in(folder):
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()


def save(results: Results, folder: Path) -> None:
    for name, text in (("results.json", json.dumps(results) + "\n"), ("report.html", render(results))):
        with _writing_in(folder):
            (folder / name).write_text(text, encoding="utf-8")
        remark("wrote", str(folder / name))


def print_results(results: Results) -> None:
    extent = "" if results["complete"] else " (a slice)"
    say(f"{results['system']}, seed {results['seed']}: {counted(len(results['trials']), 'trial')}{extent}")
    for name, figures in groupby(results["figures"], lambda figure: figure["experiment"]):
        say()
        say(name, bold=True)
        for figure in figures:
            say(f"  {figure['name']:46}{show(figure)}")
    if results["rows"]:
        say()
        say_columns(ROW_HEAD, row_cells(results), text_columns=2)
    if problems := results["problems"]:
        say()
        say(counted(len(problems), "problem"), bold=True)
        for problem in problems[:_MOST_PROBLEMS]:
            say(f"  {problem['trial']}  {problem['problem']}: {problem['detail']}")
        if len(problems) > _MOST_PROBLEMS:
            say(f"  and {len(problems) - _MOST_PROBLEMS:,} more, which --out and --json list")
        say(f"To see one again: {problems[0]['rerun']}")


def print_trial(trial: TrialResult) -> None:
    """What was done to the plant and what diagnosis said, in the order in which they happened."""
    deeds = sorted(_deeds(trial), reverse=True)
    table = EventTable()
    for event in trial["events"]:
        while deeds and deeds[-1][0] <= event["time"]:
            _say_deed(*deeds.pop())
        table.add(event)
    for deed in reversed(deeds):
        _say_deed(*deed)
    say()
    for line in _verdicts(trial):
        say(line)
    if trial["error"]:
        for line in trial["error"].splitlines():
            say(line)


def _deeds(trial: TrialResult) -> Iterator[tuple[float, str]]:
    for time, target, action in trial["switching"]:
        yield time, f"{action} {target}"
    for fault in trial["faults"]:
        yield fault["inserted_at"], f"insert {fault['type']} at {fault['location']}"
        if fault["removed_at"] is not None:
            yield fault["removed_at"], f"remove {fault['type']} at {fault['location']}"


def _say_deed(time: float, deed: str) -> None:
    say(f"{time:7.2f} s  plant      {deed}", colour="cyan")


def _verdicts(trial: TrialResult) -> Sequence[str]:
    right = [
        f"{'exact' if fault['exact'] else 'right'} after {fault['diagnose']:.2f} s: {describe_fault(fault)}"
        for fault in trial["faults"]
        if fault["right"]
    ]
    wrong = [f"{problem}: {detail}" for problem, detail in problems_of(trial)]
    skipped = [f"skipped: {trial['skipped']}"] if "skipped" in trial else []
    return [*right, *wrong, *skipped] or [f"no fault vetted in {trial['seconds']:g} s"]
