"""How many of the standard problems the defaults solve, and to how many digits."""

import os
from pathlib import Path

import numpy as np

import symopt
from benchmarks.fits import digits
from benchmarks.small import is_solved
from tests.problem_sets import compile_case, load


def count(name, is_right, factor=1, **settings):
    solved = 0
    for case in load(name):
        x0 = {key: factor * np.array(value) for key, value in case["x0"].items()}
        try:
            result = compile_case(case).solve(x0, **settings)
        except symopt.SymoptError:
            continue
        solved += result.success and is_right(case, result.fun)
    return f"{solved} of {len(load(name))}"


def is_near(case, value):
    return abs(value - case["f_best"]) <= 1e-6 * (1 + abs(case["f_best"]))


def run():
    for factor in (1, 10, 100):
        yield f"Smooth set from {factor}·x₀", count("smooth", is_solved, factor)
    yield "Bounded set", count("bounded", is_solved)
    yield "Nonsmooth set", count("nonsmooth", is_near)
    yield "Global set, proved", count("global", is_near, method="global")
    if folder := os.environ.get("SYMOPT_NIST_DIR"):
        given, searched = [], 0
        for case in load("nist"):
            table = Path(folder) / Path(case["csv"]).name
            fits = (symopt.fit(case["model"], table, x0=case[x0]) for x0 in ("start1", "start2"))
            given += [digits(fit.x, case) for fit in fits]
            searched += symopt.fit(case["model"], table).rss <= case["rss"] * (1 + 1e-6) + 1e-20
        yield "NIST fits, correct digits", f"mean {np.mean(given):.1f}, least {min(given):.1f}"
        yield "NIST fits with no start", f"{searched} of {len(given) // 2}"
