"""What is installed where, and what happens without the packages that not every platform can have."""

import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support.system import free_port

CHECKOUT = Path(__file__).parents[2]
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]


def without_native_extras(script, *arguments):
    hide = "import sys; sys.modules.update(iotcore=None, numba=None)\n"
    command = [sys.executable, "-c", hide + script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_image_pins_every_dependency_within_its_bounds():
    lines = (CHECKOUT / "deploy/constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    extras = [each for name in ("broker", "compiler", "notify") for each in EXTRAS[name]]
    for wanted in map(Requirement, [*PROJECT["dependencies"], *extras]):
        pin = pins.get(canonicalize_name(wanted.name))
        assert pin and pin in wanted.specifier, f"{wanted}: run the command at the top of constraints.txt"


def test_every_dependency_has_a_lowest_version_to_check():
    pins = runpy.run_path(CHECKOUT / "tools/lowest.py")["lowest_versions"]()
    assert {Requirement(each).name for each in PROJECT["dependencies"]} < {pin.split("==")[0] for pin in pins}


@pytest.mark.parametrize(
    ("platforms", "expected"),
    [
        (["manylinux_2_36_aarch64", "manylinux_2_28_aarch64", "linux_aarch64"], True),
        (["macosx_14_0_arm64"], True),
        (["win_amd64"], True),
        (["musllinux_1_2_x86_64", "linux_x86_64"], False),
        (["manylinux_2_28_armv8l", "manylinux_2_28_armv7l", "linux_armv7l"], False),
        (["win32"], False),
    ],
)
def test_the_native_extras_are_required_only_where_they_have_wheels(platforms, expected):
    assert runpy.run_path(CHECKOUT / "hatch_build.py")["has_wheels"](platforms) == expected


def test_without_its_broker_the_demo_says_what_to_do():
    ports = "--port", free_port(), "--mqtt-port", free_port()
    script = (
        "import shutil; shutil.which = lambda *_, **__: None; from buswarden.cli.main import main; main()"
    )
    done = without_native_extras(script, "demo", *ports)
    assert done.returncode == 2
    assert "pip install iotcore" in done.stderr
    assert "Install Mosquitto" in done.stderr
    assert "Traceback" not in done.stderr


def test_without_them_every_module_imports_and_a_monitor_finds_its_fault():
    done = without_native_extras("""
import importlib, pkgutil, buswarden
for module in pkgutil.walk_packages(buswarden.__path__, "buswarden."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
from buswarden.campaigns.monitors.examples import example
from buswarden.monitors.registry import build_monitor
spec, times, samples, _ = example("dc_link")
print(build_monitor(spec).process(times, samples))
""")
    assert "converter_efficiency" in done.stdout, done.stderr
    assert "Numba is not installed" in done.stderr
