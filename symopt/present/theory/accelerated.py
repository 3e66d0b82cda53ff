"""What Nesterov's method guarantees on a convex f: an error that falls as 1/k²."""

from itertools import accumulate
from typing import Any

import numpy as np

from symopt.present.theory.convex import minimiser
from symopt.present.theory.guarantee import Guarantee
from symopt.present.theory.iterates import Iterates, squares
from symopt.present.theory.short_steps import why_not_short
from symopt.wording import counted, number

_OTHER_WEIGHTS = "It needs Nesterov's own β, or (k - 2)/(k + 1), and steps that never grow."
_BROKEN_OFF = "After {} the run left the scheme: a bound or a safeguard acted, or t grew."


def guarantees(run: Iterates) -> list[Guarantee]:
    bound = Guarantee("Nesterov's bound", "f(xₖ) − f* ≤ 2L‖x₀ − x*‖²/(k + 1)², with L = 1/t")
    optimum, why_not = minimiser(run)
    if optimum is None:
        return [bound.because(why_not)]
    if run.result.step not in ("lipschitz", "adaptive") and (why_not := why_not_short(run)):
        return [bound.because(why_not)]
    with np.errstate(all="ignore"):
        k = _iterations_as_published(run)
        if len(k) < len(run.f) - 1:
            if run.settings["beta"] is not None and len(k) <= 2:
                return [bound.because(_OTHER_WEIGHTS)]
            run.remarks.append(_BROKEN_OFF.format(counted(len(k), "iteration")))
        gaps = run.f[k] - optimum.fun
        most = 2 * squares(run.x[0] - optimum.x) / (run.t[k] * (k + 1) ** 2)
        if len(k):
            bound = bound.because(
                f"With L = {number(1 / run.t[k[-1]], 6)}, at the end the sides are "
                f"{gaps[-1]:.6g} and {most[-1]:.6g}."
            )
        return [bound.test(k, gaps, most, run.f_noise)]


def _iterations_as_published(run: Iterates) -> Any:
    """From the first, as long as the premises of the proof hold."""
    k, beta, x = np.arange(1, len(run.f)), run.trace["beta"][1:], run.x
    a = np.array([*accumulate(k, lambda a, _: 0.5 + np.sqrt(0.25 + a * a), initial=1.0)])[:-1]
    schemes = (np.append(0.0, (a[:-1] - 1) / a[1:]), np.maximum(k - 2, 0) / (k + 1))
    follows = [np.logical_and.accumulate(np.isclose(beta, own, 1e-12, 0)) for own in schemes]
    ahead = x[:-1] + beta[:, None] * np.diff(x, axis=0, prepend=x[:1])[:-1]
    inside = ((run.instance.lower <= ahead) & (ahead <= run.instance.upper)).all(axis=1)
    holds = (follows[0] | follows[1]) & inside & np.isin(k, run.iterations)
    holds[1:] &= np.diff(run.t[1:]) <= 0
    return k[np.logical_and.accumulate(holds)]
