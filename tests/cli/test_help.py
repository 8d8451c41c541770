import re
import tomllib
from pathlib import Path
from typing import get_args

from buswarden.messages.events import FaultKind
from buswarden.plant.effects import EFFECTS
from support.command import buswarden
from support.system import run_buswarden


def test_the_version_is_the_projects():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert run_buswarden("--version").stdout == f"buswarden {project['version']}\n"


def test_inject_lists_just_the_kinds_that_the_plant_takes():
    words = set(re.findall(r"\w+", run_buswarden("inject", "--help").stdout))
    assert words & set(get_args(FaultKind)) == set(EFFECTS)


def test_no_help_shows_a_python_type():
    commands = re.findall(r"^  ([a-z]+)  ", (overview := buswarden("--help")), re.MULTILINE)
    pages = {command: buswarden(command, "--help") for command in commands}
    assert re.findall(r"<[\w |\[\]]+>|\{\w+\}", " ".join([overview, *pages.values()])) == []
    assert pages["replay"].startswith("Usage: buswarden replay [OPTIONS] TOPOLOGY RECORDINGS...\n")
    assert "--decimal point|comma" in pages["replay"]
    assert "--port N REST port. [default: 8000; env: BUSWARDEN_PORT]" in " ".join(pages["serve"].split())
