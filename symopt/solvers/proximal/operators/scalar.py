"""The prox of any convex terms of one variable each, by a safeguarded search in all at once."""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.vectors import copy
from symopt.runtime import Indices, Kernel, State, Vector, evaluate, jitable
from symopt.solvers.proximal.operators.separable import Hinges, separable_prox


class ScalarTerms(State):
    variables: Indices
    gradient_kernel: Kernel
    trial: Vector
    slopes: Vector
    # For each of `variables`: a bracket, and the residual at its ends (NaN where not known).
    lows: Vector
    highs: Vector
    at_lows: Vector
    at_highs: Vector


@jitable
def solve_scalars(
    terms: ScalarTerms, hinges: Hinges, v: Vector, t: float, inside: Vector, x: Vector
) -> None:
    """Find the root of y − prox(v − t·h′(y)), which rises with y. h is defined at `inside`."""
    trial, variables = terms.trial, terms.variables
    copy(inside, trial)
    for k in range(len(variables)):
        terms.lows[k], terms.highs[k] = hinges.lower[variables[k]], hinges.upper[variables[k]]
        terms.at_lows[k] = terms.at_highs[k] = np.nan
    for turn in range(400):
        evaluate(terms.gradient_kernel, trial, trial, terms.slopes)
        unsettled = False
        for k in range(len(variables)):
            i = variables[k]
            if turn == 0 or terms.lows[k] < terms.highs[k]:
                target = v[i] - t * terms.slopes[i]
                image = separable_prox(hinges, i, target, t, 0.0) if target == target else np.nan
                x[i] = trial[i] = _narrow(terms, k, trial[i], image, inside[i], turn)
                unsettled |= terms.lows[k] < terms.highs[k]
        if not unsettled:
            break


@jitable
def _narrow(terms: ScalarTerms, k: int, y: float, image: float, inside: float, turn: int) -> float:
    """The root lies between y and its image. Gives the next trial, or closes the bracket."""
    if image > y or (image != image and y < inside):
        terms.lows[k], terms.at_lows[k] = y, y - image
    elif image != y:
        terms.highs[k], terms.at_highs[k] = y, y - image
    low, high, at_low, at_high = terms.lows[k], terms.highs[k], terms.at_lows[k], terms.at_highs[k]
    if image == y or high - low <= 2.0 * EPSILON * min(abs(low), abs(high)) + 1e-300:
        terms.lows[k] = terms.highs[k]
        return 0.0 if low <= 0.0 <= high and image != y else y
    if low < 0.0 < high and turn > 0:
        return 0.0
    if low <= image <= high and np.isnan(at_high if image > y else at_low):
        return min(max(image, y - 1e3 * (abs(y) + 1.0)), y + 1e3 * (abs(y) + 1.0))
    secant = low + (high - low) * at_low / (at_low - at_high)
    if turn % 2 == 0 and low < secant < high:
        return secant
    # Halving the exponent soon reaches a kink at 0.
    near, far = max(min(abs(low), abs(high)), 1e-301), max(abs(low), abs(high))
    if far > 1e3 * near and far < np.inf:
        return np.copysign(np.sqrt(near) * np.sqrt(far), low + high)
    return 0.5 * (low + high)
