"""The directions of the lifted norms, whose components are tied to length*direction.

The ties are not convex. So off a tip, directions and multipliers follow from the rest, which leaves
the steps of the convex r + |u|²/r. At a tip the length is 0, and the direction is free.
"""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import add_at, anywhere, choose, indices
from symopt.linalg.vectors import copy, fill
from symopt.runtime import evaluate, jitable
from symopt.solvers.constrained.nlp import Nlp, move_to_trial

# A tie that holds to this share of its terms is left alone: a short length would magnify round-off.
_ROUND_OFF = 8.0 * EPSILON
# A direction may be this long, so that Newton's last steps are left as they are.
_LONGEST_DIRECTION = 1.1


def tie_directions(nlp: Nlp) -> int:
    """Make the ties hold at the trial point, which has just been evaluated."""
    trial, has_turned = nlp.trial, False
    for k in indices(len(nlp.lengths)):
        row, length = nlp.kept_rows[nlp.component_rows[k]], trial[nlp.lengths[k]]
        miss = nlp.out_values[row]
        turns = (length > 0.0) & (abs(miss) > _ROUND_OFF * nlp.out_magnitudes[row])
        add_at(trial, nlp.directions[k], choose(turns, miss / length, 0.0))
        has_turned |= anywhere(turns)
    if has_turned:
        _lengthen(nlp)
        nlp.trial_f = evaluate(nlp.first, trial, trial, nlp.first_out)
    return 0


@jitable
def _lengthen(nlp: Nlp) -> None:
    """A length far below its norm becomes the norm, which is lower and further from the bound."""
    trial, totals, orders = nlp.trial, nlp.kkt.work, nlp.orders
    fill(totals, 0.0)
    for k in indices(len(orders)):
        add_at(totals, nlp.lengths[k], abs(trial[nlp.directions[k]]) ** orders[k])
    for k in indices(len(orders)):
        size = totals[nlp.lengths[k]] ** (1.0 / orders[k])
        factor = choose((size > _LONGEST_DIRECTION) & (trial[nlp.lengths[k]] > 0.0), size, 1.0)
        trial[nlp.directions[k]] /= factor
        # A direction's column has room for its length, which all the components would write to.
        totals[nlp.directions[k]] = factor * trial[nlp.lengths[k]]
    for k in indices(len(orders)):
        trial[nlp.lengths[k]] = totals[nlp.directions[k]]


def tie_multipliers(nlp: Nlp) -> int:
    """Give the ties the multipliers that leave no price on the directions."""
    prices, y = nlp.kkt.work, nlp.y
    copy(nlp.gradient, prices[: nlp.size])
    for k in indices(len(nlp.jacobian)):
        add_at(prices, nlp.jacobian_columns[k], nlp.jacobian[k] * y[nlp.jacobian_rows[k]])
    for k in indices(len(nlp.lengths)):
        length = nlp.w[nlp.lengths[k]]
        change = choose(length > 0.0, prices[nlp.directions[k]] / length, 0.0)
        add_at(y, nlp.component_rows[k], change)
    return 0


def aim_directions(nlp: Nlp) -> int:
    """Turn each free direction to where the multipliers pull hardest. No value changes.

    The price of the length is then positive just if they lie in the norm's subdifferential.
    """
    w, y, totals, orders = nlp.w, nlp.y, nlp.kkt.work, nlp.orders
    fill(totals, 0.0)
    for k in indices(len(orders)):
        pull = abs(y[nlp.component_rows[k]]) ** (orders[k] / (orders[k] - 1.0))
        add_at(totals, nlp.lengths[k], pull)
    copy(w, nlp.trial)
    has_turned = False
    for k in indices(len(orders)):
        multiplier, total = y[nlp.component_rows[k]], totals[nlp.lengths[k]]
        size = abs(multiplier) ** (1.0 / (orders[k] - 1.0)) / total ** (1.0 / orders[k])
        turns = (w[nlp.lengths[k]] == 0.0) & (total > 0.0)
        column = nlp.directions[k]
        nlp.trial[column] = choose(turns, np.copysign(size, multiplier), w[column])
        has_turned |= anywhere(turns)
    if has_turned:
        move_to_trial(nlp)
    return 0
