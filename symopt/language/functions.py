"""The names that the language knows, and what to say of those that it does not."""

import math
from collections.abc import Iterable

from symopt.errors import elsewhere, suggestion
from symopt.model.atoms import SPELLINGS

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e, "inf": math.inf, "∞": math.inf}

# The forms that are built from other operations, each with its other spellings.
_BUILT = (
    *("sum", "prod", "mean", "logsumexp", "norm", "dot", "len length", "range", "array I"),
    *("where ifelse", "relu", "square", "power pow", "clip clamp", "Piecewise"),
    *("max Max maximum amax", "min Min minimum amin", "pmax fmax", "pmin fmin"),
    *("sign sgn", "floor", "ceil ceiling", "heaviside", "factorial"),
    *("normal_pdf dnorm normpdf norm.pdf", "normal_logpdf norm.logpdf"),
    *("normal_logcdf log_ndtr norm.logcdf", "normal_sf norm.sf"),
    *("diff", "cumsum", "size numel", "sum_squares sumsqr", "outer", "diag", "trace"),
    *("det", "logdet log_det", "inv", "solve", "eye"),
)
# Spelling -> function.
FUNCTIONS = SPELLINGS | {word: words.split()[0] for words in _BUILT for word in words.split()}

# Before a bracket these are always functions. Any other yields to a variable or data of its name,
# so that a new function changes the meaning of no formula. Add nothing here.
_RESERVED = """exp expm1 log ln log2 log10 log1p sqrt cbrt sin cos tan asin arcsin acos arccos atan
    arctan atan2 arctan2 sinh cosh tanh asinh arcsinh acosh arccosh atanh arctanh erf erfc lgamma
    loggamma gammaln sigmoid expit logistic softplus logaddexp xlogy abs Abs fabs absolute hypot
    huber sum prod mean logsumexp norm dot len where relu square range array max Max maximum amax
    min Min minimum amin pow power"""
RESERVED = frozenset(_RESERVED.split())

# Functions that a formula lacks, and how to write them.
_WRITTEN_AS = {
    "cot": "1/tan(x)",
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "coth": "1/tanh(x)",
    "sech": "1/cosh(x)",
    "csch": "1/sinh(x)",
    "tg": "tan(x)",
    "lg": "log10(x) or log2(x)",
    "exp2": "2**x",
    "sind cosd tand radians deg2rad": "the angle in radians, as in sin(x*pi/180)",
    "logit": "log(p/(1 - p))",
    "softmax": "exp(x)/sum(exp(x))",
    "var": "mean((x - mean(x))**2)",
    "std sd": "sqrt(mean((x - mean(x))**2))",
    "avg average": "mean(x)",
    "mod fmod rem": "x - m*floor(x/m)",
    "round rint": "floor(x + 0.5)",
    "step Heaviside": "heaviside(x)",
    "Gamma": "gamma(x)",
    "beta": "gamma(a)*gamma(b)/gamma(a + b)",
    "choose comb binom nchoosek": "factorial(n)/(factorial(k)*factorial(n - k))",
    "psi": "digamma(x)",
    "Phi": "normal_cdf(x)",
    "gauss gaussian": "normal_pdf(x, mean, sd)",
    "voigt wofz": "voigt_profile(x, sigma, gamma)",
    "matmul": "A @ B",
    "transpose": "A.T",
    "slogdet": "logdet(A), or log(abs(det(A)))",
    "inverse": "inv(A)",
    "tr": "trace(A)",
    "quad_form": "x @ A @ x",
    "pos": "max(x, 0)",
    "norm1": "norm(x, 1)",
    "piecewise iif": "a if condition else b",
}
# Well-known functions whose names are a slip away from unrelated ones.
_ABSENT = "sort median qnorm rnorm erfi erfinv expi expm logm sqrtm cumprod"


def unknown_function(name: str, own: Iterable[str]) -> str:
    """The complaint about name(...). `own` are the functions that the formula has defined."""
    form = next((text for words, text in _WRITTEN_AS.items() if name in words.split()), None)
    advice = f" Write {form}." if form else elsewhere(name)
    if not advice and len(name) > 1 and name not in _ABSENT.split():
        advice = suggestion(name, [*own, *FUNCTIONS])
    return f"Unknown function '{name}'.{advice} For a product, write {name}*(...)."
