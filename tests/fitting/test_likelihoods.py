"""Maximum likelihood, against statsmodels and scipy.stats."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit

import symopt

ROWS = 150
RANDOM = np.random.default_rng(1)
T, Z = RANDOM.uniform(0.2, 5, ROWS), RANDOM.normal(size=ROWS)
DESIGN = np.column_stack([np.ones(ROWS), T, Z])
ETA = "a + b*t + c*z"
SIX_DIGITS = 5e-7


def fit(model, y, **settings):
    data = {"t": T, "z": Z, "y": y} | settings.pop("data", {})
    return symopt.fit(model, data, backend="python", **settings)


def drawn(distribution, rows=ROWS):
    return distribution.rvs(rows, random_state=2)


@pytest.mark.parametrize(
    ("model", "truth", "peer"),
    [
        (f"Bernoulli(sigmoid({ETA}))", stats.bernoulli(expit(T - 2 + Z)), sm.Logit),
        (f"Bernoulli(1/(1 + exp(-({ETA}))))", stats.bernoulli(expit(T - 2 + Z)), sm.Logit),
        (f"Bernoulli(normal_cdf({ETA}))", stats.bernoulli(expit(T - 2 + Z)), sm.Probit),
        (f"Poisson(exp({ETA}))", stats.poisson(np.exp(T / 3 - Z / 2)), sm.Poisson),
        (
            f"NegativeBinomial(exp({ETA}), 1/d)",
            stats.nbinom(2, 2 / (2 + np.exp(1 + T / 3))),
            sm.NegativeBinomial,
        ),
    ],
)
def test_estimates_errors_and_criteria_are_those_of_statsmodels(model, truth, peer):
    y = drawn(truth)
    ours = fit(f"y ~ {model}", y)
    rough = peer(y, DESIGN).fit(disp=0)
    theirs = peer(y, DESIGN).fit(rough.params, method="newton", tol=1e-13, disp=0)
    assert ours.success and not ours.warnings
    assert ours.x == approx(theirs.params, rel=SIX_DIGITS)
    assert list(ours.stderr.values()) == approx(theirs.bse, rel=SIX_DIGITS)
    assert (ours.log_likelihood, ours.aic, ours.bic) == approx(
        (theirs.llf, theirs.aic, theirs.bic), rel=1e-10
    )


def test_binomial_predictions_and_bands_are_those_of_a_glm():
    n = np.arange(ROWS) % 7 + 1
    y = drawn(stats.binom(n, expit(T - 3)))
    ours = fit(f"y ~ Binomial(n, sigmoid({ETA}))", y, data={"n": n})
    theirs = sm.GLM(np.c_[y, n - y], DESIGN, sm.families.Binomial()).fit(tol=1e-13)
    assert ours.aic == approx(theirs.aic)
    new, expected = (
        {"t": [0, 12], "z": [0, 1], "n": 10},
        theirs.get_prediction([[1, 0, 0], [1, 12, 1]]),
    )
    assert ours.predict(new) == approx(10 * expected.predicted_mean)
    assert np.transpose(ours.band(new)) == approx(10 * expected.conf_int())


@pytest.mark.parametrize(
    ("model", "family", "truth"),
    [
        ("Normal(a*t + b, c*t)", lambda a, b, c: stats.norm(a * T + b, c * T), (2e4, -1e4, 3e3)),
        ("StudentT(a, b*exp(-t/c), d)",
         lambda a, b, c, d: stats.t(a, b * np.exp(-T / c), d), (3, 9, 2, 0.2)),
        ("LogNormal(a, b)", lambda a, b: stats.lognorm(b, scale=np.exp(a)), (-12, 0.7)),
        ("Exponential(1/a)", lambda a: stats.expon(scale=1 / a), (1e-3,)),
        ("Exponential(exp(a + b*t))", lambda a, b: stats.expon(scale=np.exp(a + b * T)), (3, -1)),
        ("Gamma(a, b)", lambda a, b: stats.gamma(a, scale=b), (0.4, 50)),
        ("Gamma(scale=b*t, shape=a)", lambda a, b: stats.gamma(a, scale=b * T), (300, 1e-4)),
        ("weibull(a, b)", lambda a, b: stats.weibull_min(a, scale=b), (8, 3e5)),
        ("Beta(a*b, (1 - a)*b)", lambda a, b: stats.beta(a * b, (1 - a) * b), (0.2, 9)),
        ("Poisson(a*exp(-b*t) + c)",
         lambda a, b, c: stats.poisson(a * np.exp(-b * T) + c), (40, 2, 0.5)),
        ("Binomial(20, a)", lambda a: stats.binom(20, a), (0.1,)),
        ("NegativeBinomial(a, b)", lambda a, b: stats.nbinom(b, b / (a + b)), (200, 30)),
    ],
)  # fmt: skip
def test_each_distribution_reaches_the_maximum_of_scipys_with_no_start(model, family, truth):
    y = drawn(family(*truth))
    ours = fit(f"y ~ {model}", y)

    def loss(x):
        own = family(*x)
        return -np.sum(own.logpmf(y) if hasattr(own, "pmf") else own.logpdf(y))

    assert ours.success
    assert ours.log_likelihood == approx(-loss(ours.x), rel=1e-10)
    assert ours.problem.value(ours.x) == approx(ours.fun) and ours.fun <= loss(truth)
    for step in np.eye(len(truth)) * np.sqrt(ours.covariance.diagonal()) / 1e3:
        assert min(loss(ours.x + step), loss(ours.x - step)) > ours.fun
    assert ours.fitted == approx(family(*ours.x).mean() + 0 * T)


def test_a_mixture_needs_no_start():
    y = np.r_[drawn(stats.norm(55, 6), 50), stats.norm(80, 4).rvs(100, random_state=3)]
    ours = fit("y ~ Density(w*normal_pdf(y, a, c) + (1 - w)*normal_pdf(y, b, d))", y)

    def loss(x):
        first, second = stats.norm.pdf(y, x[0], x[2]), stats.norm.pdf(y, x[1], x[3])
        return -np.log(x[4] * first + (1 - x[4]) * second).sum()

    assert ours.success and not ours.warnings
    assert ours.fun == approx(
        minimize(loss, [55, 80, 6, 4, 1 / 3], method="Nelder-Mead").fun, abs=1e-4
    )
    assert ours.predict([60.0]) == approx(ours.density([60.0]))


def test_the_density_is_that_of_one_row():
    ours = fit("y ~ Normal(a*(t - mean(t)), s*t)", T + Z)
    row = stats.norm(ours.fitted[7], ours["s"] * T[7])
    assert ours.density([0.5, 2], row=7) == approx(row.pdf([0.5, 2]))


def test_counts_that_scatter_too_much_are_pointed_out():
    assert "scatter" in fit("y ~ Poisson(m)", drawn(stats.nbinom(2, 0.2))).warnings[0]


def test_censored_lifetimes():
    life = drawn(stats.expon(scale=400))
    seen, y = life < 500, np.minimum(life, 500)
    ours = fit("y ~ LogDensity(-seen*log(s) - y/s)", y, data={"seen": seen})
    mean = y.sum() / seen.sum()
    assert (ours["s"], ours.stderr["s"]) == approx((mean, mean / seen.sum() ** 0.5))


def test_a_density_that_is_not_normalised_is_pointed_out():
    ours = fit("y ~ Density(exp(-(y - m)**2/2))", Z)
    assert ours["m"] == approx(Z.mean())
    assert "normalised" in ours.warnings[0]


@pytest.mark.parametrize(
    ("model", "y", "names", "why"),
    [
        ("Bernoulli(sigmoid(a + b*t))", T > 2, "a and b", "separated"),
        ("Bernoulli(sigmoid(a + b*(t > 4)))", (Z > 0) | (T > 4), "b", "separated"),
        ("Poisson(exp(a + b*(t > 4)))", drawn(stats.poisson(3)) * (T <= 4), "b", "counts"),
        ("NegativeBinomial(a, b)", drawn(stats.binom(10, 0.5)), "b", "scatter"),
        ("StudentT(b, a, s)", T, "b", "tails"),
    ],
)
def test_no_finite_estimate_is_no_success(model, y, names, why):
    ours = pickle.loads(pickle.dumps(fit(f"y ~ {model}", y)))
    assert not ours.success and ours.log_likelihood <= 0
    assert f"No finite estimate exists for {names}:" in ours.warnings[0]
    assert why in ours.warnings[0]
    assert ours.stderr["b"] == np.inf
    assert np.isfinite(ours.stderr["a"]) == (names == "b")


def test_an_estimate_near_0_or_a_redundant_one_is_not_taken_to_run_off():
    assert fit("y ~ Normal(m, s)", Z - Z.mean() + 1e-5).success
    redundant = fit("y ~ Normal(a + b, s)", Z + 5)
    assert redundant.success and "cannot be separated" in redundant.warnings[0]


def test_the_domain_bounds_a_parameter_beside_the_users_bounds():
    none = fit("y ~ Bernoulli(p)", np.zeros(ROWS))
    assert none.success and none["p"] == 0
    assert none.confidence(method="profile")["p"] == approx((0, 1 - np.exp(-1.920729410347 / ROWS)))
    held = fit("y ~ Normal(m, s)", Z, bounds={"s": (None, 0.5)}, fixed={"m": 0})
    assert (held["s"], held.aic) == approx((0.5, 2 - 2 * stats.norm(0, 0.5).logpdf(Z).sum()))


def test_a_warm_fit_checks_its_rows_as_the_first_did():
    def warm(y):
        return symopt.fit("y ~ Poisson(m)", {"y": np.array(y)}, {"m": 1.0}, backend="python")

    assert [warm([1.0, 3, k]).stderr["m"] for k in (5, 8)] == approx([1, (4 / 3) ** 0.5])
    with pytest.raises(symopt.SymoptError, match=r"y\[2\].*2.5.*whole number"):
        warm([1, 3, 2.5])


def test_errors_from_native_code_are_those_of_the_full_account():
    def native(y, **start):
        return symopt.fit(
            "y ~ Bernoulli(sigmoid(a + b*t))", {"t": T, "y": y}, start, backend="numba"
        )

    first, again = (native(1.0 * (T + Z > 2), a=0.0, b=0.0) for _ in range(2))
    assert again.quick_errors is not None
    assert again.stderr == approx(first.stderr, rel=1e-12)
    assert "No finite estimate" in native(1.0 * (T > 2), a=0.0, b=0.0).warnings[0]


def test_groups_of_a_likelihood():
    y = np.where(np.arange(ROWS) == 0, -1, drawn(stats.poisson(4)))
    fits = fit("y ~ Poisson(m)", y, data={"g": np.arange(ROWS) % 3}, by="g")
    assert fits.table["m"][1:] == approx([y[1::3].mean(), y[2::3].mean()])
    assert fits.table["aic"][1] == approx(
        2 - 2 * stats.poisson(y[1::3].mean()).logpmf(y[1::3]).sum()
    )
    assert "y[0]" in fits.failures[0] and "AIC" in str(fits)


@pytest.mark.parametrize(
    ("model", "settings", "cause"),
    [
        ("y ~ Weibull(k, s)", {}, r"y\[1\]: y is 0, but Weibull needs a positive"),
        ("y ~ Bernoulli(p)", {}, r"y\[2\].*0 or 1"),
        ("y ~ Binomial(x, p)", {}, r"y\[2\].*from 0 to n"),
        ("y ~ Binomial(n, p)", {}, "trials cannot be fitted"),
        ("x ~ Normal(m, y)", {}, r"y\[1\] is 0.*positive"),
        ("y ~ Normal(m, s)", {"fixed": {"s": -1}}, "s is -1.*positive"),
        ("y ~ Normal(m, s)", {"bounds": {"s": (-2, -1)}}, "outside 0 to inf"),
        ("y ~ Gauss(m, s)", {}, "distributions are: Normal"),
        ("y ~ Normal(m)", {}, r"Normal\(loc, scale\)"),
        ("y ~ Normal(m, s) + 1", {}, "stands alone"),
        ("y ~ Normal(m, s)", {"sigma": 1}, "takes no loss, sigma"),
        ("y ~ Normal(m, s)", {"loss": "huber"}, "takes no loss, sigma"),
        ("y ~ Density(a*x)", {}, "formula in the response"),
    ],
)
def test_refusals_name_their_cause(model, settings, cause):
    with pytest.raises(symopt.SymoptError, match=cause):
        symopt.fit(model, {"x": [1, 2, 3], "y": [1, 0, 4]}, **settings)


def test_a_parameter_may_still_be_named_as_a_distribution():
    assert fit("y ~ Beta(t - 1) + 0*Beta", 3 * T - 3)["Beta"] == approx(3)


def test_the_criteria_of_the_losses_are_counted_as_in_r():
    y, sigma = drawn(stats.poisson(2 + T)), 1 + T
    for settings, peer in (
        ({}, sm.OLS(y, DESIGN).fit()),
        ({"sigma": sigma, "relative_sigma": True}, sm.WLS(y, DESIGN, sigma**-2).fit()),
    ):
        ours = fit(f"y ~ {ETA}", y, **settings)
        # statsmodels does not count the variance.
        assert (ours.aic, ours.bic) == approx((peer.aic + 2, peer.bic + np.log(ROWS)))
    known = fit(f"y ~ {ETA}", y, sigma=sigma)
    assert known.aic == approx(6 - 2 * stats.norm(known.fitted, sigma).logpdf(y).sum())
    assert fit(f"y ~ exp({ETA})", y, loss="poisson").aic == approx(
        sm.Poisson(y, DESIGN).fit(disp=0).aic
    )
    median = fit("y ~ a*t", y, loss="absolute")
    laplace = stats.laplace(median.fitted, median.fun / ROWS)
    assert median.log_likelihood == approx(laplace.logpdf(y).sum())
    assert np.isnan(fit("y ~ a*t", y, loss="huber").aic)
