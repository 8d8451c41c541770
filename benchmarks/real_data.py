"""The processor time of `replay` on real data, reading and start-up included, beside an earlier commit's.

    python benchmarks/real_data.py [COMMIT]

Needs git and the outside data. Exits 1 unless each takes a third of that commit's time, or less, and ten
times the rows take at most twelve times the time, and a tenth more memory.
"""

import os
import subprocess
import sys
from compileall import compile_dir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from scores.recorded import CABIN, DATA

from buswarden.cli.printing import say_columns

ROOT, TARGET = Path(__file__).parents[1], 1 / 3


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def cost(checkout: Path, topology: Path, recording: Path) -> Cost:
    environment = os.environ | {"PYTHONPATH": str(checkout / "services"), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "buswarden", "replay", topology, recording, "--json"]
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, process.returncode, used = os.wait4(process.pid, 0)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Cost(used.ru_utime, used.ru_maxrss / 1024)


def cabin(folder: Path, days: int) -> tuple[Path, Path]:
    path = folder / f"{days} days.csv"
    subprocess.run([sys.executable, CABIN / "simulate.py", path, f"--days={days}", "--every=60"], check=True)
    return CABIN / "topology.json", path


def main(commit: str = "a0827b9") -> int:
    with TemporaryDirectory() as name:
        earlier = Path(name)
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=earlier, check=True)
        for checkout in (ROOT, earlier):  # As an installed package is.
            compile_dir(checkout / "services", quiet=1)
        runs = {
            "cabin, a week": cabin(earlier, 7),
            "LightSail 2, first try": (DATA / "lightsail2/first-try.json", DATA / "lightsail2/flight.csv"),
            "robot": (DATA / "robot/first-try.json", DATA / "robot/match.csv"),
        }
        times = {name: [cost(it, *files).seconds for it in (ROOT, earlier)] for name, files in runs.items()}
        short, long = (cost(ROOT, *cabin(earlier, days)) for days in (3, 30))
    lines = [
        [name, f"{now:.1f} s", f"{then:.1f} s", f"{now / then:.2f}"] for name, (now, then) in times.items()
    ]
    say_columns(("recording", "now", commit, "ratio"), lines, text_columns=1)
    print(
        f"Thirty days of the cabin take {long.seconds / short.seconds:.1f} times as long as three, "
        f"and {long.megabytes:.0f} MB against {short.megabytes:.0f}."
    )
    grows = long.seconds > 12 * short.seconds or long.megabytes > 1.1 * short.megabytes
    return int(grows or any(now > TARGET * then for now, then in times.values()))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
