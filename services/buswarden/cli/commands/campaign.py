"""`buswarden campaign`"""

import json
import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from buswarden.cli.arguments import OfflineTopologyArgument
from buswarden.errors import InputError

_EXPERIMENTS = "single, drift, small-bias, markov, pairs, random, soak, load-switches or other"
_MOST_HOURS = 100_000


def command(
    topology: OfflineTopologyArgument,
    experiment: Annotated[
        list[str] | None,
        typer.Option("--experiment", "-e", help=f"{_EXPERIMENTS}. Repeat it; all by default."),
    ] = None,
    sample: Annotated[
        int | None, typer.Option(min=1, help="Run only so many trials of each experiment.")
    ] = None,
    match: Annotated[
        str | None, typer.Option(help="Run only trials whose type of fault or location holds this text.")
    ] = None,
    trial: Annotated[
        str | None, typer.Option(help="Run one trial, such as single/12, and show its events.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Fixes everything that is random.")] = 1,
    hours: Annotated[float, typer.Option(help="Simulated hours of the fault-free soak.")] = 24.0,
    workers: Annotated[int | None, typer.Option(min=1, help="Processes; one a core by default.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="Run on the Dask cluster at this address.")] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for results.json and report.html.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Insert faults in a simulation of a system, and score their diagnosis."""
    from buswarden.campaigns import experiments
    from buswarden.campaigns.running import run_trials
    from buswarden.campaigns.summary import summarise
    from buswarden.cli import campaigning
    from buswarden.topology import Topology

    if not 0 < hours <= _MOST_HOURS:
        raise InputError(f"--hours must be more than 0 and at most {_MOST_HOURS:,}, not {hours:g}")
    if workers and scheduler is not None:
        raise InputError("--workers is for this machine and --scheduler for a cluster: give one of them")
    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler needs an address, such as tcp://HOST:8786")
    system = Topology.load(topology)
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
            campaigning.print_trial(one)
        return

    names = dict.fromkeys(name.strip() for given in experiment or () for name in given.split(","))
    trials = experiments.plan(system, list(names), seed, hours=hours, sample=sample, match=match)
    if out:
        campaigning.prepare_folder(out)
    with campaigning.trial_progress(len(trials)) as progress:
        cores = workers or os.cpu_count() or 1
        done = run_trials(system, seed, trials, workers=cores, scheduler=scheduler, progress=progress)

    def rerun(name: str) -> str:
        length = ["--hours", str(hours)] if name.startswith("soak/") else []
        return shlex.join(["buswarden", "campaign", topology, "--seed", str(seed), *length, "--trial", name])

    results = summarise(system, seed, done, complete=not (sample or match), rerun=rerun)
    if out:
        campaigning.save(results, out)
    if as_json:
        print(json.dumps(results))
    else:
        campaigning.print_results(results)
