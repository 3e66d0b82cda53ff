"""Likelihoods that have no maximum, but rise for ever as some parameters grow."""

import numpy as np

from symopt.fitting.layout import Layout
from symopt.fitting.objective import SHORT_RUN, objective_of
from symopt.fitting.profile import Slice, Tracer
from symopt.model.binding import Array

# On the way to infinity the curvature fades, so that the error outgrows the value by this much.
_FADED = 30.0
# What is left to gain of the log-likelihood, after a short run towards infinity.
_LEVEL = 1e-5
# A parameter that has run off has left all but this share of its value behind.
_BACK = 1e-3
_MOST_TRIED = 6


def _suspects(x: Array, errors: Array) -> list[int]:
    """The parameters that may be running off, the largest first."""
    pairs = enumerate(zip(x.tolist(), errors.tolist(), strict=True))
    found = [k for k, (value, error) in pairs if error > _FADED * abs(value) > 0]
    return sorted(found, key=lambda k: -abs(x[k]))


def running_off(layout: Layout, block: Array, x: Array, errors: Array) -> list[int]:
    """The suspects, if the likelihood is level beyond one, but falls steeply short of it."""
    found = _suspects(x, errors)
    with objective_of(layout, block) as objective:
        for k in found[:_MOST_TRIED]:
            best = Slice(x[k], objective.evaluator.value(x), x)
            tracer = Tracer(objective, k, best, SHORT_RUN)
            # Separated classes stay so if all their parameters are scaled alike.
            origin = Slice(0.0, np.inf, np.where(np.isin(range(len(x)), found), 0.0, x))
            factors = 2, min(_BACK, 1 / abs(x[k]))
            beyond, short = (tracer.at(x[k] * factor, best, origin) for factor in factors)
            parabola = (x[k] / errors[k]) ** 2 / 2
            is_level = beyond.value == beyond.point[k] and abs(beyond.loss - best.loss) <= _LEVEL
            if is_level and short.loss - best.loss > 10 * parabola + _LEVEL:
                return found
    return []
