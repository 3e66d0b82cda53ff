"""Estimates and their errors, against closed forms, scipy and simulation."""

import numpy as np
import pytest
from scipy import optimize, stats

import symopt
from symopt.fitting.losses import LOSSES

DECAY = "y ~ a*exp(-k*x) + c"
X = np.linspace(0, 5, 30)
SIGMA = 0.02 + 0.01 * X
Y = 3 * np.exp(-0.8 * X) + 0.5 + SIGMA * np.random.default_rng(0).normal(size=30)
DATA = {"x": X, "y": Y, "dy": SIGMA}
DESIGN = np.c_[np.ones(30), X]


def fit(model=DECAY, data=DATA, **settings):
    return symopt.fit(model, data, backend="python", **settings)


def decay(x, a, c, k):
    return a * np.exp(-k * x) + c


def peer(function=decay, start=(3, 0.5, 0.8), **settings):
    return optimize.curve_fit(function, X, Y, start, xtol=1e-14, ftol=1e-14, **settings)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        ({"sigma": "dy"}, {"sigma": SIGMA, "absolute_sigma": True}),
        ({"sigma": SIGMA, "relative_sigma": True}, {"sigma": SIGMA}),
        ({"sigma": 0.05}, {"sigma": np.full(30, 0.05), "absolute_sigma": True}),
    ],
)
def test_values_and_covariance_match_curve_fit(ours, theirs):
    found, (x, covariance) = fit(**ours), peer(**theirs)
    assert found.success
    assert found.parameters == ["a", "c", "k"]
    assert found.x == pytest.approx(x, rel=1e-7)
    assert found.covariance == pytest.approx(covariance, rel=1e-5)
    assert list(found.stderr.values()) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-5)
    assert found.residuals == pytest.approx(Y - decay(X, *x), abs=1e-7)
    assert found.rss == pytest.approx(np.sum((found.residuals / theirs.get("sigma", 1)) ** 2))
    assert (found.dof, found.warnings) == (27, ())


def test_a_line_has_the_textbook_intervals_and_band():
    found, line = fit("y ~ a + b*x"), stats.linregress(X, Y)
    t = stats.t.ppf(0.995, 28)
    assert found.r_squared == pytest.approx(line.rvalue**2)
    assert found.confidence(0.99)["b"] == pytest.approx(line.slope + t * line.stderr * np.r_[-1, 1])
    assert found.correlation[0, 1] == pytest.approx(-X.mean() / np.sqrt(np.mean(X**2)))
    new = np.array([-1.0, 2.0, 9.0])
    reach = t * np.sqrt(found.rss / 28 * (1 / 30 + (new - X.mean()) ** 2 / (30 * X.var())))
    middle = line.intercept + line.slope * new
    assert found.predict(new) == pytest.approx(middle)
    assert np.array(found.band({"x": new}, 0.99)) == pytest.approx(
        np.array([-reach, reach]) + middle
    )


def test_a_known_sigma_gives_normal_intervals_and_a_weighted_r_squared():
    found, weights = fit("y ~ m", sigma="dy"), SIGMA**-2
    mean, error = np.average(Y, weights=weights), weights.sum() ** -0.5
    assert found.confidence()["m"] == pytest.approx(stats.norm.interval(0.95, mean, error))
    assert found.r_squared == pytest.approx(0, abs=1e-12)
    assert "times the size that sigma says" in found.warnings[0]


@pytest.mark.parametrize("held", [{"fixed": {"c": 0.4}}, {"bounds": {"c": (0.4, 0.4)}}])
def test_a_fixed_parameter_has_no_error_and_takes_no_degree_of_freedom(held):
    found, (x, covariance) = fit(**held), peer(lambda x, a, k: decay(x, a, 0.4, k), (3, 1))
    assert found.values == pytest.approx({"a": x[0], "k": x[1], "c": 0.4})
    errors = np.sqrt(np.diag(covariance))
    assert found.stderr == pytest.approx({"a": errors[0], "k": errors[1], "c": 0}, rel=1e-5)
    assert (found.dof, found.warnings, found.confidence()["c"]) == (28, (), (0.4, 0.4))


def test_a_parameter_on_a_bound_is_named_and_held_for_the_other_errors():
    found, held = fit(bounds={"c": (None, 0.4)}), fit(fixed={"c": 0.4})
    assert found.success
    assert found.values == pytest.approx(held.values)
    assert np.isnan(found.stderr["c"])
    assert found.stderr["k"] == pytest.approx(held.stderr["k"] * np.sqrt(28 / 27))
    assert "c is on its upper bound, 0.4" in found.warnings[0]


def test_an_interval_stops_at_a_bound():
    free = fit()
    edge = free["c"] - free.stderr["c"]
    assert fit(bounds={"c": (edge, None)}).confidence()["c"][0] == edge


def test_parameters_that_cannot_be_separated():
    data = {"x": np.arange(2011, 2016), "y": [255, 349, 449, 554, 658]}
    found = symopt.fit("y ~ a*exp(b*x + c)", data)
    reduced = fit("y ~ a*exp(b*(x - 2013))", data)
    assert found.success
    assert found["b"] == pytest.approx(0.2211809, abs=5e-8)
    assert found.rss == pytest.approx(1238.33278, abs=5e-6)
    assert "a and c cannot be separated" in found.warnings[0]
    assert found.stderr == pytest.approx({"a": np.inf, "b": reduced.stderr["b"], "c": np.inf})
    assert found.dof == 3
    assert np.array(found.band([2020])) == pytest.approx(np.array(reduced.band([2020])))


def test_each_tangle_of_parameters_gets_its_own_warning():
    first, second = fit("y ~ a*b*x + c + d").warnings
    assert first.startswith("a and b cannot")
    assert second.startswith("c and d cannot")


def test_parameters_that_can_hardly_be_told_apart():
    data = {"x": 1e5 + X, "y": np.resize([1, -1, -1, 1, 0], 30)}
    assert "a and b can hardly be told apart" in fit("y ~ a + b*x", data).warnings[0]


def test_no_rows_to_spare():
    data = {"x": [1, 2], "y": [3, 5]}
    found = fit("y ~ a + b*x", data)
    assert found.x == pytest.approx([1, 2])
    assert found.dof == 0
    assert np.isnan([*found.stderr.values(), *found.confidence()["a"]]).all()
    assert "errors cannot be estimated" in found.warnings[0]
    assert fit("y ~ a + b*x", data, sigma=0.1).stderr["b"] == pytest.approx(0.1 * 2**0.5)


def test_more_parameters_than_rows():
    found = fit("y ~ a + b*x + c*x**2", {"x": [1, 2], "y": [3, 5]})
    assert "3 parameters outnumber the 2 rows" in found.warnings[0]
    assert found.fitted == pytest.approx([3, 5])
    assert np.isinf(list(found.stderr.values())).all()
    assert np.isinf(found.band([7])[1]).all()


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_units_of_the_data_do_not_matter(unit):
    plain, scaled = fit(), fit(data={"x": X / unit, "y": Y * unit})
    assert scaled.x / unit == pytest.approx(plain.x, rel=1e-9)
    assert scaled.stderr["k"] / unit == pytest.approx(plain.stderr["k"], rel=1e-8)


OUTLYING = {"x": X, "y": Y + 5 * np.isin(np.arange(30), [3, 17])}


def test_absolute_loss_matches_a_linear_programme():
    found, identity = fit("y ~ a + b*x", OUTLYING, loss="absolute"), np.eye(30)
    programme = optimize.linprog(
        np.r_[0, 0, np.ones(60)],
        A_eq=np.c_[DESIGN, identity, -identity],
        b_eq=OUTLYING["y"],
        bounds=[(None, None)] * 2 + [(0, None)] * 60,
    )
    assert found.success
    assert found.fun == pytest.approx(programme.fun, rel=1e-8)
    assert found.x == pytest.approx(programme.x[:2], rel=1e-5)


@pytest.mark.parametrize("delta", [0.1, None])
def test_huber_loss_matches_least_squares_of_scipy(delta):
    found = fit(data=OUTLYING, loss="huber", delta=delta)
    theirs = optimize.least_squares(
        lambda p: decay(X, *p) - OUTLYING["y"],
        [3, 0.5, 0.8],
        loss="huber",
        f_scale=found.delta,
        **dict.fromkeys(("xtol", "ftol", "gtol"), 1e-14),
    )
    assert found.success
    assert found.x == pytest.approx(theirs.x, rel=1e-6)
    own = 1.345 * np.median(np.abs(found.residuals)) / stats.norm.ppf(0.75)
    assert found.delta == pytest.approx(delta or own, rel=1e-5)
    assert found.stderr["k"] < 0.2 * fit(data=OUTLYING).stderr["k"]


def test_huber_loss_with_a_wide_threshold_is_least_squares():
    assert fit(loss="huber", delta=100).stderr == pytest.approx(fit().stderr)


@pytest.mark.parametrize("loss", ["absolute", "huber"])
@pytest.mark.parametrize("errors", [stats.norm(), stats.t(3)])
def test_robust_errors_match_the_scatter_of_repeated_estimates(loss, errors):
    samples = errors.rvs((2000, 101), random_state=1)
    centres = np.median(samples, axis=1, keepdims=True)
    for _ in range(50 * (loss == "huber")):
        centres += np.clip(samples - centres, -1.345, 1.345).mean(axis=1, keepdims=True)
    claimed = [LOSSES[loss].variance(row, 1, 1.345) / 101 for row in samples - centres]
    assert np.mean(np.sqrt(claimed)) == pytest.approx(centres.std(), rel=0.08)


def test_poisson_loss_matches_the_generalised_linear_model():
    counts = np.random.default_rng(2).poisson(20 * np.exp(-1.2 * X))
    beta = np.array([3.0, -1.0])
    for _ in range(20):
        mean = np.exp(DESIGN @ beta)
        information = DESIGN.T * mean @ DESIGN
        beta += np.linalg.solve(information, DESIGN.T @ (counts - mean))
    found = fit("n ~ exp(a + b*x)", {"x": X, "n": counts}, loss="poisson")
    assert 0 in counts
    assert found.x == pytest.approx(beta, rel=1e-9)
    assert found.covariance == pytest.approx(np.linalg.inv(information), rel=1e-8)
    saturated, fitted = (stats.poisson.logpmf(counts, m).sum() for m in (counts, mean))
    assert found.fun == pytest.approx(2 * (saturated - fitted))


def test_poisson_loss_warns_of_extra_scatter_and_keeps_the_mean_from_going_negative():
    assert "scatter" in fit("n ~ m", {"n": [0, 90, 3, 200, 40]}, loss="poisson").warnings[0]
    found = fit("n ~ a + b*x", {"x": np.arange(6), "n": [9, 5, 1, 0, 0, 0]}, loss="poisson")
    assert found.fitted.min() >= 0
    assert found.success or "reached 0" in found.warnings[0]
