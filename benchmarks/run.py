"""Measure diagnosis against its targets, with the peers in the same run.

    python benchmarks/run.py [ROW ...] [--quick] [--sizes 100 1000] [--json FILE] [--plot FILE]

Needs the extras `benchmarks` and `test`, Linux, and Mosquitto for the live rows. Everything runs on one
thread. Exits 1 if a target is missed or an answer is wrong.
"""

import argparse
import json
import os
import platform
import re
import sys
from dataclasses import asdict
from importlib import import_module, metadata
from pathlib import Path

for library in ("OPENBLAS", "OMP", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
sys.path.append(str(Path(__file__).parents[1] / "tests"))

from suite.figures import WrongAnswer  # noqa: E402
from suite.options import Options  # noqa: E402

ROWS = {
    "healthy": ("healthy.against_grid_model", "a healthy frame against power-grid-model"),
    "lossy": ("lossy.against_full_frame", "a frame with gaps against a full one"),
    "dense": ("healthy.against_dense_filter", "a healthy frame against filterpy"),
    "isolate": ("changes.isolation", "isolating one bad sensor against pandapower"),
    "tenfold": ("healthy.tenfold", "a healthy frame at ten times the units"),
    "changes": ("changes.changes", "the frame in which a switch moves or a fault is vetted"),
    "crowded": ("changes.crowded", "the dearest frames with many faults open"),
    "footprint": ("processes.footprint", "start-up and memory"),
    "replay": ("processes.replay", "the replay of a day"),
    "live": ("live.spacecraft", "the spacecraft at 10 Hz through Mosquitto"),
    "live-large": ("live.large", "1,000 units at 1 Hz through Mosquitto"),
    "hour": ("live.hour", "central's memory with faults coming and going"),
    "flood": ("live.flood", "central under more than it can take"),
    "writes": ("storage.writes", "what a healthy spacecraft's central writes in a day"),
    "trends": ("trends.week", "a week of eight channels from the trend archive"),
    "backup": ("storage.backup", "the backup of a large history in use"),
}
_PACKAGES = ("buswarden", "numpy", "scipy", "power-grid-model", "pandapower", "filterpy")


def parse() -> argparse.Namespace:
    listing = "rows:\n" + "\n".join(f"  {name:11} {what}" for name, (_, what) in ROWS.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help="all of them, if none is named")
    parser.add_argument("--quick", action="store_true", help="fewer frames and trials, for tuning")
    parser.add_argument("--sizes", type=int, nargs="+", default=Options.sizes, help="units in the grids")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the figures")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw healthy, dense and footprint")
    arguments = parser.parse_args()
    if unknown := [row for row in arguments.rows if row not in ROWS]:
        parser.error(f"no row {unknown[0]}; choose from {', '.join(ROWS)}")
    if min(arguments.sizes) < 10:
        parser.error("a grid needs at least 10 units")
    for path in (arguments.json, arguments.plot):
        if path and not path.parent.is_dir():
            parser.error(f"there is no folder {path.parent}")
    return arguments


def machine() -> dict:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    installed = {each.name.replace("_", "-"): each.version for each in metadata.distributions()}
    return {
        "processor": processor[1] if processor else platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "load": round(os.getloadavg()[0], 1),
        "python": platform.python_version(),
    } | {name: installed[name] for name in _PACKAGES if name in installed}


def main() -> int:
    arguments, about, figures, failed = parse(), machine(), [], {}
    options = Options(tuple(arguments.sizes), arguments.quick)
    print(", ".join(f"{name} {value}" for name, value in about.items()))
    for row in arguments.rows or ROWS:
        (module, function), what = ROWS[row][0].split("."), ROWS[row][1]
        print(f"\n{row}: {what}", flush=True)
        try:
            for figure in getattr(import_module(f"suite.rows.{module}"), function)(options):
                print(f"  {figure}", flush=True)
                figures.append({"row": row, **asdict(figure), "met": figure.met})
        # The live rows assert that a wait ends in time. One row's failure must not lose the others.
        except (WrongAnswer, AssertionError, ModuleNotFoundError) as error:
            failed[row] = f"{type(error).__name__}: {error}"
            print(f"  FAIL {failed[row]}", flush=True)
        if arguments.json:
            results = {"machine": about, "quick": options.quick, "figures": figures, "failed": failed}
            arguments.json.write_text(json.dumps({"version": 1} | results, indent=1) + "\n")
    if arguments.plot:
        from suite.plot import draw

        draw({figure["name"]: figure["value"] for figure in figures}, options.sizes, arguments.plot)
    return int(bool(failed) or any(figure["met"] is False for figure in figures))


if __name__ == "__main__":
    sys.exit(main())
