"""What steps of 1/L along −∇f guarantee."""

import numpy as np

from symopt.model.binding import Array
from symopt.report.summary import number
from symopt.theory.guarantee import Guarantee
from symopt.theory.record import UNBOUNDED, Record, squares

DESCENT_LEMMA = "Descent lemma"

_MOST_VARIABLES_FOR_HESSIAN = 300
_ONLY_STEEPEST = "It is a guarantee for the direction −∇f, as of method gradient."


def guarantees(record: Record) -> list[Guarantee]:
    with np.errstate(all="ignore"):
        lemma = Guarantee(DESCENT_LEMMA, f"f(x⁺) − f(x) ≤ −‖{_measure(record)}‖²/2L")
        if not _is_steepest(record):
            return [lemma.because(f"{_ONLY_STEEPEST} A line search would give others.")]
        named = record.result.step in ("lipschitz", "adaptive", "backtracking")
        if why_not := "" if named else _why_not_short(record):
            return [lemma.because(why_not)]
        k = record.iterations
        t = record.t[k]
        constant = float(record.settings.get("L") or 1 / t.min(initial=np.inf))
        falls = _gradient_squares(record) * t / 2
        found = [
            lemma.test(k, record.f[k] - record.f[k - 1], -falls, record.f_doubt),
            least_gradient(record, constant),
        ]
        if _measure(record) == "G":
            record.remarks.append("G = (x − x⁺)/t is what the bounds or the prox leave of ∇f.")
        if record.result.step == "lipschitz" and record.result.method == "gradient":
            found.insert(0, _is_lipschitz_constant(record, constant))
        return found


def least_gradient(record: Record, constant: float) -> Guarantee:
    """`constant` is the largest L that a step has used."""
    inequality = f"min ‖{_measure(record)}‖ over K steps ≤ √(2L(f₀ − f*)/K)"
    guarantee = Guarantee("Least gradient", inequality)
    if not _is_steepest(record):
        return guarantee.because(_ONLY_STEEPEST)
    if record.optimum is None:
        return guarantee.because(UNBOUNDED)
    k, gap = record.iterations, record.f[0] - record.optimum.fun
    least = np.sqrt(np.minimum.accumulate(_gradient_squares(record)))
    most = np.sqrt(2 * constant * gap / np.arange(1, len(k) + 1))
    if len(k) and least[-1] > 0 and (least <= most).all():
        guarantee = guarantee.because(
            f"With L = {number(constant, 6)} it promises ε = {least[-1]:.3g} within "
            f"2L(f₀ − f*)/ε² = {2 * constant * gap / least[-1] ** 2:.3g} steps; the run took "
            f"{int(np.argmin(least)) + 1:,}."
        )
    return guarantee.test(k, least, most, lambda _: np.sqrt(2 * constant * record.f_doubt(1)))


def _is_steepest(record: Record) -> bool:
    return record.result.method in ("gradient", "proximal-gradient")


def _measure(record: Record) -> str:
    return "G" if record.instance.bounded or "direction" not in record.trace else "∇f"


def _gradient_squares(record: Record) -> Array:
    k = record.iterations
    if _measure(record) == "G":
        return squares((record.x[k] - record.x[k - 1]) / record.t[k, None])
    return squares(record.gradients[k - 1])


def _why_not_short(record: Record) -> str:
    """Steps that were given count as 1/L where they are no longer than the derived bound allows."""
    longest = record.t[record.iterations].max(initial=0.0)
    constant, why_not = record.lipschitz
    if constant is not None and longest * constant > 1 + 1e-9:
        return (
            f"It needs steps of at most 1/L = {number(1 / constant, 6)}, and one was "
            f"{number(longest, 6)}."
        )
    return why_not


def _is_lipschitz_constant(record: Record, constant: float) -> Guarantee:
    """The premise. The Hessian at the start tests it even in a run that takes no step."""
    guarantee = Guarantee(
        "L is a Lipschitz constant of ∇f",
        "‖∇f(x⁺) − ∇f(x)‖/‖x⁺ − x‖ ≤ L, and ‖∇²f‖ ≤ L at the start",
    )
    distances = np.sqrt(squares(np.diff(record.x, axis=0, prepend=record.x[:1])))
    rises = np.sqrt(squares(np.diff(record.gradients, axis=0, prepend=record.gradients[:1])))
    ratios = rises / distances
    if record.instance.size <= _MOST_VARIABLES_FOR_HESSIAN:
        hessian = record.problem.hessian(record.x[0])
        ratios[0] = np.linalg.norm(hessian, 2) if np.isfinite(hessian).all() else np.nan
    known = np.flatnonzero(~np.isnan(ratios))

    def doubt(k: int) -> float:
        return float(np.linalg.norm(record.gradient_doubt(k)) / distances[k]) if k else 0.0

    return guarantee.test(known, ratios[known], constant, doubt)
