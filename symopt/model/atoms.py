"""The functions of the language: one `Atom` each."""

from functools import partial
from math import inf, pi

from symopt.model.atom import NON_NEGATIVE, NOT_NEGATIVE, POSITIVE, UNIT, Atom, Domain
from symopt.model.special_atoms import SPECIAL_ATOMS

ARGUMENTS = "uvwmn"


_logarithm = partial(Atom, domain=POSITIVE, monotony="increasing", curvature="concave")

_TABLE = (
    Atom("exp", image=NOT_NEGATIVE, monotony="increasing", curvature="convex"),
    Atom(
        "expm1", symbolic="exp(u) - 1", image=(-1, inf), monotony="increasing", curvature="convex"
    ),
    _logarithm("log", spellings=("ln",)),
    _logarithm("log2", symbolic="log(u)/log(2)"),
    _logarithm("log10", symbolic="log(u)/log(10)"),
    _logarithm(
        "log1p", symbolic="log(1 + u)", domain=Domain(-1, inf, False, "an argument above -1")
    ),
    Atom(
        "sqrt",
        domain=NON_NEGATIVE,
        image=NOT_NEGATIVE,
        monotony="increasing",
        curvature="concave",
        steep=True,
    ),
    Atom(
        "cbrt",
        slopes=("1/(3*cbrt(u)**2)",),
        monotony="increasing",
        curvature="convex-concave",
        steep=True,
    ),
    # u**v, for an exponent that is no integer constant. A negative u needs a whole v.
    Atom(
        "pow",
        2,
        public=False,
        symbolic="u**v",
        slopes=("chain(v, u**(v - 1))", "xlogy(u**v, u)"),
        steep=True,
    ),
    Atom("sin", image=(-1, 1)),
    Atom("cos", image=(-1, 1)),
    Atom("tan"),
    Atom(
        "asin",
        spellings=("arcsin",),
        domain=UNIT,
        image=(-pi / 2, pi / 2),
        monotony="increasing",
        curvature="concave-convex",
        steep=True,
    ),
    Atom(
        "acos",
        spellings=("arccos",),
        domain=UNIT,
        image=(0, pi),
        monotony="decreasing",
        curvature="convex-concave",
        steep=True,
    ),
    Atom(
        "atan",
        spellings=("arctan",),
        image=(-pi / 2, pi / 2),
        monotony="increasing",
        curvature="convex-concave",
    ),
    Atom("atan2", 2, spellings=("arctan2",), image=(-pi, pi)),
    Atom("sinh", monotony="increasing", curvature="concave-convex"),
    Atom("cosh", image=(1, inf), monotony="valley", curvature="convex"),
    Atom(
        "tanh",
        # 1 - tanh(u)**2 cancels to 0 long before the slope underflows.
        slopes=("4*sigmoid(2*u)*sigmoid(-2*u)",),
        textbook_slopes=("1 - tanh(u)**2",),
        image=(-1, 1),
        monotony="increasing",
        curvature="convex-concave",
    ),
    Atom(
        "asinh",
        spellings=("arcsinh",),
        slopes=("1/hypot(1, u)",),
        monotony="increasing",
        curvature="convex-concave",
    ),
    Atom(
        "acosh",
        spellings=("arccosh",),
        domain=Domain(1, inf, True, "an argument of at least 1"),
        image=NOT_NEGATIVE,
        monotony="increasing",
        curvature="concave",
        steep=True,
    ),
    Atom(
        "atanh",
        spellings=("arctanh",),
        domain=Domain(-1, 1, False, "an argument strictly between -1 and 1"),
        monotony="increasing",
        curvature="concave-convex",
    ),
    *SPECIAL_ATOMS,
    Atom(
        "sigmoid",
        spellings=("expit", "logistic"),
        value="where(u >= 0, 1, exp(-abs(u)))/(1 + exp(-abs(u)))",
        symbolic="1/(1 + exp(-u))",
        slopes=("sigmoid(u)*sigmoid(-u)",),
        image=(0, 1),
        monotony="increasing",
        curvature="convex-concave",
    ),
    Atom(
        "softplus",
        value="where(u >= 0, u, 0) + log1p(exp(-abs(u)))",
        symbolic="log(1 + exp(u))",
        slopes=("sigmoid(u)",),
        image=NOT_NEGATIVE,
        monotony="increasing",
        curvature="convex",
    ),
    Atom(
        "logaddexp",
        2,
        value="max(u, v) + log1p(exp(-abs(u - v)))",
        symbolic="log(exp(u) + exp(v))",
        slopes=("sigmoid(u - v)", "sigmoid(v - u)"),
        monotony="increasing",
        curvature="convex",
    ),
    Atom(
        "xlogy",
        2,
        value="where(u == 0 and v == v, 0, u*log(v))",
        symbolic="u*log(v)",
        slopes=("log(v)", "chain(u, 1/v)"),
        steep=True,
    ),
    Atom(
        "abs",
        spellings=("Abs", "fabs", "absolute"),
        symbolic="Abs(u)",
        slopes=("sign(u)",),
        image=NOT_NEGATIVE,
        monotony="valley",
        curvature="convex",
        kinked=True,
    ),
    Atom(
        "hypot",
        2,
        symbolic="sqrt(u**2 + v**2)",
        slopes=("chain(u, 1/hypot(u, v))", "chain(v, 1/hypot(u, v))"),
        image=NOT_NEGATIVE,
        monotony="valley",
        curvature="convex",
        kinked=True,
    ),
    # The square root of a sum of squares: convex in what is squared, with a kink where it is 0.
    Atom(
        "norm",
        public=False,
        value="sqrt(u)",
        symbolic="sqrt(u)",
        slopes=("where(u == 0, 0, 0.5/norm(u))",),
        image=NOT_NEGATIVE,
        monotony="increasing",
        kinked=True,
    ),
    Atom(
        "huber",
        2,
        value="where(v >= 0, where(abs(u) <= v, u**2/2, v*(abs(u) - v/2)), nan)",
        symbolic="Piecewise((u**2/2, Abs(u) <= v), (v*(Abs(u) - v/2), True))",
        slopes=("max(min(u, v), -v)", "max(abs(u) - v, 0)"),
        textbook_slopes=("where(abs(u) <= v, u, v*sign(u))", "max(abs(u) - v, 0)"),
        image=NOT_NEGATIVE,
    ),
    # The atoms below appear only in derivatives, in `jumps`, and in arithmetic on data.
    Atom(
        "sign",
        public=False,
        value="where(u > 0, 1, where(u < 0, -1, u))",
        slopes=("0",),
        image=(-1, 1),
        monotony="increasing",
    ),
    Atom("floor", public=False, slopes=("0",), monotony="increasing"),
    # A product of the chain rule, in which 0 beats inf and NaN: a branch not taken leaks nothing.
    Atom(
        "chain",
        2,
        public=False,
        value="where(u == 0 or v == 0, 0, u*v)",
        symbolic="u*v",
        slopes=("v", "u"),
        steep=True,
    ),
    # Whether the branch u attains the maximum or minimum v.
    Atom(
        "tie",
        2,
        public=False,
        value="where(u == v, 1, 0)",
        symbolic="Piecewise((1, Eq(u, v)), (0, True))",
        slopes=("0", "0"),
        image=(0, 1),
    ),
    # The weight of a branch whose `tie` is u, among v tied ones.
    Atom("share", 2, public=False, value="u/v", symbolic="u/v", slopes=("0", "0"), image=(0, 1)),
    # The value of u with the derivatives of v.
    Atom("surrogate", 2, public=False, value="u", symbolic="u", slopes=("0", "1")),
)

ATOMS = {atom.name: atom for atom in _TABLE}
SPELLINGS = {
    spelling: atom.name
    for atom in _TABLE
    if atom.public
    for spelling in (atom.name, *atom.spellings)
}
