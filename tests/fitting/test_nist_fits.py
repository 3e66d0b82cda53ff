"""NIST's certified regressions. Their tables are read from the folder in SYMOPT_NIST_DIR."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import symopt
from tests.problem_sets import load

FOLDER = os.environ.get("SYMOPT_NIST_DIR")
CASES = {case["name"]: case for case in load("nist")}
STARTS = ("start1", "start2")

pytestmark = pytest.mark.skipif(not FOLDER, reason="SYMOPT_NIST_DIR is not set")


@cache
def fitted(name, start):
    case = CASES[name]
    return symopt.fit(case["model"], Path(FOLDER) / Path(case["csv"]).name, x0=case.get(start))


def digits(found, certified):
    worst = max(abs(found[name] / value - 1) for name, value in certified.items())
    return -np.log10(max(worst, 1e-11))


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("name", CASES)
def test_certified_values_and_errors(name, start):
    fit, case = fitted(name, start), CASES[name]
    assert fit.success
    assert not fit.start_was_chosen
    assert fit.warnings == ()
    assert digits(fit.values, case["certified"]) > 6
    if name != "Lanczos1":  # Its residuals are round-off.
        assert digits(fit.stderr, case["certified_sd"]) >= 4
        assert fit.rss == pytest.approx(case["rss"], rel=1e-8)


def test_digits_on_average():
    found = [digits(fitted(n, s).values, CASES[n]["certified"]) for n in CASES for s in STARTS]
    assert np.mean(found) >= 9.5


@pytest.mark.parametrize("name", CASES)
def test_the_certified_minimum_is_found_with_no_start(name):
    fit = fitted(name, "none")
    assert fit.success
    assert fit.rss == pytest.approx(CASES[name]["rss"], rel=1e-8, abs=1e-24)


def test_most_fits_with_no_start_also_name_the_terms_as_nist_does():
    alike = [digits(fitted(name, "none").values, CASES[name]["certified"]) > 6 for name in CASES]
    assert np.mean(alike) >= 0.8
