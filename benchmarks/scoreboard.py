"""How well diagnosis does on every system at hand. Run it before and after each change to diagnosis.

    python benchmarks/scoreboard.py [--set-aside] [--problems] [WORD ...]

Half of the systems and seeds are set aside. Look at them only when a step is done, and mend nothing by them.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial as run

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from scores.recorded import CABIN_FAULTS, cabin, healthy, labelled, overlaid
from scores.simulated import campaign, mixed_meters
from scores.tally import HEAD, Tally

from buswarden.campaigns.meter_trials import CONDITIONS
from buswarden.cli.printing import say_columns


def simulations(system: str, seed: int) -> dict[str, list]:
    return {
        "cabin": [run(cabin, "none", seed, 6)],
        "cabin, faults": [run(cabin, fault, seed, 3) for fault in CABIN_FAULTS],
        f"{system}, singles": [run(campaign, system, "single", seed, 40)],
        f"{system}, pairs": [run(campaign, system, "pairs", seed, 30)],
        f"{system}, small biases": [run(campaign, system, "small-bias", seed, 20)],
        f"{system}, drifts": [run(campaign, system, "drift", seed, 15)],
        f"{system}, other faults": [run(campaign, system, "other", seed, 45)],
        "few sensors": [run(campaign, None, "reliability", seed, 120)],
        **{
            f"mixed meters, {it}": [
                run(mixed_meters, name, it, seed, 4) for name in ("meters-soak", "meters")
            ]
            for it in CONDITIONS
        },
    }


def recording(name: str, file: str, real: tuple[str, ...] = (), sample: int = 20, **options: str) -> list:
    return [run(healthy, name, file, real, **options), run(overlaid, name, file, 2, sample, **options)]


DEVELOPMENT = {
    "ADAPT": [run(labelled, "adapt")],
    "LightSail 2, first try": [run(healthy, "lightsail2/first-try.json", "lightsail2/flight.csv")],
    "LightSail 2": recording("lightsail2", "lightsail2/flight.csv", sample=50),
    "robot": recording("robot/first-try.json", "robot/match.csv"),
    "strings": recording("strings/first-try.json", "strings/day.dat"),
    "cell": [
        run(healthy, "cell/topology.json", "cell/B0047.csv", ("battery_capacity", "battery_resistance"))
    ],
    **simulations("spacecraft", 21),
}
SET_ASIDE = {
    "ADAPT-Lite": [run(labelled, "adapt-lite")],
    "vtol": recording("vtol/first-try.json", "vtol/idle.csv"),
    "module": recording(
        "module/first-try.json", "module/discharge.csv", ("cell_imbalance",), time_column="Total Time"
    ),
    "CubeSats": [
        run(healthy, "cubesat", "birds/NEPALISAT.xlsx"),
        run(healthy, "cubesat", "birds/RAAVANA.xlsx", ("source_failure",)),
    ],
    "ISS": [run(healthy, "iss", "iss/*.txt", ("missing_data",))],
    **simulations("microgrid", 23),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*", help="run only the systems whose names hold one of these")
    parser.add_argument("--set-aside", action="store_true", help="run the half that is set aside")
    parser.add_argument("--problems", action="store_true", help="list each false, wrong and missed fault")
    options = parser.parse_args()
    systems = SET_ASIDE if options.set_aside else DEVELOPMENT
    chosen = [name for name in systems if any(word in name for word in options.words or [""])]
    with ProcessPoolExecutor() as pool:
        running = {name: [pool.submit(each) for each in systems[name]] for name in chosen}
        lines = []
        for name, runs in running.items():
            tally = sum((it.result() for it in runs), Tally())
            lines.append(tally.line(name))
            for problem in tally.problems if options.problems else ():
                print(f"{name}: {problem}", flush=True)
    say_columns(HEAD, lines, text_columns=1)


if __name__ == "__main__":
    main()
