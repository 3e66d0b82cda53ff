"""A primal-dual logarithmic barrier for the bounds."""

import numpy as np

from symopt.linalg.elementwise import add_at, clipped, highest, indices, larger, summed
from symopt.runtime import Indices, State, Vector, jitable


class Barrier(State):
    """One entry for each finite bound, whose slack is sign·(x − limit)."""

    variables: Indices
    signs: Vector
    limits: Vector
    rooms: Vector  # to the variable's other bound
    # The slack at which a bound stops pushing, so that it drives no idle variable to infinity.
    rests: Vector
    duals: Vector
    slacks: Vector


@jitable
def move_inside(barrier: Barrier, x: Vector, sizes: Vector, depth: float) -> None:
    variables, signs, limits = barrier.variables, barrier.signs, barrier.limits
    for b in range(len(variables)):
        i = variables[b]
        least = depth * min(barrier.rooms[b], 1e2 * sizes[i])
        if signs[b] * (x[i] - limits[b]) < least:
            x[i] = limits[b] + signs[b] * least
        barrier.rests[b] = max(abs(x[i] - limits[b]), 1e2 * sizes[i])


@jitable
def barrier_value(barrier: Barrier, x: Vector, mu: float) -> float:
    """Also keeps the slacks at x."""
    slacks = barrier.slacks
    total = 0.0
    for b in indices(len(slacks)):
        slacks[b] = barrier.signs[b] * (x[barrier.variables[b]] - barrier.limits[b])
        share = slacks[b] / barrier.rests[b]
        total += summed(share - np.log(share))
    return mu * total


@jitable
def centre_duals(barrier: Barrier, mu: float) -> None:
    for b in indices(len(barrier.duals)):
        barrier.duals[b] = mu / barrier.slacks[b]


@jitable
def add_derivatives(barrier: Barrier, mu: float, gradient: Vector, diagonal: Vector) -> None:
    slacks, duals = barrier.slacks, barrier.duals
    for b in indices(len(slacks)):
        duals[b] = clipped(duals[b], 1e-4 * mu / slacks[b], 1e10 * mu / slacks[b])
        slope = mu / barrier.rests[b] - mu / slacks[b]
        add_at(gradient, barrier.variables[b], barrier.signs[b] * slope)
        add_at(diagonal, barrier.variables[b], duals[b] / slacks[b])


@jitable
def follow_direction(barrier: Barrier, mu: float, direction: Vector) -> float:
    """Take Newton's duals. Gives the longest step, up to 1, that keeps a part of every slack."""
    slacks, duals = barrier.slacks, barrier.duals
    loss = 0.0
    for b in indices(len(slacks)):
        growth = barrier.signs[b] * direction[barrier.variables[b]] / slacks[b]
        duals[b] = larger(mu / slacks[b] - duals[b] * growth, 1e-3 * duals[b])
        loss = highest(loss, -growth)
    return 0.9995 / max(loss, 0.9995)


@jitable
def add_normals(barrier: Barrier, mu: float, subgradient: Vector) -> float:
    """Add the bounds' normals, weighted by the duals. Gives the gap that they add."""
    gap = 0.0
    for b in indices(len(barrier.duals)):
        push = larger(barrier.duals[b] - mu / barrier.rests[b], 0.0)
        add_at(subgradient, barrier.variables[b], -barrier.signs[b] * push)
        gap += summed(push * barrier.slacks[b])
    return gap
