"""symopt fit, and how its numbers are printed."""

import csv
import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from symopt.cli import symopt
from symopt.present.fit_summary import error_text, rounded

GROWTH = "x,y\n2011,255\n2012,349\n2013,449\n2014,554\n2015,658\n"
SITES = "site,x,y\n=1+1,1,2\n=1+1,2,4.1\n007,1,3\n007,2,5.9\n\x1b[2Jz,1,\n"


@pytest.fixture
def run(tmp_path):
    def run(model, table, *options):
        (tmp_path / "t.csv").write_text(table)
        words = ["fit", model, str(tmp_path / "t.csv"), *options]
        return CliRunner().invoke(symopt, words, catch_exceptions=False)

    return run


def test_the_report_warns_and_rounds(run):
    ran = run("y ~ a*exp(b*x + c)", GROWTH)
    assert ran.exit_code == 0
    assert "b 0.221 0.015 0.173 to 0.270" in " ".join(ran.stdout.split())
    assert "rss = 1238.33278, dof = 3" in ran.stdout
    assert "Warning: a and c cannot be separated" in ran.stdout


def test_json_is_strict_and_notes_go_to_standard_error(run):
    ran = run("y ~ a*exp(b*x + c)", "Sales by year\n\n" + GROWTH, "--json")
    fields = json.loads(ran.stdout, parse_constant=pytest.fail)
    assert fields["values"]["b"] == pytest.approx(0.2211809, abs=5e-8)
    assert (fields["stderr"]["a"], fields["dof"], len(fields["residuals"])) == (None, 3, 5)
    assert "t.csv" in ran.stderr


def test_options_reach_the_fit(run):
    options = ["--fix", "c=2011", "--sigma", "2", "--bounds", "b=:100", "--x0", "a=1", "--json"]
    fields = json.loads(run("y ~ a + b*(x - c)", GROWTH, *options).stdout)
    assert fields["values"] == pytest.approx({"a": 253, "b": 100, "c": 2011})
    assert fields["stderr"] == {"a": pytest.approx(2 / 5**0.5), "b": None, "c": 0}


def test_empty_cells(run):
    table = "x,y\n1,2\n2,\n3,6\n4,8\n"
    refused, fitted = run("y ~ a*x", table), run("y ~ a*x", table, "--drop-missing")
    assert (refused.exit_code, fitted.exit_code) == (2, 0)
    assert "row 3" in refused.stderr
    assert refused.stderr.count("--drop-missing") == 1
    assert "Left out 1 row with" in fitted.stdout


def test_a_fit_that_is_cut_short_exits_with_1(run):
    ran = run("y ~ a*exp(b*(x - 2011))", GROWTH, "--x0", "1,1", "--max-iter", "1")
    assert (ran.exit_code, ran.stdout.split(":")[0]) == (1, "max_iter")


def test_groups_keep_their_names_as_text(run, tmp_path):
    shown = run("y ~ a*x", SITES, "--by", "site")
    assert shown.exit_code == 1
    assert "\\x1b[2Jz" in shown.stdout
    run("y ~ a*x", SITES, "--by", "site", "-o", str(tmp_path / "out.csv"))
    with (tmp_path / "out.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["site"] for row in rows[:2]] == ["'=1+1", "007"]
    assert float(rows[0]["a"]) == pytest.approx(2.04)
    assert float(rows[0]["a_stderr"]) == pytest.approx(0.02)
    assert (rows[2]["a"], rows[2]["status"]) == ("", "refused")
    groups = json.loads(run("y ~ a*x", SITES, "--by", "site", "--json").stdout)["groups"]
    assert [group["success"] for group in groups] == [True, True, False]


def test_the_table_cannot_overwrite_its_own_data(run, tmp_path):
    assert run("y ~ a*x", SITES, "--by", "site", "-o", str(tmp_path / "t.csv")).exit_code == 2
    assert (tmp_path / "t.csv").read_text() == SITES


def test_help_imports_nothing_numerical():
    code = "import sys, symopt.cli.fit; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (238.94212918, 2.7070075241, ("238.9", "2.7")),
        (5.5015643181e-4, 7.2668688436e-6, ("0.0005502", "7.3e-06")),
        (1.23456, 0.0996, ("1.23", "0.10")),
        (-0.001, 0.5, ("0.00", "0.50")),
        (12345.6, 340, ("12350", "340")),
        (6.02214e23, 1.2e19, ("6.02214e+23", "1.2e+19")),
        (2.0, 1e-30, ("2.00000000000000", "1.0e-30")),
        (1.5, float("nan"), ("1.5", "-")),
        (3.21, 1.2e12, ("3.2", "1.2e+12")),
    ],
)
def test_digits_match_the_uncertainty(value, error, shown):
    assert (rounded(value, error), error_text(error)) == shown
