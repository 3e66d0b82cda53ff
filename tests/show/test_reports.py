import csv
import io
import json
import os
import re
import shlex
import sys
from html.parser import HTMLParser

import pytest
from click.testing import CliRunner

import symopt
from symopt.cli import symopt as cli
from symopt.driver import progress

HALVING = ["x**2", "--x0", "4", "--step", "0.25", "--max-iter", "3"]
HOSTILE = "`<script>$a$ & \\(b`"


def solve(*words, **settings):
    return CliRunner().invoke(cli, ["solve", *words], catch_exceptions=False, **settings)


def test_the_iteration_table():
    rows = [line.split() for line in solve(*HALVING, "--trace").stdout.splitlines()]
    assert rows[:3] == [
        ["k", "x", "f", "optimality", "step"],
        ["0", "4", "16", "8.00e+00"],
        ["1", "2", "4", "4.00e+00", "0.25"],
    ]
    assert rows[4:7] == [["3", "0.5", "0.25", "1.00e+00", "0.25"], [], ["max_iter"]]


@pytest.mark.parametrize("formula", ["(x - 1)**2", "-x + x**2/2"])
def test_trace_may_come_before_the_formula(formula):
    assert solve("--trace", formula).stdout == solve(formula, "--trace").stdout


def test_a_wide_table_says_what_it_leaves_out():
    lines = solve("sum((U - 1)**2)", "--shape", "U=3x4", "--trace").stdout
    assert "U[1, 1]" in lines
    assert "6 of 12 variables" in lines


def test_the_csv_file_holds_every_digit_and_json_stands_alone(tmp_path):
    path = tmp_path / "run.csv"
    outcome = solve("cosh(f - 1) + (`=k` - 2)**2", "--trace", str(path), "--json", "--check")
    trace = json.loads(outcome.stdout)["trace"]
    header, *rows = csv.reader(path.read_text().splitlines())
    assert header == ["k", "'=k", "f", "f_", "optimality", "step"]
    assert [[float(cell) for cell in row[1:4]] for row in rows] == [
        [*x, f] for x, f in zip(trace["x"], trace["fun"], strict=True)
    ]


@pytest.mark.parametrize(("name", "mend"), [("run.png", ".csv"), ("no/run.csv", "Cannot write")])
def test_a_bad_trace_file_is_refused(name, mend, tmp_path):
    outcome = solve("x**2", "--trace", str(tmp_path / name))
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert mend in outcome.stderr


def test_a_refused_solve_leaves_the_old_trace(tmp_path):
    path = tmp_path / "run.csv"
    path.write_text("old")
    assert solve("x**2", "--method", "none", "--trace", str(path)).exit_code == 2
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


def test_colour_is_only_for_terminals_that_want_it():
    terminal = {"TERM": "xterm", "NO_COLOR": None}
    assert solve("x**2", color=True, env=terminal).stdout.startswith("\x1b[32m")
    assert "\x1b" not in solve("x**2", env=terminal).stdout
    assert "\x1b" not in solve("x**2", color=True, env={"NO_COLOR": "1"}).stdout


def test_the_summary_names_the_methods_that_handed_over():
    result = symopt.solve("(x - 1)**2")
    planned = result.description.methods
    assert f"\n{planned[0]}: " in repr(result)
    result.ending = (*result.ending[:3], 1, *result.ending[4:])
    assert f"\n{planned[0]}, then {planned[1]}: " in repr(result)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_only_on_a_terminal(is_terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(os, "environ", {"TERM": "xterm", "NO_COLOR": "1"})
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.0)
    symopt.solve("3 - (x - 1)**2", maximize=True, progress=True, backend="python")
    assert bool(re.search(r"iteration \d  f = [23] ", screen.getvalue())) == is_terminal
    assert not re.search(r"\x1b\[3\dm", screen.getvalue())


class Page(HTMLParser):
    def __init__(self, shown):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(shown._repr_html_())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_notebooks_show_users_text_as_text():
    problem = symopt.compile(f"({HOSTILE} - 2)**2", bounds={HOSTILE.strip("`"): (0, 5)})
    result = problem.solve(method="newton")
    fit = symopt.fit(f"y ~ {HOSTILE}*t", {"t": [1, 2, 3], "y": [2, 4.1, 5.9]})
    for shown, fact in ((problem, "0 to 5"), (result, "global minimum"), (fit, "1.99")):
        page = Page(shown)
        assert "script" not in page.tags
        assert HOSTILE in "".join(page.texts)
        assert fact in "".join(page.texts)
        assert all(text == "$" for text in page.texts if "$" in text)
    assert "Armijo's condition" in Page(result.check()).texts
    assert "newton:armijo" in Page(problem.compare(["newton"])).texts


@pytest.mark.parametrize("name", ["solve", "compare", "code"])
def test_the_examples_in_the_help_work(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = CliRunner().invoke(cli, [name, "--help"]).stdout.replace("\\\n", " ")
    examples = re.findall(rf'^ +symopt ({name} ".*)', text, re.MULTILINE)
    assert examples
    for example in examples:
        outcome = CliRunner().invoke(cli, shlex.split(example), catch_exceptions=False)
        assert outcome.exit_code == 0, outcome.output
