"""One fit for each group."""

import pickle

import numpy as np
import pandas as pd
import pytest

import symopt
from symopt.fitting.fitter import Task

MODEL = "y ~ V*x/(K + x)"


def groups(sizes):
    random = np.random.default_rng(0)
    frames = []
    for label, size in enumerate(sizes):
        x, (v, k) = np.linspace(0.5, 10, size), random.uniform(1, 5, 2)
        y = v * x / (k + x) + 0.01 * random.normal(size=size)
        frames.append(pd.DataFrame({"site": f"s{label}", "x": x, "y": y}))
    return pd.concat(frames).sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.mark.parametrize("x0", [None, {"V": 1, "K": 1}])
def test_each_group_gets_its_own_fit(x0):
    frame = groups([3, 40, 7, 7, 2, *range(5, 30)])
    fits = symopt.fit(MODEL, frame, by="site", x0=x0, backend="numba")
    assert fits.success
    assert list(fits) == list(frame["site"].unique())
    table = pd.DataFrame(fits.table).set_index("site")
    for label, rows in frame.groupby("site"):
        alone = symopt.fit(MODEL, rows, backend="numba")
        expected = [alone["K"], alone.stderr["K"], alone.dof, len(rows)]
        found = table.loc[label, ["K", "K_stderr", "dof", "rows"]]
        assert list(found) == pytest.approx(expected, rel=1e-7, nan_ok=True)
    assert repr(pickle.loads(pickle.dumps(fits))) == repr(fits)


def test_a_bad_group_spoils_no_other():
    data = {
        "site": ["a"] * 3 + ["gap"] * 3 + ["text"] * 2 + ["lone"],
        "x": [1, 2, 3, 1, 2, 3, 1, 2, 1],
        "y": [3, 5, 7, 1, None, 3, "oops", 1, 5],
    }
    fits = symopt.fit("y ~ p + q*x", data, by="site")
    assert not fits.success
    assert fits["a"].x == pytest.approx([1, 2])
    assert fits.table["status"][:3] == ["converged", "refused", "refused"]
    assert "y[4]" in fits.failures["gap"]
    assert "'oops'" in fits.failures["text"]
    assert "outnumber" in fits.table["remarks"][3]
    with pytest.raises(KeyError, match="oops"):
        fits["text"]

    data["site"][0] = None
    fits = symopt.fit("y ~ p + q*x", data, by="site", drop_missing=True)
    assert fits["gap"].x == pytest.approx([0, 1], abs=1e-12)
    assert (fits.dropped, list(fits.failures)) == (2, ["text"])


def test_a_fault_of_all_groups_is_raised():
    with pytest.raises(symopt.SymoptError, match="'W' in x0"):
        symopt.fit(MODEL, groups([4, 4]), by="site", x0={"W": 1})


def test_a_column_keeps_its_data_when_a_parameter_has_its_name():
    table = symopt.fit("y ~ rss*x", groups([4, 5]), by="site").table
    assert min(table["rss"]) > 0.1
    assert "rss_" in table


def count_searches(monkeypatch, stop_at=None):
    searches, search = [], Task.fit

    def counted(task):
        searches.append(task)
        if len(searches) == stop_at:
            raise KeyboardInterrupt
        return search(task)

    monkeypatch.setattr(Task, "fit", counted)
    return searches


def test_most_of_many_groups_need_no_search(monkeypatch):
    searches = count_searches(monkeypatch)
    assert symopt.fit(MODEL, groups([12] * 300), by="site", backend="numba").success
    assert len(searches) < 40


def test_borrowed_starts_neither_miss_a_peak_nor_turn_its_width_negative():
    random, x = np.random.default_rng(1), np.linspace(0, 100, 70)
    centres, heights = random.uniform(10, 90, 60), 10 ** random.uniform(-2, 2, 60)
    y = heights[:, None] * (np.exp(-(((x - centres[:, None]) / 4) ** 2)))
    y += heights[:, None] * 0.02 * random.normal(size=y.shape)
    data = {"id": np.repeat(np.arange(60), 70), "x": np.tile(x, 60), "y": y.ravel()}
    table = symopt.fit("y ~ a*exp(-((x - m)/s)**2)", data, by="id", backend="numba").table
    assert table["m"] == pytest.approx(centres, abs=0.3)
    assert table["s"] == pytest.approx(np.full(60, 4), abs=0.4)


def test_an_interrupt_keeps_the_finished_groups(monkeypatch):
    count_searches(monkeypatch, stop_at=3)
    fits = symopt.fit(MODEL, groups([5] * 4), by="site", backend="python")
    assert fits.table["status"] == ["converged"] * 2 + ["interrupted"] * 2
