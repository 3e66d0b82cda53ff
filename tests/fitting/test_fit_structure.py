"""Derived quantities, parameters by label, errors in predictors, implicit curves, constraints."""

import numpy as np
import pytest
import statsmodels.api as sm
from odrpack import odr_fit
from pytest import approx
from scipy.optimize import brentq, curve_fit

import symopt

RANDOM = np.random.default_rng(5)
T = np.tile(np.linspace(0.5, 6, 8), 3)
NOISE, OTHER_NOISE = RANDOM.normal(size=(2, len(T)))
NAMES, CODES = ["wild type", "b", "a"], np.repeat([0, 1, 2], 8)
RATES = {"t": T, "g": np.take(NAMES, CODES), "y": (3 + CODES) * T / (1.5 + T) + 0.05 * NOISE}
SHARED = "y ~ V[g]*t/(K + t)"


def fit(model, data=RATES, **settings):
    return symopt.fit(model, data, backend="python", **settings)


def test_a_derived_quantity_has_the_error_that_it_would_have_as_a_parameter():
    ours = fit(
        "slope = V/K*unit; u = t/K; top = V*max(t); c = 2; y ~ V*u/(1 + u)", fixed={"unit": 2}
    )
    other = fit("y ~ slope/2*K*t/(K + t)")
    assert list(ours.derived) == ["slope", "top"]
    slope = ours.derived["slope"]
    assert (slope.value, slope["stderr"]) == approx((other["slope"], other.stderr["slope"]))
    assert ours.derived["top"].stderr == approx(6 * ours.stderr["V"])
    assert "slope" in str(ours) and "slope" in ours.to_dict()["derived"]


def test_a_derived_quantity_may_be_known_where_its_parameters_are_not():
    ours = fit("product = a*b; ratio = a/b; w = 2*s; y ~ a*b*t")
    assert ours.derived["product"].stderr == approx(fit("y ~ p*t").stderr["p"])
    assert ours.derived["ratio"].stderr == np.inf
    assert "w is not reported" in ours.warnings[0]


def test_labels_give_one_parameter_each():
    ours = fit(f"speed = V/K; {SHARED}")
    x, covariance = curve_fit(
        lambda t, K, *V: np.take(V, CODES) * t / (K + t), T, RATES["y"], [1, 3, 4, 5], xtol=1e-14
    )
    assert ours.labels == {"g": NAMES}
    assert ours.parameters == ["K", "V[wild type]", "V[b]", "V[a]"]
    assert ours.x == approx(x) and ours.covariance == approx(covariance, rel=1e-5)
    assert ours["V[b]"] == ours["V"][1] and "speed[wild type]" in str(ours)
    assert ours.predict({"t": [1e9, 1e9], "g": ["a", "b"]}) == approx(x[[3, 2]])
    assert ours.predict({"t": [1e9], "g": "b"}) == approx([x[2]])
    with pytest.raises(symopt.SymoptError, match=r"no g 'wildtype'.*'wild type'"):
        ours.predict({"t": [1], "g": ["wildtype"]})


def test_one_labels_parameter_takes_a_start_a_bound_or_a_value():
    ours = fit(SHARED, x0={"V": {"a": 5}}, bounds={"V[b]": (None, 3.5)}, fixed={"V[wild type]": 3})
    assert ours.success and ours["V"][:2].tolist() == [3, 3.5]
    assert ours.dof == len(T) - 3


def test_labels_that_are_dropped_or_absent_from_a_group_get_no_parameter():
    data = RATES | {"y": np.where(CODES == 0, np.nan, RATES["y"]), "site": T < 3}
    data["g"] = np.where((CODES == 1) & (T < 3), None, data["g"])
    assert fit(SHARED, data, drop_missing=True).labels == {"g": ["b", "a"]}
    fits = fit(SHARED, data, drop_missing=True, by="site")
    assert [own.parameters for own in fits.values()] == [["K", "V[a]"], ["K", "V[b]", "V[a]"]]
    assert np.isnan(fits.table["V[b]"][0])


def test_many_labels_each_find_their_own_peak():
    t, g = np.tile(np.linspace(0, 100, 60), 35), np.repeat(np.arange(35), 60)
    centres = np.random.default_rng(0).uniform(10, 90, 35)
    data = {"t": t, "g": g + 0.5, "y": (1 + g) * np.exp(-(((t - centres[g]) / 4) ** 2))}
    assert fit("y ~ A[g]*exp(-((t - m[g])/w)**2)", data)["m"] == approx(centres)


def test_labels_in_a_likelihood():
    counts = np.random.default_rng(0).poisson(np.exp(CODES + T / 5))
    ours = fit("y ~ Poisson(exp(a[g] + b*t))", RATES | {"y": counts})
    theirs = sm.Poisson(counts, np.c_[np.eye(3)[CODES], T]).fit(disp=0)
    assert ours.x == approx(theirs.params) and ours.covariance == approx(theirs.cov_params())


@pytest.mark.parametrize("rows", [20, 400])
@pytest.mark.parametrize("relative", [False, True])
def test_errors_in_a_predictor_agree_with_odrpack(rows, relative):
    random, truth = np.random.default_rng(0), np.linspace(0, 4, rows)
    dt, dy = 0.05 + truth / 20, 0.03 + random.random(rows) / 20
    t, y = random.normal(truth, dt), random.normal(3 * np.exp(-truth) + 1, dy)
    settings = {"sigma": dy, "sigma_x": {"t": "dt"}, "relative_sigma": relative}
    ours = fit("u = k*t; y ~ a*exp(-u) + c", {"t": t, "dt": dt, "y": y}, **settings)
    theirs = odr_fit(
        *(lambda t, x: x[0] * np.exp(-x[2] * t) + x[1], t, y, [3, 1, 1]),
        **{"weight_x": dt**-2, "weight_y": dy**-2, "diff_scheme": "central", "sstol": 1e-15},
    )
    errors = theirs.sd_beta if relative else np.sqrt(theirs.cov_beta.diagonal())
    assert ours.success and ours.x == approx(theirs.beta, rel=1e-6)
    assert list(ours.stderr.values()) == approx(errors, rel=1e-5)
    assert ours.rss == approx(theirs.sum_square) and ours.gap is None
    assert ours.offsets["t"] == approx(theirs.delta, abs=1e-5)


def test_a_line_with_equal_errors_lies_along_the_first_principal_axis():
    t, y = T + 0.5 * NOISE, 2 * T + 0.5 * OTHER_NOISE
    ours = fit("y ~ a*(t - mean(t)) + b", {"t": t, "y": y}, sigma=0.5, sigma_x={"t": 0.5})
    axis = np.linalg.eigh(np.cov(t, y))[1][:, 1]
    assert ours.x == approx([axis[1] / axis[0], y.mean()])
    for a in ours.confidence(method="profile")["a"]:
        squares = np.var(y - a * t) * len(t) / (0.25 * (1 + a**2))
        assert squares - ours.rss == approx(3.8414588)


def test_an_implicit_curve_with_errors_minimises_the_distances():
    data = {"x": 50 + 3 * np.cos(T) + NOISE / 10, "y": 3 * np.sin(T) + OTHER_NOISE / 10}
    distances = fit("0 ~ hypot(x - a, y - b) - r", data, sigma=0.1)
    squared = fit("0 ~ (x - a)**2 + (y - b)**2 - r**2", data, sigma_x={"x": 0.1, "y": 0.1})
    assert distances.x == approx([50, 0, 3], abs=0.1)
    assert squared.x == approx(distances.x) and squared.rss == approx(distances.rss)
    assert squared.stderr == approx(distances.stderr)
    assert "may say nothing" in fit("0 ~ a*x + b*y + c", data).warnings[-1]


@pytest.mark.parametrize("settings", [{}, {"sigma_x": {"x": 0.05, "y": 0.05}}])
def test_an_ellipse_is_found_though_its_residuals_vanish_far_away(settings):
    data = {"x": 10 + 4 * np.cos(T) + NOISE / 20, "y": 2 * np.sin(T) - 3 + OTHER_NOISE / 20}
    ellipse = fit("u = (x - p)/a; 0 ~ u**2 + ((y - q)/b)**2 - 1", data, **settings)
    assert ellipse.success and ellipse.x == approx([4, 2, 10, -3], abs=0.1)


def test_a_diodes_equation_is_solved_for_its_current():
    def current(V, I0, Iph, nVt, Rp, Rs):
        def miss(i, v):
            return Iph - I0 * np.expm1((v + i * Rs) / nVt) - (v + i * Rs) / Rp - i

        return [brentq(miss, -50, 50, (v,), xtol=1e-14) for v in V]

    start, V = (
        {"I0": 1e-6, "Iph": 20, "nVt": 0.04, "Rp": 1, "Rs": 0.003},
        np.linspace(0, 0.66, len(T)),
    )
    data = {"V": V, "I": current(V, **start) + NOISE / 20}
    model = "0 ~ Iph - I0*(exp((V + I*Rs)/nVt) - 1) - (V + I*Rs)/Rp - I"
    ours = fit(model, data, x0=start, sigma_x={"I": 0.05})
    x, _ = curve_fit(current, V, data["I"], [*start.values()], xtol=1e-13, ftol=1e-13)
    assert ours.success and ours.x == approx(x, rel=1e-4)


def test_only_a_rows_own_response_on_the_right_is_warned_of():
    assert "both sides" in fit("u = a*y; y ~ u + b*t").warnings[0]
    for model in ("y ~ max(y)*t/(K + t)", "y[1:] ~ a*y[:-1]", "t/y ~ a*t + b"):
        assert not fit(model).warnings


def test_fractions_that_sum_to_one_are_as_if_one_were_eliminated():
    data = {"t": T, "y": 0.3 * np.exp(-T) + 0.5 / T + 0.2 + NOISE / 100}
    ours = fit("total = a + b + c; y ~ a*exp(-t) + b/t + c subject to a + b + c == 1", data)
    other = fit("c = 1 - a - b; y ~ a*exp(-t) + b/t + c", data)
    assert ours.success and ours.constraints[0].active
    assert (ours.dof, ours.aic) == approx((other.dof, other.aic))
    assert ours.stderr == approx(other.stderr | {"c": other.derived["c"].stderr})
    assert ours.derived["total"].stderr == 0
    assert np.array(ours.band([2.0])) == approx(np.array(other.band([2.0])))


def test_an_inequality_counts_only_where_it_is_active():
    free, slack = fit(SHARED), fit(SHARED, constraints="V[0] <= V[1]")
    assert slack.dof == free.dof and slack.covariance == approx(free.covariance, rel=1e-5)
    tight = fit(SHARED, constraints={"order": "V[0] >= V[1]"})
    merged = fit(SHARED, RATES | {"g": CODES // 2})
    assert tight.dof == merged.dof and tight.multipliers["order"] > 0
    assert tight.stderr["V"] == approx(merged.stderr["V"][[0, 0, 1]])


def test_a_curved_constraint_bends_a_likelihood():
    data = RATES | {"y": 1 + T + NOISE}
    ours = fit("y ~ Normal(a + b*t, s)", data, constraints="a**2 + b**2 == 1")
    angle = fit("a = cos(p); b = sin(p); y ~ Normal(a + b*t, s)", data)
    assert [ours.stderr[n] for n in "ab"] == approx([angle.derived[n].stderr for n in "ab"])


@pytest.mark.parametrize(
    ("model", "settings", "cause"),
    [
        ("y ~ a[g] + g", {}, "g holds labels"),
        (SHARED, {"fixed": {"V[c]": 1}}, r"'V\[c\]' is no parameter"),
        ("y ~ a*t", {"sigma_x": {"y": 1}}, "no predictor"),
        ("y ~ a*t", {"sigma_x": 0.1}, "dict by predictor"),
        ("y ~ a*t", {"sigma_x": {"t": -1}}, "must be positive"),
        ("y ~ a*t", {"sigma_x": {"t": "dt"}}, "is no column"),
        ("y ~ a*t", {"sigma_x": {"t": 1}, "loss": "huber"}, "not with huber"),
        ("y ~ a*t s.t. b >= 1", {}, "b is in a constraint, but not in the model"),
        ("0 ~ a - b", {}, "column must stand left"),
    ],
)
def test_refusals_name_their_cause(model, settings, cause):
    with pytest.raises(symopt.SymoptError, match=cause):
        fit(model, **settings)
