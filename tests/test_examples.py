"""Every script in examples/ ends well and prints. Those with known answers must give them."""

import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
SCRIPTS = sorted(path.stem for path in (ROOT / "examples").glob("*.py"))


@cache
def output(name):
    script = ROOT / "examples" / f"{name}.py"
    ran = subprocess.run(
        [sys.executable, "-X", "utf8", script], cwd=ROOT, capture_output=True, encoding="utf-8"
    )
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def numbers(text):
    return [float(word) for word in re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", text)]


def row(name, start):
    return next(line for line in output(name).splitlines() if line.startswith(start))[len(start) :]


@pytest.mark.parametrize("name", SCRIPTS)
def test_the_script_ends_well_and_prints(name):
    assert output(name).strip()


def test_the_design_for_a_cubic_is_the_grids_nearest_to_the_theorys():
    expected = [-1, 0.25, -0.45, 0.25, 0.45, 0.25, 1, 0.25]
    assert numbers(output("experimental_design")) == pytest.approx(expected, abs=1e-4)


def test_the_open_box():
    side = (9800000 / 2400) ** (1 / 3)
    expected = [side, 2500 / side**2, 3600 * side**2]
    assert numbers(output("open_box")) == pytest.approx(expected, rel=1e-7)
    assert "global minimum" in output("open_box")


def test_the_tuned_ridge_weight_is_the_best_on_a_grid():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(100, 30))
    b = A @ rng.normal(size=30) / 3 + rng.normal(size=100)
    weights = np.geomspace(0.1, 100, 2000)
    fits = [np.linalg.solve(A[:40].T @ A[:40] + w * np.eye(30), b[:40] @ A[:40]) for w in weights]
    losses = np.mean((fits @ A[40:].T - b[40:]) ** 2, axis=1)
    weight, loss = numbers(output("tune_ridge").splitlines()[-1])
    assert weight == pytest.approx(weights[losses.argmin()], rel=0.005)
    assert loss == pytest.approx(losses.min(), abs=1e-5)


def test_mere_decrease_leads_to_no_minimum():
    short, long = output("mere_decrease").strip().split("\n\n")
    for text, sign in ((short, 1), (long, -1)):
        rows = [numbers(line) for line in text.splitlines() if " k = " in line]
        assert [w for _, w, _ in rows] == pytest.approx([sign**k * (1 + 2**-k) for k, *_ in rows])
        assert len(rows) > 4
        assert "success: False" in text


def test_the_line_searches_show_the_rates_of_the_theory():
    assert numbers(row("line_searches", "gradient:exact"))[-1] == pytest.approx(9 / 11, abs=0.005)
    assert numbers(row("line_searches", "gradient:lipschitz"))[-1] == 1 - 2 / 20
    assert output("line_searches").count("converged") == 12


def test_the_subgradient_steps_come_as_near_as_the_theory_says():
    assert 0 < numbers(row("subgradient_steps", "0.03"))[-1] <= 0.03 * 17 / 2
    assert numbers(row("subgradient_steps", "polyak:f_star=0"))[-1] < 1e-9
    assert "2 guarantees tested, none violated" in output("subgradient_steps")


def test_the_proximal_point_study():
    name = "proximal_point_study"
    assert numbers(row(name, "x/(1 + x**2)  ")) == pytest.approx(
        [0, -0.3489558085, -0.5527091553, -0.6789679933, -0.7626080521], abs=1e-10
    )
    assert numbers(row(name, "abs(x)")) == [2, 1.5, 1, 0.5, 0]
    _, table, *studies = output(name).split("\n\n")
    counts, errors = zip(*(numbers(line)[-2:] for line in table.splitlines()[2:]), strict=True)
    assert counts == (46, 45, 15, 74, 197, 316, 25)
    assert errors == (4.0e-5, 3.8e-5, 7.6e-7, 3.9e-5, 7.8e-5, 1.5e-4, 6.1e-7)
    errors = [[float(e) for e in re.findall(r"\((\de-\d+)\)", study)] for study in studies]
    assert list(map(len, errors)) == [15, 15, 15, 20]
    assert all(max(study[-5:]) < 1e-3 for study in errors[:2])
    assert all(max(study) < 1e-5 for study in errors[2:])


def test_the_cart_takes_the_least_time():
    seconds, rate = numbers(output("optimal_control").split("drawn")[0])
    assert seconds == pytest.approx(1 / 0.6 + 0.6, abs=1e-3)
    # The cruise can begin and end only on the grid, which is 0.011 s wide.
    assert rate == pytest.approx(1 - 1 / 0.6**2, abs=2 * 0.011 / 0.6)
