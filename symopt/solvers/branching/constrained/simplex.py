"""The dual simplex method for a small dense programme. Nothing that is proved rests on it."""

import numpy as np

from symopt.linalg.vectors import add_scaled, copy_scaled, dot, fill
from symopt.runtime import Indices, Matrix, State, Vector, jitable

# The rows have length 1 and the unknowns lie from -1 to 1, so these need no scale.
_LEAST_MISS, _LEAST_PIVOT = 1e-11, 1e-10
_PIVOTS_PER_UNKNOWN = 10


class Programme(State):
    """Minimise goal·x where lower <= normals @ x <= upper. The first normals are the axes."""

    goal: Vector
    normals: Matrix
    lower: Vector
    upper: Vector
    x: Vector
    weights: Vector  # with which the normals cancel the goal, or each other if no x is feasible

    # For each limit that is held: its row, 1 if it is the lower or else -1, and its multiplier.
    held: Indices
    signs: Vector
    prices: Vector
    edges: Matrix  # each leaves one of them, and keeps the rest
    rates: Vector


def minimise(state: Programme) -> int:
    """0 if no x is feasible."""
    size, x = len(state.x), state.x
    for i in range(size):
        sign = 1.0 if state.goal[i] >= 0.0 else -1.0
        state.held[i], state.signs[i], state.prices[i] = i, sign, abs(state.goal[i])
        x[i] = state.lower[i] if sign > 0.0 else state.upper[i]
        fill(state.edges[i], 0.0)
        state.edges[i, i] = sign
    fill(state.weights, 0.0)
    is_feasible = True
    for _ in range(_PIVOTS_PER_UNKNOWN * size):
        row, sign, miss = _most_missed(state)
        if row < 0:
            break
        place = _place_to_release(state, row, sign)
        if place < 0:
            state.weights[row], is_feasible = -sign, False
            copy_scaled(-1.0, state.rates, state.prices)
            break
        _exchange(state, place, miss)
        state.held[place], state.signs[place] = row, sign
    for i in range(size):
        state.weights[state.held[i]] -= state.signs[i] * max(state.prices[i], 0.0)
    return int(is_feasible)


@jitable
def _most_missed(state: Programme) -> tuple[int, float, float]:
    row, sign, miss = -1, 0.0, _LEAST_MISS
    for k in range(len(state.lower)):
        value = dot(state.normals[k], state.x)
        if state.lower[k] - value > miss:
            row, sign, miss = k, 1.0, state.lower[k] - value
        if value - state.upper[k] > miss:
            row, sign, miss = k, -1.0, value - state.upper[k]
    return row, sign, miss


@jitable
def _place_to_release(state: Programme, row: int, sign: float) -> int:
    """That whose multiplier vanishes first as the row's grows; of equals, the firmest pivot."""
    place, least, firmest = -1, np.inf, 0.0
    for i in range(len(state.x)):
        rate = state.rates[i] = sign * dot(state.normals[row], state.edges[i])
        if rate > _LEAST_PIVOT:
            ratio = max(state.prices[i], 0.0) / rate
            if ratio < least or (ratio == least and rate > firmest):
                place, least, firmest = i, ratio, rate
    return place


@jitable
def _exchange(state: Programme, place: int, miss: float) -> None:
    edge, rates = state.edges[place], state.rates
    price = max(state.prices[place], 0.0) / rates[place]
    copy_scaled(1.0 / rates[place], edge, edge)
    add_scaled(miss, edge, state.x)
    add_scaled(-price, rates, state.prices)
    state.prices[place] = price
    for i in range(len(rates)):
        if i != place:
            add_scaled(-rates[i], edge, state.edges[i])
