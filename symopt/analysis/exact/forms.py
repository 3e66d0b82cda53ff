"""From a numerical solution to a confirmed closed form."""

import cmath
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import mpmath
import sympy

from symopt.analysis.exact.conditions import Conditions, InexactError, power
from symopt.analysis.exact.recognition import recognise
from symopt.codegen.instance import Instance
from symopt.model.binding import Array

MOST_VARIABLES = 100

_DIGITS, _WORKING_DIGITS = 60, 200
_MOST_STEPS = 150  # at a degenerate minimum Newton's method is only linear
_NEARNESS = (1e-6, 1e-12)  # to a bound or a kink; an interior method ends further off than others
# How far the form may lie from the numerical point, which at a flat minimum has few digits.
_SAME_POINT = 1e-3
_SAME_VALUE = 1e-12
_COARSE_DIGITS = 9
_LONGEST = 200  # characters, beyond which a form tells less than its decimals
# How sympy and mpmath say that they cannot do something.
_GIVING_UP = (
    *(InexactError, ArithmeticError, NotImplementedError, RecursionError, NameError),
    *(TypeError, ValueError, sympy.polys.polyerrors.BasePolynomialError),
)

Point = dict[Any, Any]


def exact_solution(instance: Instance, x: Array) -> tuple[list[Any], Any] | None:
    """The elements of x and the value of what was minimised, or None. It may take any time."""
    with mpmath.workdps(_WORKING_DIGITS):
        for conditions, point in _candidates(instance, x):
            with suppress(*_GIVING_UP):
                if _is_confirmed(conditions, point, x):
                    value = _substituted(conditions.objective, point)
                    forms = [point[symbol] for symbol in conditions.variables]
                    return forms, min(sympy.expand(value), sympy.simplify(value), key=_length)
    return None


def _candidates(instance: Instance, x: Array) -> Iterator[tuple[Conditions, Point]]:
    """The cheapest first: recognising digits, and only then solving the equations."""
    refined: list[tuple[Conditions, Point]] = []
    for nearness in _NEARNESS:
        with suppress(*_GIVING_UP):
            conditions = Conditions(instance, x, nearness)
            if any(conditions.equations == other.equations for other, _ in refined):
                continue
            near, digits = _refine(conditions, x)
            refined.append((conditions, near))
            # On a continuum of minima only the digits that the solver chose can be plain.
            for trusted in (digits, _COARSE_DIGITS):
                if point := _recognised(near, trusted):
                    yield conditions, point
    for conditions, near in refined:
        with suppress(*_GIVING_UP):
            for point in sympy.solve(conditions.equations, [*near], dict=True, check=False):
                is_whole = point.keys() == near.keys() and all(u.is_number for u in point.values())
                if is_whole and all(_agree(point[s], near[s]) for s in conditions.variables):
                    yield conditions, point


def _agree(form: Any, number: Any) -> bool:
    return cmath.isclose(form, number, rel_tol=10.0**-_COARSE_DIGITS, abs_tol=10.0**-_DIGITS)


def _recognised(near: Point, digits: int) -> Point | None:
    point = {}
    for symbol, number in near.items():
        point[symbol] = recognise(number, digits)
        if point[symbol] is None:
            return None
    return point


def _refine(conditions: Conditions, x: Array) -> tuple[Point, int]:
    """Newton's method in many digits, damped for a singular system. Also gives the digits right."""
    symbols, count = [*conditions.variables, *conditions.multipliers], len(x)
    system = sympy.Matrix(conditions.equations)
    evaluate = sympy.lambdify(symbols, [system, system.jacobian(symbols)], "mpmath")
    z = mpmath.matrix([*x, *[0] * len(conditions.multipliers)])
    damping = mpmath.mpf(10) ** (50 - _WORKING_DIGITS) * mpmath.eye(len(symbols))
    for turn in range(_MOST_STEPS):
        residual, jacobian = evaluate(*z)
        if turn == 0:
            jacobian[:, :count] = 0  # the multipliers are found first
        normal = jacobian.T * jacobian
        step = mpmath.lu_solve(
            normal + damping * (mpmath.norm(normal, 1) or 1), jacobian.T * residual
        )
        z -= step
        error = mpmath.norm(step) / max(mpmath.norm(z), 1)
        if turn and error < mpmath.mpf(10) ** -(_DIGITS + 20):
            break
    # A slow convergence has some hundred steps of this size to go.
    digits = int(min(-mpmath.log10(error) - 3, _DIGITS))
    return dict(zip(symbols, map(mpmath.mpf, z), strict=True)), max(digits, _COARSE_DIGITS)


def _is_confirmed(conditions: Conditions, point: Point, x: Array) -> bool:
    for symbol, number in zip(conditions.variables, x, strict=True):
        form = point[symbol]
        if _length(form) > _LONGEST or form.has(sympy.I, sympy.Float):
            return False
        if not abs(complex(form) - number) <= _SAME_POINT * max(abs(number), 1):
            return False

    def at_point(expressions: list[Any]) -> Iterator[Any]:
        return (_substituted(expression, point) for expression in expressions)

    return (
        all(map(_is_zero, at_point(conditions.equations)))
        and all(u.is_nonnegative or _is_zero(u) for u in at_point(conditions.non_negative))
        and all(u.is_positive for u in at_point(conditions.positive))
        and _is_as_low(conditions, point, x)
    )


def _is_as_low(conditions: Conditions, point: Point, x: Array) -> bool:
    """So it is no saddle or maximum beside the minimum. x may have gained by a violation."""
    numbers = (sympy.Float(number, _WORKING_DIGITS) for number in x)
    found = point | dict(zip(conditions.variables, numbers, strict=True))
    exact, numerical = (
        _substituted(conditions.objective, p).evalf(_DIGITS) for p in (point, found)
    )
    gains = [abs(_substituted(term, found).evalf()) for term in conditions.penalties]
    share = _SAME_VALUE if conditions.multipliers else 10.0 ** (10 - _DIGITS)
    return bool(exact - numerical <= 2 * sum(gains) + share * max(abs(exact), 1))


def _is_zero(number: Any) -> bool:
    """By algebra alone. Digits only spare that effort where they show that it is not."""
    if number == 0:
        return True
    if not abs(number.evalf(_DIGITS)) < 10.0 ** (10 - _DIGITS):
        return False
    # exp(W(u)) = u/W(u), which sympy does not know.
    number = sympy.expand(number).replace(sympy.exp, _exp_of_lambert)
    if sympy.expand(number) == 0:
        return True
    with suppress(*_GIVING_UP):
        return bool(sympy.minimal_polynomial(number, polys=True).is_monomial)
    return bool(sympy.simplify(number) == 0)


def _exp_of_lambert(exponent: Any) -> Any:
    factor, rest = exponent.as_coeff_Mul()
    return (
        power(rest.args[0] / rest, factor) if rest.func is sympy.LambertW else sympy.exp(exponent)
    )


def _substituted(expression: Any, point: Point) -> Any:
    if not expression.args:
        return point.get(expression, expression)
    args = [_substituted(arg, point) for arg in expression.args]
    return power(*args) if expression.is_Pow else expression.func(*args)


def _length(form: Any) -> int:
    return len(str(form))
