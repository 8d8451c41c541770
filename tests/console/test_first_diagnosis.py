"""Runs docs/first-diagnosis.md as a reader would."""

import re
import shlex
from pathlib import Path

from support.system import run_buswarden

PAGE = (Path(__file__).parents[2] / "docs" / "first-diagnosis.md").read_text(encoding="utf-8")


def shape(line):
    """Estimates may differ in their last digits from what the page shows."""
    return re.sub(r"\d+\.\d+|\d+%", "#", " ".join(line.split()))


def test_the_page_leads_to_the_diagnosis_that_it_shows(tmp_path):
    for name, content in re.findall(r"as `([\w.]+)`:\n\n```\w+\n(.*?)```", PAGE, re.DOTALL):
        (tmp_path / name).write_text(content, encoding="utf-8")
    sessions = re.findall(r"```console\n\$ buswarden (.*?)\n(.*?)```", PAGE, re.DOTALL)
    assert [command.split()[0] for command, _ in sessions] == ["check", "replay"]

    for command, shown in sessions:
        result = run_buswarden(*shlex.split(command), cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        printed = [shape(line) for line in result.stdout.splitlines()]
        assert [line for line in shown.splitlines() if line != "..." and shape(line) not in printed] == []

    [ohms] = re.findall(r"vetted +f-1 +line_resistance +([\d.]+)", result.stdout)
    assert abs(float(ohms) - 0.25) < 0.02
    assert "line resistance at feeder" in (tmp_path / "report.html").read_text(encoding="utf-8")
