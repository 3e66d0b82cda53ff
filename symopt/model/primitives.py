"""The numpy form of every operation that is not written in terms of others."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from symopt.model import special
from symopt.model.atoms import ATOMS


def _from_scipy(name: str) -> Callable[[Any], Any]:
    def function(u: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(u)

    return function


def _log_abs_gamma(u: Any) -> Any:
    """scipy's overflows below the normal numbers, where gamma is 1/u to every digit."""
    is_subnormal = np.abs(u) < np.finfo(float).tiny
    return _where(is_subnormal, -np.log(np.abs(u)), _from_scipy("gammaln")(u))


def _where(condition: Any, a: Any, b: Any) -> Any:
    return np.where(condition, a, b)[()]


PRIMITIVES: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name, atom in ATOMS.items()
        if atom.value is None and hasattr(np, name)
    },
    "erf": _from_scipy("erf"),
    "erfc": _from_scipy("erfc"),
    "log_abs_gamma": _log_abs_gamma,
    "tgamma": _from_scipy("gamma"),
    **{
        name: np.vectorize(getattr(special, name), otypes=[float])
        for name in ("digamma", "trigamma", "tetragamma")
    },
    **{
        name: getattr(special, name) for name in ("lambertw", "sinc_derivative", "voigt_derivative")
    },
    "add": lambda *terms: reduce(operator.add, terms),
    "mul": operator.mul,
    "div": np.divide,
    "max": lambda *branches: reduce(np.maximum, branches),
    "min": lambda *branches: reduce(np.minimum, branches),
    "where": _where,
    "iwhere": _where,
    "real": np.float64,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}
