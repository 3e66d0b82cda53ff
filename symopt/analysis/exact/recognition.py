"""The short closed form that a number may have."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import mpmath
import sympy

# A decimal of so few digits was typed; a constant that was worked out has more.
_TYPED_DIGITS = 12
# A float that was worked out from a few constants is right to about this many digits.
_FLOAT_DIGITS = 15
_SPARE_DIGITS = 5  # a match by chance has one in ten to this power
_LARGEST_COEFFICIENT = 10**12
_HIGHEST_DEGREE = 6
_LARGEST_LOGARITHM = 30  # beyond it, exp leaves the range of the coefficients


def as_typed(number: float) -> Any:
    """What a float in a formula stands for, or None. So 0.1 is 1/10, and 3.141592653589793 is π."""
    decimal = Decimal(repr(float(number))).normalize()
    if not decimal.is_finite():
        return None
    is_whole = number % 1 == 0 and abs(number) < 2**53
    if is_whole or len(decimal.as_tuple().digits) <= _TYPED_DIGITS:
        return sympy.Rational(*decimal.as_integer_ratio())
    return recognise(mpmath.mpf(number), _FLOAT_DIGITS, relative=True)


def recognise(number: Any, digits: int, relative: bool = False) -> Any:
    """A form that agrees to `digits` digits, or None. Unless `relative`, a tiny number is 0."""
    error = mpmath.mpf(10) ** -digits * (abs(number) if relative else max(abs(number), 1))
    if abs(number) <= error:
        return sympy.S.Zero
    for form in _candidates(number, digits):
        value = form.evalf(digits + 10)
        if value.is_Float and abs(value - number) <= error:
            return form
    return None


def _candidates(number: Any, digits: int) -> Iterator[Any]:
    views: list[tuple[Any, Any]] = [(number, lambda u: u), (number / mpmath.pi, sympy.pi.__mul__)]
    if abs(number) < _LARGEST_LOGARITHM:
        views.append((mpmath.exp(number), sympy.log))
    views.append((mpmath.log(abs(number)), lambda u: int(mpmath.sign(number)) * sympy.exp(u)))
    turns = int(mpmath.nint(number / mpmath.pi))
    views.append((mpmath.tan(number), lambda u: sympy.atan(u) + turns * sympy.pi))
    for degree in range(1, _HIGHEST_DEGREE + 1):
        for image, back in views if degree <= 2 else views[:1]:
            yield from map(back, _roots_near(image, degree, digits))


def _roots_near(number: Any, degree: int, digits: int) -> list[Any]:
    """Of a polynomial with small whole coefficients that the number satisfies."""
    largest = min(int(10 ** ((digits - _SPARE_DIGITS) / (degree + 1))), _LARGEST_COEFFICIENT)
    if not 1 / largest <= abs(number) <= largest:
        return []
    tolerance = mpmath.mpf(10) ** (1 - digits) * max(abs(number), 1) ** degree
    powers = [number**k for k in range(degree, -1, -1)]
    relation = mpmath.pslq(powers, tol=tolerance, maxcoeff=largest, maxsteps=1000 * degree)
    if relation is None or not relation[0]:
        return []
    # The general formula for quartics fills a page.
    return [*sympy.roots(sympy.Poly(relation, sympy.Dummy()), quartics=False)]
