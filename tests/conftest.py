"""Fixtures for every test folder."""

import gc
import os
from pathlib import Path

import pytest

# The matrices are small, and tests already run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

_SLOWEST_FOLDERS = (
    "cases",
    "system",
    "campaigns",
    "calibration",
    "drafting",
    "console",
    "deploy",
    "packaging",
)


@pytest.fixture(scope="session", autouse=True)
def _state_home(tmp_path_factory):
    """Where a reactive service without --data keeps its leases."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture(scope="session")
def outside_data():
    folder = Path(os.environ.get("BUSWARDEN_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no outside data in {folder}; set BUSWARDEN_DATA")
    return folder


def pytest_collection_modifyitems(items):
    """A long file that began last would run on alone, with the other workers idle."""
    rank = {name: number for number, name in enumerate(_SLOWEST_FOLDERS)}
    items.sort(key=lambda item: rank.get(item.path.parent.name, len(rank)))


def pytest_collection_finish():
    """The collector would otherwise search all that the tests have imported, again and again."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("BUSWARDEN_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skips are not allowed here: {report.longrepr}"
    return report
