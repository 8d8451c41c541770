"""Samples of the campaigns, on the project's own simulator."""

from buswarden.campaigns.experiments import Trial, plan, run_trial
from buswarden.campaigns.scoring import TrueFault
from buswarden.topology import Topology
from scores.tally import Tally, of_faults, of_health


def campaign(name: str | None, experiment: str, seed: int, sample: int, part: slice = slice(None)) -> Tally:
    topology = Topology.load(name) if name else None
    trials = plan(topology, [experiment], seed, sample=sample)[part]
    return sum((_counted(topology, seed, trial) for trial in trials), Tally())


def mixed_meters(experiment: str, condition: str, seed: int, systems: int) -> Tally:
    trials = [it for it in plan(None, [experiment], seed) if it.type == f"mixed/{condition}"]
    return sum((_counted(None, seed, trial) for trial in trials[:systems]), Tally())


def _counted(topology: Topology | None, seed: int, trial: Trial) -> Tally:
    result, label = run_trial(topology, seed, trial, with_events=True), f"{trial.id} --seed {seed}"
    if result["error"]:
        raise RuntimeError(f"{label}\n{result['error']}")
    start = result.get("counted_from", 0.0)
    truths = [
        TrueFault(it["type"], it["kind"], it["location"], it["size"], it["inserted_at"])
        for it in result["faults"]
    ]
    first = min((it.start for it in truths), default=result["seconds"])
    before = [it for it in result["events"] if start <= it["time"] < first]
    tally = of_health(before, (first - start) / 3600, label)
    faulty = of_faults([it for it in result["events"] if it["time"] >= first], truths, label)
    # The campaign knows each fault's deadline and repair.
    right = [it for it in result["faults"] if it["right"]]
    faulty.named, faulty.delays = len(right), [it["diagnose"] for it in right]
    faulty.problems += [
        f"{label}: beside a fault, false {it['kind']} at {it['location']} at {it['time']:.0f} s"
        for it in result["false"]
        if it["time"] >= first
    ]
    faulty.problems += [f"{label}: {it['type']} did not clear" for it in right if it["cleared"] is False]
    return tally + faulty
