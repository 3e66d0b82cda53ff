"""What proximal and projected gradient steps guarantee, and that the iterates are feasible."""

import numpy as np

from symopt.driver.constraints import constraint_jacobian, reports
from symopt.floats import EPSILON
from symopt.present.theory import accelerated
from symopt.present.theory.convex import distance_noise, minimiser
from symopt.present.theory.guarantee import Guarantee
from symopt.present.theory.iterates import Iterates, row_dots, squares
from symopt.present.theory.short_steps import why_not_short
from symopt.runtime.tiers import Tier
from symopt.wording import number

_ULPS_IN_A_ROW = 64  # of its terms


def feasibility(run: Iterates) -> Guarantee:
    """By the constraints as they were written, and not by the set that was read from them."""
    guarantee = Guarantee("Feasibility", "the most by which x misses a constraint ≤ 0")
    instance = run.instance.with_values({})
    violations = [
        max(np.max(own.violation, initial=0) for own in reports(instance, x, None)) for x in run.x
    ]

    def noise(k: int) -> float:
        slopes = abs(constraint_jacobian(instance, run.x[k], Tier("python"))).sum(axis=1).max()
        return float(_ULPS_IN_A_ROW * EPSILON * slopes * np.abs(run.x[k]).max())

    return guarantee.test(np.arange(len(run.x)), violations, 0.0, noise)


def along_arc(run: Iterates) -> list[Guarantee]:
    """For the searches of method gradient."""
    k, share = run.iterations, float(run.settings.get("c1", 0.0))
    moves = run.x[k] - run.x[k - 1]
    slopes = row_dots(run.gradients[k - 1], moves)
    armijo = Guarantee(
        "Armijo's condition", f"f(x⁺) − f(x) ≤ c₁∇f(x)ᵀ(x⁺ − x), with c₁ = {number(share)}"
    )
    falls = armijo if share else Guarantee("Decrease", "f(x⁺) − f(x) ≤ 0")
    obtuse = Guarantee("Projection inequality", "∇f(x)ᵀ(x⁺ − x) ≤ −‖x⁺ − x‖²/t")
    return [
        falls.test(k, run.f[k] - run.f[k - 1], share * slopes, run.f_noise),
        obtuse.test(k, slopes, -squares(moves) / run.t[k], run.f_noise),
    ]


def convex_rates(run: Iterates) -> list[Guarantee]:
    """Lemma 2.3 of Beck and Teboulle (2009), and the rate that follows from it."""
    is_fista = run.result.method == "fista"
    one_step = Guarantee(
        "Proximal step inequality",
        "f(x⁺) − f* ≤ (‖y − x*‖² − ‖x⁺ − x*‖²)/2t, where the step starts at y",
    )
    rate = Guarantee("Convex rate", "f(xₖ) − f* ≤ ‖x₀ − x*‖²/(2Σt)")
    if is_fista:
        rate = Guarantee("FISTA's bound", accelerated.RATE)
    optimum, why_not = minimiser(run)
    if optimum is None or (why_not := why_not_short(run)):
        return [one_step.because(why_not), rate.because(why_not)]
    k, gaps, distances = run.iterations, run.f - optimum.fun, squares(run.x - optimum.x)
    bases = run.trace["base"] if is_fista else run.x
    one_step = one_step.test(
        k,
        gaps[k],
        (squares(bases[k - 1] - optimum.x) - distances[k]) / (2 * run.t[k]),
        lambda j: 2 * run.f_noise(j) + distance_noise(run, optimum, j) / run.t[j],
    )
    if is_fista:
        k = accelerated.as_fista_published(run)
        most = accelerated.largest_gaps(run, optimum, k)
    else:
        most = distances[0] / (2 * np.cumsum(run.t[k]))
    return [one_step, rate.test(k, gaps[k], most, run.f_noise)]
