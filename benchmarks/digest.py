"""A digest of the events of fixed, seeded scenarios: tuning must leave it unchanged.

    python benchmarks/digest.py [--events FILE]

`verdicts` covers what was said of what, and when. `whole` adds every figure, to six digits, and the wording.
Compare runs on one machine; --events writes a line an event, for diff.
"""

import argparse
import json
import os
from hashlib import sha256
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from suite import grids
from suite.scenarios import events_of

NETWORKS = ("spacecraft", "microgrid", "adapt", "cubesat", 100)


def verdict(event: dict) -> list:
    fault = event["fault"]
    named = [(each["kind"], each["location"]) for each in (fault, *fault["alternatives"])]
    return [event["time"], event["event"], named]


def rounded(event: dict) -> dict:
    """Summing in another order moves the last digits."""
    return json.loads(json.dumps(event), parse_float=lambda text: float(f"{float(text):.6g}"))


def digest(lines: list[str]) -> str:
    return sha256("\n".join(lines).encode()).hexdigest()[:12]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--events", type=Path, metavar="FILE")
    path, verdicts, whole = parser.parse_args().events, [], []
    print(f"{'network':12} {'events':>6}  {'verdicts':12}  whole")
    for network in NETWORKS:
        events, title, first = events_of(grids.topology(network)), grids.title(network), len(whole)
        verdicts += [json.dumps([title, *verdict(event)]) for event in events]
        whole += [json.dumps([title, rounded(event)], sort_keys=True) for event in events]
        print(f"{title:12} {len(events):6}  {digest(verdicts[first:])}  {digest(whole[first:])}", flush=True)
    print(f"{'all':12} {len(whole):6}  {digest(verdicts)}  {digest(whole)}")
    if path:
        path.write_text("".join(f"{short} {full}\n" for short, full in zip(verdicts, whole, strict=True)))


if __name__ == "__main__":
    main()
