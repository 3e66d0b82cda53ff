import _thread
import csv
import io
import os
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np
import pytest
from click.testing import CliRunner

import symopt
from symopt.batch import row_solver, sweep
from symopt.cli import symopt as cli
from tests.batch.comparing import ROSENBROCK

ENDLESS = ("--method", "gradient", "--step", "1e-13", "--max-iter", "1e15", "--workers", "1")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(formula, table, *options):
        (tmp_path / "in.csv").write_text(table, "utf-8")
        arguments = ["sweep", formula, "in.csv", *options]
        result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
        result.rows = rows_of(result.stdout)
        return result

    return run


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def column(rows, name):
    return [float(row[name]) for row in rows]


def test_starts_data_and_passengers(run):
    result = run("f(x) = (x**2 - a)**2", "id,x,a,status\n007,1,4,new\n008,-1,9,old\n")
    assert result.exit_code == 0
    assert list(result.rows[0])[:6] == ["id", "x_start", "a", "status_input", "x", "fun"]
    assert column(result.rows, "x") == pytest.approx([2, -3])
    assert [(row["id"], row["status"]) for row in result.rows][1] == ("008", "converged")
    assert result.stderr.splitlines() == [
        "Solving for x; starts from the table: x; data from the table: a.",
        "2 rows: 2 converged.",
    ]


@pytest.mark.parametrize(
    "formula, columns, options, roles",
    [
        ("(x - a)**2", "a", (), "x; data from the table: a."),
        ("(x - a)**2", "x,a", (), "x; starts from the table: x; data from the table: a."),
        ("(u - a)**2", "u,a", ("--bounds", "u=0:"), "u; starts from the table: u; data"),
        ("(p - 1)**2 + q**2", "p,q", (), "p, q; starts from the table: p, q."),
        ("(x - a)**2 + y**2", "x,a", (), "x, y; starts from the table: x; data"),
        ("(x - y)**2", "y", (), "x; data from the table: y."),
        ("(k*x - y)**2", "x,y", (), "k; data from the table: x, y."),
        ("r = x - e; sum(r**2 for i in range(2))", "r,i,e", (), "x; data from the table: e."),
    ],
)
def test_which_names_are_variables(run, formula, columns, options, roles):
    ones = ",".join("1" for _ in columns.split(","))
    assert run(formula, f"{columns}\n{ones}\n", *options).stderr.startswith(f"Solving for {roles}")


def test_arrays_are_spread_over_columns(run):
    result = run(
        "sum((x[i] - c*b[i])**2 for i in range(2))", "b[1],b[0]\n2,1\n4,3\n", "--set", "c=2"
    )
    assert column(result.rows, "x[0]") == pytest.approx([2, 6])
    assert column(result.rows, "x[1]") == pytest.approx([4, 8])


def test_chunks_give_what_one_batch_gives(run, monkeypatch):
    monkeypatch.setattr(sweep, "ROWS_PER_CHUNK", 100)
    monkeypatch.setattr(sweep, "_CELLS_PER_BATCH", 80)
    a = np.linspace(-2, 2, 251)
    a[[0, 170]] = np.nan
    rows = run(ROSENBROCK, "a,k\n" + "".join(f"{v},0\n" for v in a)).rows
    batch = symopt.compile(ROSENBROCK, {"a": 1.0}).solve_many(vary={"a": a})
    np.testing.assert_array_equal([float(row["y"] or "nan") for row in rows], batch["y"])
    assert [row["status"] for row in rows] == list(batch.status)


def test_bad_rows_are_reported_in_place(run):
    result = run("f(x) = x - log(x - c)", "x,c\n2,oops\n2,0\n-1,0\n,0\n")
    assert result.exit_code == 1
    assert [row["status"] for row in result.rows] == ["invalid", "converged", "invalid", "invalid"]
    assert "oops" in result.rows[0]["message"] and "log needs" in result.rows[2]["message"]


def test_spreadsheet_formulas_stay_text(run):
    rows = run("(x - a)**2", "a,note\n-1,=1+1\n-2,@SUM(A1)\n").rows
    assert [(row["a"], row["note"]) for row in rows] == [("-1", "'=1+1"), ("-2", "'@SUM(A1)")]


@pytest.mark.parametrize(
    "table, options, words",
    [
        ("A\n1\n", (), "column A and the formula's a differ only in letter case"),
        ("b\n1\n", (), "No column is named"),
        ("a\n", (), "no rows"),
        ("a,a\n1,2\n", (), "several columns"),
        ("a[0],a[2]\n1,2\n", (), "none left out"),
        ("a\n1\n", ("--set", "a=2"), "also given a value"),
        ("a\n1\n", ("--method", "newtn"), "Unknown method"),
        ("a\n1\n", ("--workers", "0"), "workers must be"),
    ],
)
def test_bad_input_leaves_the_output_alone(run, tmp_path, table, options, words):
    (tmp_path / "out.csv").write_text("precious")
    result = run("(x - a)**2", table, "-o", "out.csv", *options)
    assert result.exit_code == 2 and words in result.stderr
    assert (tmp_path / "out.csv").read_text() == "precious"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "out.csv"]


def test_ctrl_c_keeps_the_finished_rows_and_the_earlier_file(run, tmp_path, monkeypatch):
    solve = row_solver.RowSolver.solve

    def solve_until_ctrl_c(self, x, *more):
        if x[-1, 0] != 1:
            threading.Timer(0.3, _thread.interrupt_main).start()
        return solve(self, x, *more)

    monkeypatch.setattr(row_solver.RowSolver, "solve", solve_until_ctrl_c)
    monkeypatch.setattr(sweep, "ROWS_PER_CHUNK", 20)
    (tmp_path / "out.csv").write_text("precious")
    table = "x,y,a\n" + "1,1,1\n" * 30 + "0,2,1\n" * 30
    result = run(ROSENBROCK, table, "-o", "out.csv", *ENDLESS)
    assert result.exit_code == 130 and "Kept 30 rows" in result.stderr
    rows = rows_of((tmp_path / "out.csv").read_text())
    assert [row["status"] for row in rows] == ["converged"] * 30
    assert (tmp_path / "out.previous.csv").read_text() == "precious"


def test_max_time_holds_for_the_whole_table(run, monkeypatch):
    monkeypatch.setattr(sweep, "ROWS_PER_CHUNK", 20)
    rows = run(ROSENBROCK, "x,y,a\n" + "0,2,1\n" * 60, "--max-time", "0.2", *ENDLESS).rows
    assert [row["status"] for row in rows] == ["max_time"] * 60
    assert sum(row["nit"] != "0" for row in rows) == 1


def test_progress_is_drawn_on_a_terminal(tmp_path):
    pty = pytest.importorskip("pty")
    (tmp_path / "in.csv").write_text("a\n1\n2\n")
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "symopt", "sweep", "(x - a)**2", str(tmp_path / "in.csv")]
    environment, seen = {**os.environ, "TERM": "xterm"}, b""
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as done:
        os.close(terminal)
        with open(screen, "rb", 0) as reader, suppress(OSError):
            while more := reader.read(4096):
                seen += more
        assert column(rows_of(done.stdout.read().decode()), "x") == pytest.approx([1, 2])
    assert b"100%" in seen


def test_help_imports_nothing_numerical():
    code = "import sys, symopt.cli.sweep; print({'numpy', 'sympy', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
