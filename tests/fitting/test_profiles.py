"""Profile intervals, against lmfit, MINOS and what can be worked out by hand."""

import lmfit
import numpy as np
import pytest
from iminuit import Minuit
from pytest import approx
from scipy import stats
from scipy.optimize import minimize_scalar

import symopt
from benchmarks.coverage import covered

T = np.linspace(0.2, 4, 14)
Y = 3 * np.exp(-0.8 * T) + 0.5 + 0.12 * np.random.default_rng(4).normal(size=len(T))
DECAY, START = "y ~ a*exp(-k*t) + c", {"a": 3, "c": 0.5, "k": 0.8}
FOUR_DIGITS = 5e-5


def fit(model, y=Y, **settings):
    return symopt.fit(model, {"t": T, "y": y}, backend="python", **settings)


def decay(t, a, c, k):
    return a * np.exp(-k * t) + c


def test_least_squares_agree_with_lmfits_f_test():
    peer = lmfit.Minimizer(lambda p: decay(T, **p) - Y, lmfit.create_params(**START))
    theirs = lmfit.conf_interval(peer, peer.minimize(), sigmas=[0.9], min_rel_change=1e-9)
    ours = fit(DECAY).confidence(0.9, method="profile")
    for name, (low, _, high) in theirs.items():
        assert ours[name] == approx((low[1], high[1]), rel=FOUR_DIGITS)


COUNTS = np.random.default_rng(0).poisson(100 * Y)


@pytest.mark.parametrize(
    ("model", "y", "settings", "loss"),
    [
        (DECAY, Y, {"sigma": 0.12}, lambda *x: np.sum(((decay(T, *x) - Y) / 0.12) ** 2) / 2),
        (DECAY, COUNTS, {"loss": "poisson"},
         lambda *x: -stats.poisson.logpmf(COUNTS, decay(T, *x)).sum()),
        ("y ~ Weibull(k, s)", Y, {}, lambda k, s: -stats.weibull_min.logpdf(Y, k, scale=s).sum()),
    ],
)  # fmt: skip
def test_known_scales_agree_with_minos(model, y, settings, loss):
    ours = fit(model, y, **settings)
    peer = Minuit(loss, *ours.x, name=ours.parameters)
    peer.errordef, peer.tol, peer.strategy = Minuit.LIKELIHOOD, 1e-5, 2
    peer.migrad().minos(cl=0.6827)
    assert all(own.is_valid for own in peer.merrors.values())
    for name, ends in ours.confidence(0.6827, method="profile").items():
        theirs = peer.values[name] + np.array([peer.merrors[name].lower, peer.merrors[name].upper])
        assert ends == approx(theirs, rel=FOUR_DIGITS)


@pytest.mark.parametrize("settings", [{}, {"constraints": "a + b == c + 2"}])
def test_a_linear_models_profile_is_its_linear_interval(settings):
    line = fit("y ~ a + b*t + c*t**2", **settings)
    assert line.ends(0.99, "profile") == approx(line.ends(0.99, "linear"), rel=1e-6)
    assert not line.warnings


@pytest.mark.parametrize("loss", ["absolute", "huber"])
def test_robust_losses_rise_alike_at_both_ends_and_near_the_linear_ones(loss):
    t = np.linspace(-1, 1, 200)
    y = 2 * t + np.random.default_rng(0).laplace(size=len(t))
    line = symopt.fit("y ~ a + b*t", {"t": t, "y": y}, loss=loss, backend="python")
    low, high = line.confidence(method="profile")["b"]
    ends = [
        minimize_scalar(lambda a, b=b: line.problem.value([a, b]), tol=1e-12).fun
        for b in (low, high)
    ]
    assert ends[0] == approx(ends[1], rel=1e-7)
    assert high - low == approx(np.ptp(line.confidence()["b"]), rel=0.25)


def test_a_side_that_the_data_does_not_limit_is_open_or_stops_at_its_bound():
    y = T / (1 + T / 30) + 0.3 * np.random.default_rng(1).normal(size=len(T))
    free = fit("y ~ V*t/(K + t)", y)
    low, high = free.confidence(method="profile")["K"]
    held = fit("y ~ V*t/(K + t)", y, fixed={"K": low})
    assert (held.rss / free.rss - 1) * free.dof == approx(stats.f(1, free.dof).ppf(0.95))
    assert high == np.inf
    assert any("K is open above" in warning for warning in free.warnings)
    assert any("differs much from the linear" in warning for warning in free.warnings)
    bounded = fit("y ~ V*t/(K + t)", y, bounds={"K": (0, 500)})
    assert bounded.confidence(method="profile")["K"] == approx((low, 500))
    assert "stops at its bound, 500" in str(bounded)


def test_a_side_stops_where_the_model_ends():
    root = fit("y ~ sqrt(a)*t", 0.01 * T + 0.1 * (-1) ** np.arange(len(T)) + 0.01)
    assert root.confidence(method="profile")["a"][0] == approx(0, abs=1e-9)
    assert "where the loss jumps or ends" in str(root)


def test_what_has_no_profile():
    held = fit(DECAY, fixed={"c": 0.5}, bounds={"a": (3, 3)}).confidence(method="profile")
    assert (held["a"], held["c"]) == ((3, 3), (0.5, 0.5))
    assert fit("y ~ a + b").confidence(method="profile")["a"] == (-np.inf, np.inf)
    exact = symopt.fit("y ~ a*t + b", {"t": [1, 2], "y": [3, 5]})
    assert np.isnan(exact.confidence(method="profile")["a"]).all()
    with pytest.raises(symopt.SymoptError, match="'profile'"):
        exact.confidence(method="profiles")


def test_intervals_cover_the_truth_about_as_often_as_they_say():
    """A share of the simulation in the benchmarks; the limits are three standard deviations."""
    hits = covered("saturation", 200)["profile"]
    assert 0.905 <= hits.mean() <= 0.995
