"""What a line search guarantees: its own conditions, a least step, and Zoutendijk's bound."""

from collections.abc import Callable
from typing import Any

import numpy as np

from symopt.present.theory import short_steps
from symopt.present.theory.guarantee import Guarantee
from symopt.present.theory.iterates import UNBOUNDED, Iterates, row_dots, squares
from symopt.wording import counted, number

# A search that compares values of f finds a zero of the slope to only about half the digits.
_EXACT_SHARE = 1e-6


class _Steps:
    """The accepted steps. Slopes are worked out here from the gradients and the directions."""

    def __init__(self, run: Iterates) -> None:
        self.run = run
        self.k = k = run.iterations
        self.t, self.d = run.t[k], run.trace["direction"][k]
        before, after = run.gradients[k - 1], run.gradients[k]
        self.slope, self.new_slope = row_dots(before, self.d), row_dots(after, self.d)
        self.change = run.f[k] - run.f[k - 1]
        x, instance = run.x[k], run.instance
        on_bound = ((x <= instance.lower) | (x >= instance.upper)) & (self.d != 0)
        self.free = ~on_bound.any(axis=1)
        projected = row_dots(before, x - run.x[k - 1])
        self.linear = np.where(self.free, self.t * self.slope, projected)
        if not self.free.all():
            run.remarks.append(
                f"A bound cut {counted(int((~self.free).sum()), 'step')} short. There ts stands "
                "for ∇f(x)ᵀ(x⁺ − x), and no condition against short steps is tested."
            )

    def falls_by(self, guarantee: Guarantee, share: float) -> Guarantee:
        return guarantee.test(self.k, self.change, share * self.linear, self.run.f_noise)

    def where_free(
        self, guarantee: Guarantee, left: Any, right: Any, noise: Callable[[int], float]
    ) -> Guarantee:
        return guarantee.test(self.k[self.free], left[self.free], right[self.free], noise)

    def slope_noise(self, k: int) -> float:
        """A search also compares values of f, so it cannot go after a fall that round-off hides."""
        run, i = self.run, np.searchsorted(self.k, k)
        t, old, new = self.t[i], self.slope[i], self.new_slope[i]
        fall_left = t * new**2 / (2 * abs(new - old))
        if min(abs(t * old), fall_left) <= run.f_noise(k):
            return float(abs(new))
        return float(run.gradient_noise(k) @ np.abs(self.d[i]))

    def option(self, name: str) -> float:
        return float(self.run.settings[name])

    def with_options(self, inequality: str, *names: str) -> str:
        shown = {"c1": "c₁", "c2": "c₂", "rho": "ρ", "t0": "t₀", "c": "c"}
        values = ", ".join(f"{shown[name]} = {number(self.option(name))}" for name in names)
        return f"{inequality}, with {values}"


def _sufficient_decrease(steps: _Steps) -> Guarantee:
    inequality = steps.with_options("f(x⁺) − f(x) ≤ c₁ts", "c1")
    return steps.falls_by(Guarantee("Armijo's condition", inequality), steps.option("c1"))


def _least_step(steps: _Steps) -> Guarantee:
    inequality = steps.with_options("min(t₀, 2ρ(1 − c₁)|s|/(L‖d‖²)) ≤ t", "t0", "rho")
    guarantee = Guarantee("Armijo's least step", inequality)
    constant, why_not = steps.run.lipschitz
    if constant is None:
        return guarantee.because(why_not)
    first, rho, c1 = map(steps.option, ("t0", "rho", "c1"))
    least = np.minimum(first, 2 * rho * (1 - c1) * -steps.slope / (constant * squares(steps.d)))
    # A longer trial step than the one taken may have run into a bound.
    run = steps.run
    tried = run.x[steps.k - 1] + np.minimum(first, steps.t / rho)[:, None] * steps.d
    chosen = run.is_inside(tried) & steps.free
    promised_falls = dict(zip(steps.k, -least * steps.slope, strict=True))

    def noise(k: int) -> float:
        """A step may be refused for round-off alone, where that hides the fall that it promises."""
        return first if promised_falls[k] <= run.f_noise(k) else 0.0

    return guarantee.test(steps.k[chosen], least[chosen], steps.t[chosen], noise)


def _curvature(steps: _Steps) -> Guarantee:
    guarantee = Guarantee("Wolfe's curvature condition", steps.with_options("c₂s ≤ ∇f(x⁺)ᵀd", "c2"))
    least = steps.option("c2") * steps.slope
    return steps.where_free(guarantee, least, steps.new_slope, steps.slope_noise)


def _strong_curvature(steps: _Steps) -> Guarantee:
    inequality = steps.with_options("|∇f(x⁺)ᵀd| ≤ c₂|s|", "c2")
    guarantee = Guarantee("Wolfe's strong curvature condition", inequality)
    most = -steps.option("c2") * steps.slope
    return steps.where_free(guarantee, np.abs(steps.new_slope), most, steps.slope_noise)


def _zoutendijk(steps: _Steps) -> Guarantee:
    guarantee = Guarantee("Zoutendijk's bound", "Σ cos²θ ‖∇f‖² ≤ L(f₀ − f*)/(c₁(1 − c₂))")
    run = steps.run
    constant, why_not = run.lipschitz
    if constant is None:
        return guarantee.because(why_not)
    if run.optimum is None:
        return guarantee.because(UNBOUNDED)
    factor = constant / (steps.option("c1") * (1 - steps.option("c2")))
    total = (steps.slope**2 / squares(steps.d))[steps.free].sum()
    most = factor * (run.f[0] - run.optimum.fun)
    return guarantee.test(steps.k[-1:], total, most, lambda k: factor * run.f_noise(1))


def _goldstein_upper(steps: _Steps) -> Guarantee:
    inequality = steps.with_options("f(x⁺) − f(x) ≤ cts", "c")
    return steps.falls_by(Guarantee("Goldstein's upper line", inequality), steps.option("c"))


def _goldstein_lower(steps: _Steps) -> Guarantee:
    guarantee = Guarantee("Goldstein's lower line", "(1 − c)ts ≤ f(x⁺) − f(x)")
    least = (1 - steps.option("c")) * steps.linear
    return steps.where_free(guarantee, least, steps.change, steps.run.f_noise)


def _decrease(steps: _Steps) -> Guarantee:
    return steps.falls_by(Guarantee("Decrease", "f(x⁺) − f(x) ≤ 0"), 0.0)


def _stationary_on_line(steps: _Steps) -> Guarantee:
    guarantee = Guarantee("A minimiser along the line", f"|∇f(x⁺)ᵀd| ≤ {_EXACT_SHARE:g}|s|")
    if not steps.run.instance.model.smooth:
        return guarantee.because("f has kinks, where a minimiser need not have the slope 0.")
    most = -_EXACT_SHARE * steps.slope
    return steps.where_free(guarantee, np.abs(steps.new_slope), most, steps.slope_noise)


def _adaptive(steps: _Steps) -> Guarantee:
    inequality = "f(x⁺) − f(x) ≤ s/2L, with each step's own L = 1/t (for d = −∇f, s = −‖∇f‖²)"
    return steps.falls_by(Guarantee(short_steps.DESCENT_LEMMA, inequality), 0.5)


def _adaptive_rate(steps: _Steps) -> Guarantee:
    return short_steps.least_gradient(steps.run, 1 / steps.t.min(initial=np.inf))


RULES = {
    "armijo": (_sufficient_decrease, _least_step),
    "wolfe": (_sufficient_decrease, _curvature, _zoutendijk),
    "strong-wolfe": (_sufficient_decrease, _strong_curvature, _zoutendijk),
    "goldstein": (_goldstein_upper, _goldstein_lower),
    "exact": (_decrease, _stationary_on_line),
    "decrease": (_decrease,),
    "adaptive": (_adaptive, _adaptive_rate),
}


def guarantees(run: Iterates) -> list[Guarantee]:
    steps = _Steps(run)
    return [test(steps) for test in RULES[str(run.result.step)]]
