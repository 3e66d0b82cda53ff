"""What the subgradient and proximal-point methods guarantee on a convex f."""

import numpy as np

from symopt.analysis.convexity.verdict import is_convex
from symopt.driver.replay import Optimum
from symopt.floats import EPSILON
from symopt.present.theory.guarantee import Guarantee
from symopt.present.theory.iterates import UNBOUNDED, Iterates, squares
from symopt.wording import number

# A step rounds each element of x a few times.
_ROUND_OFF_IN_X = 8 * EPSILON
_NOT_CONVEX = "It needs a convex f, and this one is not proved convex."


def subgradient_guarantees(run: Iterates) -> list[Guarantee]:
    one_step = Guarantee(
        "Subgradient inequality", "‖x⁺ − y‖² ≤ ‖x − y‖² − 2t(f(x) − f(y)) + t²‖g‖², with y = x*"
    )
    best_value = Guarantee("Best value", "best f − f* ≤ (‖x₀ − x*‖² + c²Σt²)/(2Σt)")
    level = Guarantee("Level's limit", "best f − f* ≤ δ_min in the limit")
    has_level = str(run.result.step).startswith("level")
    optimum, why_not = minimiser(run)
    if optimum is None:
        return [g.because(why_not) for g in (one_step, best_value, level)[: 2 + has_level]]
    k = run.iterations
    t, gaps = run.t[k], run.f - optimum.fun
    distances, slopes = squares(run.x - optimum.x), squares(run.trace["subgradient"][k])
    c = np.sqrt(slopes.max(initial=0.0))
    best = np.minimum.accumulate(gaps[k - 1])
    most = (distances[0] + c**2 * np.cumsum(t**2)) / (2 * np.cumsum(t))
    note = f"c = {number(c, 6)} is the largest ‖g‖ of the run."
    if len(k):
        note += f" At the end the sides are {best[-1]:.6g} and {most[-1]:.6g}."
    if len(k) > 1 and np.ptp(t) == 0:
        note += f"\nWith this constant t the bound tends to tc²/2 = {t[0] * c**2 / 2:.6g}."
    found = [
        one_step.test(
            k,
            distances[k],
            distances[k - 1] - 2 * t * gaps[k - 1] + t**2 * slopes,
            lambda j: distance_noise(run, optimum, j) + 4 * run.t[j] * run.f_noise(j),
        ),
        best_value.because(note).test(k, best, most, run.f_noise),
    ]
    return [*found, _level_limit(run, level, np.nanmin(gaps))] if has_level else found


def _level_limit(run: Iterates, guarantee: Guarantee, gap: float) -> Guarantee:
    """No finite run can violate it."""
    least, count = float(run.settings["delta_min"]), len(run.f) - 1
    if gap <= least:
        return guarantee.test(count, gap, least)
    return guarantee.because(
        f"The limit is not reached yet: after {count:,} iterations, {gap:.6g} > {least:.6g}."
    )


def proximal_point_guarantees(run: Iterates) -> list[Guarantee]:
    descent = Guarantee("Proximal descent", "f(x⁺) + λ‖x⁺ − x‖² ≤ f(x)")
    fejer = Guarantee("Fejér monotonicity", "‖x⁺ − x*‖ ≤ ‖x − x*‖")
    k = run.iterations
    # This much holds without convexity, since the subproblem is solved downhill from x.
    paid = run.f[k] + run.t[k] * squares(run.x[k] - run.x[k - 1])
    descent = descent.test(k, paid, run.f[k - 1], run.f_noise)
    optimum, why_not = minimiser(run)
    if optimum is None:
        return [descent, fejer.because(why_not)]
    distances = np.sqrt(squares(run.x - optimum.x))

    def noise(j: int) -> float:
        """Values of f cannot tell x* from a point whose f is within round-off of f*."""
        squared = distance_noise(run, optimum, j) + run.f_noise(j) / run.t[j]
        return float(squared / (distances[j] + distances[j - 1]))

    return [descent, fejer.test(k, distances[k], distances[k - 1], noise)]


def minimiser(run: Iterates) -> tuple[Optimum | None, str]:
    if not is_convex(run.instance):
        return None, _NOT_CONVEX
    return run.optimum, UNBOUNDED


def distance_noise(run: Iterates, optimum: Optimum, k: int) -> float:
    """What the last digits of x may add to ‖x − x*‖² in iteration k."""
    x = run.x[k - 1 : k + 1]
    blur = _ROUND_OFF_IN_X * np.linalg.norm(x)
    return float(blur * (2 * np.linalg.norm(x - optimum.x) + blur))
