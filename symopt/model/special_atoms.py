"""The atoms of the error and gamma functions and their kin, with the series that compute them."""

from math import e, inf

from symopt.model.atom import NOT_NEGATIVE, POSITIVE, Atom, Domain

# erfc underflows soon after 25. From there on its asymptotic series, which is sqrt(pi)*u*exp(u*u)
# times erfc(u), is exact to double precision.
_FAR = "where(u < 25, 25.0, u)"
_ERFC_SERIES = ("(1 - w*(1 - 3*w*(1 - 5*w*(1 - 7*w*(1 - 9*w*(1 - 11*w*(1 - 13*w)))))))").replace(
    "w", f"(0.5/({_FAR}*{_FAR}))"
)
# Laplace's continued fraction for erfc, less its first two steps. It is exact from 5 on.
_ERFC_FRACTION = "".join(f"{k / 2}/(u + " for k in range(2, 22)) + "1.5" + ")" * 20
_PAST_FIVE = "where(u < 5, 5.0, u)"
_PAST_TEN = "where(u < 10, 10.0, u)"
_STIRLING = ("1/12", "1/360", "1/1260", "1/1680", "1/1188", "691/360360")
_WIDTHS = Domain(words="widths that are not negative, and not both 0")
_HAS_WIDTH = "(0 <= v and 0 <= w) and (0 < v or 0 < w)"


def _in_inverse_squares(first: str, *others: str) -> str:
    """An alternating series in 1/u**2, for a u from 10 on."""
    rest = f" - {_in_inverse_squares(*others)}/{_PAST_TEN}/{_PAST_TEN}" if others else ""
    return f"({first}{rest})"


SPECIAL_ATOMS = (
    Atom("erf", image=(-1, 1), monotony="increasing", curvature="convex-concave"),
    Atom(
        "erfc",
        image=(0, 2),
        monotony="decreasing",
        curvature="concave-convex",
        relative_error=1e-12,
    ),
    Atom(
        "log_erfc",
        public=False,
        value=f"where(u < 25, log(erfc(u)), log(0.5641895835477563*{_ERFC_SERIES}/{_FAR}) - u*u)",
        symbolic="log(erfc(u))",
        slopes=("-erfc_decay(u)",),
        monotony="decreasing",
        curvature="concave",
        relative_error=1e-12,
        absolute_error=1e-12,
    ),
    Atom(
        "erfc_decay",
        public=False,
        value=f"where(u < 25, 1.1283791670955126*exp(-u*u)/erfc(u), 2*u/{_ERFC_SERIES})",
        symbolic="2*exp(-u**2)/(sqrt(acos(-1))*erfc(u))",
        slopes=("chain(erfc_decay(u), erfc_decay(u) - 2*u)",),
        image=NOT_NEGATIVE,
        monotony="increasing",
        curvature="convex",
        relative_error=2e-12,
    ),
    Atom(
        "erfcx",
        value="where(u < 5, exp(u*u)*erfc(u),"
        f" 1.1283791670955126/(2*{_PAST_FIVE} + erfcx_decay({_PAST_FIVE})))",
        slopes=("-erfcx(u)*erfcx_decay(u)",),
        image=NOT_NEGATIVE,
        monotony="decreasing",
        curvature="convex",
        relative_error=2e-12,
    ),
    Atom(
        "log_erfcx",
        public=False,
        value="where(u < 0, u*u + log(erfc(u)), log(erfcx(u)))",
        symbolic="log(erfcx(u))",
        slopes=("-erfcx_decay(u)",),
        monotony="decreasing",
        curvature="convex",
        relative_error=1e-12,
        absolute_error=2e-12,
    ),
    # The rate at which erfcx falls, and its slope. Their plain forms cancel for a large u.
    Atom(
        "erfcx_decay",
        public=False,
        value="where(u < 5, 1.1283791670955126*exp(-u*u)/erfc(u) - 2*u,"
        f" 1/({_PAST_FIVE} + erfc_fraction({_PAST_FIVE})))",
        symbolic="2/(sqrt(acos(-1))*erfcx(u)) - 2*u",
        slopes=("erfcx_decay_slope(u)",),
        image=NOT_NEGATIVE,
        monotony="decreasing",
        curvature="convex",
        relative_error=2e-10,
    ),
    Atom(
        "erfcx_decay_slope",
        public=False,
        value="where(u < 5, where(u < -30, 0, erfc_decay(u)*erfcx_decay(u)) - 2,"
        f" erfcx_decay(u)*(erfcx_decay(u) - 2*erfc_fraction({_PAST_FIVE})))",
        symbolic="4*(1/(sqrt(acos(-1))*erfcx(u)) - u)/(sqrt(acos(-1))*erfcx(u)) - 2",
        image=(-2, 0),
        monotony="increasing",
        relative_error=2e-8,
    ),
    Atom("erfc_fraction", public=False, value=_ERFC_FRACTION),
    Atom(
        "normal_cdf",
        spellings=("pnorm", "normcdf", "ndtr", "norm.cdf"),
        value="0.5*erfc(-0.7071067811865476*u)",
        slopes=("exp(-u**2/2)/sqrt(2*pi)",),
        image=(0, 1),
        monotony="increasing",
        curvature="convex-concave",
        relative_error=2e-12,
    ),
    Atom(
        "log_normal_cdf",
        public=False,
        value="where(u > 0, log1p(-normal_cdf(-u)),"
        " log_erfc(-0.7071067811865476*u) - 0.6931471805599453)",
        symbolic="log(normal_cdf(u))",
        slopes=("erfc_decay(-u/sqrt(2))/sqrt(2)",),
        image=(-inf, 0),
        monotony="increasing",
        curvature="concave",
        relative_error=4e-12,
    ),
    Atom(
        "voigt_profile",
        3,
        value="voigt_derivative(u, v, w, 0, 0)",
        # The profile obeys the heat equation in the Gaussian's variance.
        slopes=(
            "voigt_derivative(u, v, w, 1, 0)",
            "v*voigt_derivative(u, v, w, 2, 0)",
            "voigt_derivative(u, v, w, 0, 1)",
        ),
        domain=_WIDTHS,
        requires=_HAS_WIDTH,
        image=NOT_NEGATIVE,
    ),
    Atom(
        "voigt_derivative",
        5,
        public=False,
        slopes=(
            "voigt_derivative(u, v, w, m + 1, n)",
            "v*voigt_derivative(u, v, w, m + 2, n)",
            "voigt_derivative(u, v, w, m, n + 1)",
            *("0", "0"),
        ),
        domain=_WIDTHS,
        requires=_HAS_WIDTH,
    ),
    Atom("sinc", value="sinc_derivative(u, 0)", slopes=("sinc_derivative(u, 1)",), image=(-1, 1)),
    Atom("sinc_derivative", 2, public=False, slopes=("sinc_derivative(u, v + 1)", "0")),
    Atom(
        "lambertw",
        slopes=("exp(-lambertw(u))/(1 + lambertw(u))",),
        domain=Domain(-1 / e, inf, True, "an argument of at least -1/e"),
        image=(-1, inf),
        monotony="increasing",
        curvature="concave",
        steep=True,
        relative_error=1e-13,
    ),
    Atom(
        "gamma",
        value="where(u > 0, tgamma(abs(u)), where(u == 0, inf, nan))",
        slopes=("gamma(u)*digamma(u)",),
        domain=POSITIVE,
        image=NOT_NEGATIVE,
        monotony="valley",
        lowest_at=1.4616321449683623,
        curvature="convex",
        relative_error=1e-12,
    ),
    Atom("tgamma", public=False, symbolic="gamma(u)"),
    Atom(
        "lgamma",
        spellings=("loggamma", "gammaln"),
        value="where(u > 0, log_abs_gamma(u), nan)",
        symbolic="loggamma(u)",
        slopes=("digamma(u)",),
        domain=POSITIVE,
        monotony="valley",
        lowest_at=1.4616321449683623,
        curvature="convex",
        relative_error=1e-13,
        absolute_error=1e-13,
    ),
    # What Stirling's formula lacks of lgamma. With it, a ratio of huge gammas does not cancel.
    Atom(
        "stirlerr",
        value="where(u < 10, lgamma(u) - (u - 0.5)*log(u) + u - 0.9189385332046728,"
        f" {_in_inverse_squares(*_STIRLING)}/{_PAST_TEN})",
        symbolic="loggamma(u) - (u - 1/2)*log(u) + u - log(2*acos(-1))/2",
        slopes=("stirlerr_slope(u)",),
        domain=POSITIVE,
        image=NOT_NEGATIVE,
        monotony="decreasing",
        curvature="convex",
        relative_error=4e-12,
    ),
    Atom(
        "stirlerr_slope",
        public=False,
        value="where(u < 20, digamma(u) - log(u) + 0.5/u,"
        f" {_in_inverse_squares('0', '1/12', '1/120', '1/252', '1/240', '1/132')})",
        symbolic="polygamma(0, u) - log(u) + 1/(2*u)",
        slopes=(
            "where(u < 20, trigamma(u) - (1 + 0.5/u)/u,"
            f" -{_in_inverse_squares('0', '1/6', '1/30', '1/42', '1/30', '5/66')}/{_PAST_TEN})",
        ),
        domain=POSITIVE,
        monotony="increasing",
        curvature="concave",
        relative_error=1e-10,
    ),
    Atom("log_abs_gamma", public=False, symbolic="loggamma(u)"),
    Atom(
        "digamma",
        symbolic="polygamma(0, u)",
        slopes=("trigamma(u)",),
        relative_error=1e-13,
        absolute_error=1e-13,
        domain=POSITIVE,
        monotony="increasing",
        curvature="concave",
    ),
    Atom(
        "trigamma",
        public=False,
        symbolic="polygamma(1, u)",
        slopes=("tetragamma(u)",),
        relative_error=1e-13,
        domain=POSITIVE,
        image=NOT_NEGATIVE,
        monotony="decreasing",
        curvature="convex",
    ),
    Atom(
        "tetragamma",
        public=False,
        symbolic="polygamma(2, u)",
        relative_error=1e-13,
        domain=POSITIVE,
        image=(-inf, 0),
        monotony="increasing",
        curvature="concave",
    ),
)
