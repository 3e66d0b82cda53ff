"""What plots and notebooks show of fits and batches."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import symopt

T = np.tile(np.arange(1.0, 9), 2)
NOISE = np.random.default_rng(0).normal(size=len(T))
DATA = {"t": T, "g": ["_<b>"] * 8 + ["$x$"] * 8, "y": np.repeat([2, 3], 8) * T + NOISE / 10}


def fit(model, data=DATA, **settings):
    return symopt.fit(model, data, backend="python", **settings)


def curves(axes):
    return [line.get_xydata() for line in axes.lines if len(line.get_xdata()) > 100]


def test_each_label_gets_its_curve_and_the_title_its_parameters(tmp_path):
    shared = fit("r = a[1]/a[0]; y ~ a[g]*t + b + c*t**2")
    figure = shared.plot(tmp_path / "fit.png", profile=True)
    assert [own[-1, 1] for own in curves(figure.axes[0])] == approx(shared.fitted[[7, 15]])
    assert len(figure.axes[0].get_legend().get_texts()) == 2
    assert all(f"{name} = " in figure.get_suptitle() for name in ("b", "c", "r", "a[_<b>]"))
    assert [axes.get_xlabel() for axes in figure.axes[4:]] == ["b", "c"]


def test_each_group_gets_a_panel(tmp_path):
    fits = fit("y ~ a*t", by="g")
    panels = fits.plot(tmp_path / "fits.svg").axes
    assert [curves(axes)[0][-1, 1] for axes in panels] == approx(
        [8 * own["a"] for own in fits.values()]
    )


@pytest.mark.parametrize("model", ["y ~ Normal(m, s)", "y ~ Density(normal_pdf(y, m, s))"])
def test_a_sample_gets_a_histogram_under_its_density(model):
    (axes,) = fit(model, {"y": NOISE}).plot().axes
    ((x, density),) = map(np.transpose, curves(axes))
    assert density == approx(stats.norm(NOISE.mean(), NOISE.std()).pdf(x))
    assert sum(bar.get_height() * bar.get_width() for bar in axes.patches) == approx(1)


def test_counts_out_of_their_trials_are_drawn_as_shares():
    shares = fit("y ~ Binomial(n, sigmoid(a + b*t))", {"t": T, "n": 2 * T + 3, "y": 2 * T - 1})
    x, y = curves(shares.plot().axes[0])[0].T
    assert y == approx(1 / (1 + np.exp(-shares["a"] - shares["b"] * x)))


def test_an_implicit_curve_is_drawn_where_it_holds():
    circle = fit("0 ~ hypot(x - a, y) - r", {"x": 1 + 2 * np.cos(T), "y": 2 * np.sin(T)})
    x, y = circle.plot().axes[0].collections[0].get_paths()[0].vertices.T
    assert np.hypot(x - 1, y) == approx(2, abs=1e-3)


def test_groups_and_batches_show_as_escaped_html():
    for shown in (fit("y ~ a*t", by="g"), fit("y ~ a[g]*t")):
        html = shown._repr_html_()
        assert "<table>" in html and "_&lt;b&gt;" in html and "<b>" not in html
    batch = symopt.compile("(x - a)**2", {"a": 0}, backend="python").solve_many(0, {"a": T + 0.5})
    assert "16 converged" in batch._repr_html_() and ">8.5</td>" in batch._repr_html_()
