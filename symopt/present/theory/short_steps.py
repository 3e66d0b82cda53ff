"""What steps of 1/L along −∇f guarantee."""

import numpy as np

from symopt.model.binding import Array
from symopt.present.theory.guarantee import Guarantee
from symopt.present.theory.iterates import UNBOUNDED, Iterates, squares
from symopt.solvers.core.given_steps import PROXIMAL_RULES
from symopt.wording import number

DESCENT_LEMMA = "Descent lemma"

_MOST_VARIABLES_FOR_HESSIAN = 300
# A step that was typed as 1/L may exceed it in its last digits.
_STEP_SLACK = 1e-9
_ONLY_STEEPEST = "It is a guarantee for the direction −∇f, as of method gradient."


def guarantees(run: Iterates) -> list[Guarantee]:
    lemma = Guarantee(DESCENT_LEMMA, f"f(x⁺) − f(x) ≤ −‖{_measure(run)}‖²/2L")
    if not _is_steepest(run):
        return [lemma.because(f"{_ONLY_STEEPEST} A line search would give others.")]
    if why_not := why_not_short(run):
        return [lemma.because(why_not)]
    k = run.iterations
    t = run.t[k]
    constant = float(run.settings.get("L") or 1 / t.min(initial=np.inf))
    falls = _gradient_squares(run) * t / 2
    found = [
        lemma.test(k, run.f[k] - run.f[k - 1], -falls, run.f_noise),
        least_gradient(run, constant),
    ]
    if _measure(run) == "G":
        run.remarks.append("G = (x − x⁺)/t is what the bounds or the prox leave of ∇f.")
    if run.result.step == "lipschitz" and run.result.method == "gradient":
        found.insert(0, _is_lipschitz_constant(run, constant))
    return found


def least_gradient(run: Iterates, constant: float) -> Guarantee:
    """`constant` is the largest L that a step has used."""
    inequality = f"min ‖{_measure(run)}‖ over K steps ≤ √(2L(f₀ − f*)/K)"
    guarantee = Guarantee("Least gradient", inequality)
    if not _is_steepest(run):
        return guarantee.because(_ONLY_STEEPEST)
    if run.optimum is None:
        return guarantee.because(UNBOUNDED)
    k, gap = run.iterations, run.f[0] - run.optimum.fun
    least = np.sqrt(np.minimum.accumulate(_gradient_squares(run)))
    most = np.sqrt(2 * constant * gap / np.arange(1, len(k) + 1))
    if len(k) and least[-1] > 0 and (least <= most).all():
        guarantee = guarantee.because(
            f"With L = {number(constant, 6)} it promises ε = {least[-1]:.3g} within "
            f"2L(f₀ − f*)/ε² = {2 * constant * gap / least[-1] ** 2:.3g} steps; the run took "
            f"{int(np.argmin(least)) + 1:,}."
        )
    return guarantee.test(k, least, most, lambda _: np.sqrt(2 * constant * run.f_noise(1)))


def _is_steepest(run: Iterates) -> bool:
    return run.result.method in ("gradient", "proximal-gradient")


def _measure(run: Iterates) -> str:
    return "G" if run.instance.bounded or "direction" not in run.trace else "∇f"


def _gradient_squares(run: Iterates) -> Array:
    k = run.iterations
    if _measure(run) == "G":
        return squares((run.x[k] - run.x[k - 1]) / run.t[k, None])
    return squares(run.gradients[k - 1])


def why_not_short(run: Iterates) -> str:
    """Steps that were given count as 1/L where they are no longer than the derived bound allows."""
    if run.result.step in PROXIMAL_RULES:
        return ""
    longest = run.t[run.iterations].max(initial=0.0)
    constant, why_not = run.lipschitz
    if constant is not None and longest * constant > 1 + _STEP_SLACK:
        return (
            f"It needs steps of at most 1/L = {number(1 / constant, 6)}, and one was "
            f"{number(longest, 6)}."
        )
    return why_not


def _is_lipschitz_constant(run: Iterates, constant: float) -> Guarantee:
    """The premise. The Hessian at the start tests it even in a run that takes no step."""
    guarantee = Guarantee(
        "L is a Lipschitz constant of ∇f",
        "‖∇f(x⁺) − ∇f(x)‖/‖x⁺ − x‖ ≤ L, and ‖∇²f‖ ≤ L at the start",
    )
    distances = np.sqrt(squares(np.diff(run.x, axis=0, prepend=run.x[:1])))
    rises = np.sqrt(squares(np.diff(run.gradients, axis=0, prepend=run.gradients[:1])))
    ratios = rises / distances
    if run.instance.size <= _MOST_VARIABLES_FOR_HESSIAN:
        hessian = run.evaluator.hessian(run.x[0])
        ratios[0] = np.linalg.norm(hessian, 2) if np.isfinite(hessian).all() else np.nan
    known = np.flatnonzero(~np.isnan(ratios))

    def noise(k: int) -> float:
        return float(np.linalg.norm(run.gradient_noise(k)) / distances[k]) if k else 0.0

    return guarantee.test(known, ratios[known], constant, noise)
