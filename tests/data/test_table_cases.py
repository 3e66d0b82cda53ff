"""Files as people have them, each with its right result. tests/problems/README.md explains."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from symopt.cli import symopt

FOLDER = Path(__file__).parents[1] / "problems" / "tables"
CASES = list(map(json.loads, (FOLDER / "cases.jsonl").read_text("utf-8").splitlines()))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_file_gives_its_result(case, monkeypatch):
    monkeypatch.chdir(FOLDER)
    as_json = ["--json"] * ("values" in case)
    ran = CliRunner().invoke(symopt, case["args"] + as_json, catch_exceptions=False)
    assert ran.exit_code == (2 if "refused" in case else 0), ran.output
    if "refused" in case:
        assert case["refused"] in ran.stderr
    elif "warned" in case:
        remarks = [line for line in ran.output.splitlines() if line.endswith(".")]
        assert any(case["warned"] in line for line in remarks)
    else:
        for name, value in case["values"].items():
            assert json.loads(ran.stdout)["values"][name] == pytest.approx(value, rel=1e-7)
