"""Run the tests on the lowest version of each dependency that pyproject.toml allows.

    python3.11 tools/lowest.py [ARGUMENTS]    arguments go to pytest

It needs the oldest Python that buswarden supports, for which those versions have wheels. What the
dependencies need in their turn is left at its newest, as it is for a user who holds one of them back.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def lowest_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    pins = []
    optional = [each for name in ("broker", "compiler", "dask", "notify", "parquet") for each in extras[name]]
    for requirement in [*project["dependencies"], *optional]:
        if not (bound := re.match(r"([\w.-]+)>=([\w.]+)", requirement)):
            sys.exit(f"error: pyproject.toml: {requirement!r} must begin with its lowest version")
        pins.append(f"{bound[1]}=={bound[2]}")
    return pins


def main(arguments: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "Scripts" if os.name == "nt" else "bin", "python")
        pins = lowest_versions()
        print("Installing", *pins, file=sys.stderr)
        # pip searches for minutes before it reports two bounds that conflict.
        get_uv = [python, "-m", "pip", "install", "--quiet", "uv"]
        install = [python, "-m", "uv", "pip", "install", "-q", "--python", python, "-e", ".[test]", *pins]
        # What schemas/ holds, letter for letter, follows the versions that generated it.
        test = [python, "-m", "pytest", "--ignore=tests/schemas/test_generated.py", *arguments]
        for step in (get_uv, install, test):
            if failure := subprocess.call(step, cwd=ROOT):
                return failure
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
