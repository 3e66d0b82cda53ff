"""Sampled estimates of Lipschitz constants, for where none is proved. They are not bounds."""

from itertools import combinations

import numpy as np

from symopt.analysis.enclosure.sampling import affordable
from symopt.codegen.instance import Instance
from symopt.model.binding import Array
from symopt.runtime import evaluate

_WORK, _MOST_POINTS = 100_000, 30


def sampled_constants(instance: Instance, centre: Array) -> tuple[float | None, float | None]:
    """For f and for its gradient, from points within 1 of the centre in each coordinate."""
    random, kernel = np.random.default_rng(0), instance.kernel("gradient")
    samples = []
    for _ in range(min(max(affordable(instance, instance.model.root, _WORK), 3), _MOST_POINTS)):
        x = np.clip(centre + random.uniform(-1, 1, instance.size), instance.lower, instance.upper)
        gradient = np.empty(instance.size)
        value = evaluate(kernel, x, x, gradient)
        if np.isfinite(value) and np.isfinite(gradient).all():
            samples.append((x, gradient))
    quotients = [
        np.linalg.norm(g - h) / np.linalg.norm(x - y)
        for (x, g), (y, h) in combinations(samples, 2)
        if (x != y).any()
    ]
    if not quotients:
        return None, None
    return float(max(np.linalg.norm(g) for _, g in samples)), float(max(quotients))
