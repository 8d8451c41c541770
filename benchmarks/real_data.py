"""The processor time of `replay` on real data, reading and start-up included, beside an earlier commit's.

    python benchmarks/real_data.py [COMMIT]

Needs git and the outside data. Exits 1 unless each takes a third of that commit's time, or less.
"""

import os
import subprocess
import sys
from compileall import compile_dir
from pathlib import Path
from tempfile import TemporaryDirectory

from scores.recorded import CABIN, DATA

from buswarden.cli.printing import say_columns

ROOT, TARGET = Path(__file__).parents[1], 1 / 3


def seconds(checkout: Path, topology: Path, recording: Path) -> float:
    environment = os.environ | {"PYTHONPATH": str(checkout / "services"), "OPENBLAS_NUM_THREADS": "1"}
    command, before = [sys.executable, "-m", "buswarden", "replay", topology, recording, "--json"], os.times()
    subprocess.run(command, env=environment, capture_output=True, check=True)
    return os.times().children_user - before.children_user


def main(commit: str = "a0827b9") -> int:
    with TemporaryDirectory() as name:
        earlier, week = Path(name), Path(name, "week.csv")
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=earlier, check=True)
        for checkout in (ROOT, earlier):  # As an installed package is.
            compile_dir(checkout / "services", quiet=1)
        subprocess.run([sys.executable, CABIN / "simulate.py", week, "--days=7", "--every=60"], check=True)
        runs = {
            "cabin, a week": (CABIN / "topology.json", week),
            "LightSail 2, first try": (DATA / "lightsail2/first-try.json", DATA / "lightsail2/flight.csv"),
            "robot": (DATA / "robot/first-try.json", DATA / "robot/match.csv"),
        }
        times = {name: (seconds(ROOT, *files), seconds(earlier, *files)) for name, files in runs.items()}
    lines = [
        [name, f"{now:.1f} s", f"{then:.1f} s", f"{now / then:.2f}"] for name, (now, then) in times.items()
    ]
    say_columns(("recording", "now", commit, "ratio"), lines, text_columns=1)
    return int(any(now > TARGET * then for now, then in times.values()))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
