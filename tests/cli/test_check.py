from support.bench import bench_document, saved
from support.system import run_buswarden


def test_a_valid_topology_is_summed_up():
    result = run_buswarden("check", "spacecraft")
    assert (result.returncode, result.stderr) == (0, "")
    assert "spacecraft is valid" in result.stdout
    assert "28 units" in result.stdout


def test_every_mistake_is_listed_at_once_those_of_monitors_too(tmp_path):
    document = bench_document()
    document["units"][0]["monitor"] = {"type": "bukc"}
    document["connections"][0] |= {"oru2": "[bold]BOX", "resistance": -1}
    result = run_buswarden("check", saved(document, tmp_path))
    assert (result.returncode, result.stdout) == (2, "")
    for words in ("unit 1 (BAT): monitor", 'unknown unit "[bold]BOX"', "-1 is negative"):
        assert words in result.stderr
    assert "Traceback" not in result.stderr
