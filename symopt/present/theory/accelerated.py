"""What Nesterov's method and FISTA guarantee on a convex f: an error that falls as 1/k²."""

from itertools import accumulate
from typing import Any

import numpy as np

from symopt.driver.replay import Optimum
from symopt.floats import EPSILON
from symopt.model.binding import Array
from symopt.present.theory.convex import minimiser
from symopt.present.theory.guarantee import Guarantee
from symopt.present.theory.iterates import Iterates, squares
from symopt.present.theory.short_steps import why_not_short
from symopt.wording import counted, number

RATE = "f(xₖ) − f* ≤ 2L‖x₀ − x*‖²/(k + 1)², with L = 1/t"

_OTHER_WEIGHTS = "It needs Nesterov's own β, or (k - 2)/(k + 1), and steps that never grow."
_BROKEN_OFF = "After {} the run left the scheme: a bound or a safeguard acted, or t grew."


def guarantees(run: Iterates) -> list[Guarantee]:
    bound = Guarantee("Nesterov's bound", RATE)
    optimum, why_not = minimiser(run)
    if optimum is None or (why_not := why_not_short(run)):
        return [bound.because(why_not)]
    k = _as_nesterov_published(run)
    if len(k) < len(run.f) - 1:
        if run.settings["beta"] is not None and len(k) <= 2:
            return [bound.because(_OTHER_WEIGHTS)]
        run.remarks.append(_BROKEN_OFF.format(counted(len(k), "iteration")))
    gaps, most = run.f[k] - optimum.fun, largest_gaps(run, optimum, k)
    if len(k):
        bound = bound.because(
            f"With L = {number(1 / run.t[k[-1]], 6)}, at the end the sides are "
            f"{gaps[-1]:.6g} and {most[-1]:.6g}."
        )
    return [bound.test(k, gaps, most, run.f_noise)]


def largest_gaps(run: Iterates, optimum: Optimum, k: Any) -> Array:
    """The right side of RATE."""
    return np.asarray(2 * squares(run.x[0] - optimum.x) / (run.t[k] * (k + 1) ** 2))


def _as_nesterov_published(run: Iterates) -> Any:
    k, beta = np.arange(1, len(run.f)), run.trace["beta"][1:]
    schemes = (_weights(len(k)), np.maximum(k - 2, 0) / (k + 1))
    follows = [np.logical_and.accumulate(np.isclose(beta, own, 1e-12, 0)) for own in schemes]
    inside = run.is_inside(_ahead(run.x[:-1], beta))
    return _unbroken(run, (follows[0] | follows[1]) & inside)


def as_fista_published(run: Iterates) -> Any:
    ahead, round_off = _ahead(run.x, _weights(len(run.x))), 4 * EPSILON * np.abs(run.x).max()
    k = _unbroken(run, np.isclose(run.trace["base"], ahead, 0, round_off).all(axis=1)[:-1])
    if len(k) < len(run.f) - 1:
        run.remarks.append(
            f"After {counted(len(k), 'iteration')} FISTA's bound ends: the momentum restarted, "
            "a bound cut it short, or t grew."
        )
    return k


def _weights(count: int) -> Array:
    """Nesterov's β for the first iterations."""
    a = np.array([*accumulate(range(count), lambda a, _: 0.5 + np.sqrt(0.25 + a * a), initial=1.0)])
    return np.append(0.0, (a[:-1] - 1) / a[1:])[:count]


def _ahead(x: Array, beta: Array) -> Array:
    return x + beta[:, None] * np.diff(x, axis=0, prepend=x[:1])


def _unbroken(run: Iterates, follows: Any) -> Any:
    """The iterations from the first, as long as they follow the scheme and t does not grow."""
    k = np.arange(1, len(run.f))
    holds = follows & np.isin(k, run.iterations)
    holds[1:] &= np.diff(run.t[1:]) <= 0
    return k[np.logical_and.accumulate(holds)]
