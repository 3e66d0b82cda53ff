"""Likelihoods that have no maximum, but rise for ever as some parameters grow."""

import numpy as np

from symopt.fitting.layout import Layout
from symopt.fitting.objective import SHORT_RUN, objective_of
from symopt.fitting.profile import Slice, Tracer
from symopt.model.binding import Array

# What is left to gain of the log-likelihood, after a short run towards infinity.
_LEVEL = 1e-5
# A parameter that has run off has left all but this share of its value behind.
_BACK = 1e-3
# Short of it, the loss rises by this many times what its curvature there would have it rise.
_STEEPER = 10
_MOST_TRIED = 6  # each costs two solves


def runs_off(layout: Layout, block: Array, x: Array, errors: Array, suspects: list[int]) -> bool:
    """Whether the likelihood is level beyond one of the suspects, but falls steeply short of it."""
    with objective_of(layout, block) as objective:
        for k in sorted(suspects, key=lambda k: -abs(x[k]))[:_MOST_TRIED]:
            best = Slice(x[k], objective.evaluator.value(x), x)
            tracer = Tracer(objective, k, best, SHORT_RUN)
            # Separated classes stay so if all their parameters are scaled alike.
            origin = Slice(0.0, np.inf, np.where(np.isin(range(len(x)), suspects), 0.0, x))
            factors = 2, min(_BACK, 1 / abs(x[k]))
            beyond, short = (tracer.at(x[k] * factor, best, origin) for factor in factors)
            parabola = (x[k] / errors[k]) ** 2 / 2
            is_level = beyond.value == beyond.point[k] and abs(beyond.loss - best.loss) <= _LEVEL
            if is_level and short.loss - best.loss > _STEEPER * parabola + _LEVEL:
                return True
    return False
