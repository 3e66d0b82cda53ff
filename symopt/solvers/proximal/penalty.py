"""The prox of a whole penalty, bounds included."""

from symopt.runtime import Kernel, State, Vector, evaluate, jitable
from symopt.solvers.proximal.norms import Groups, shrink_groups
from symopt.solvers.proximal.scalar import ScalarTerms, solve_scalars
from symopt.solvers.proximal.separable import Hinges, separable_prox
from symopt.solvers.proximal.variation import Chain, flatten_chain


class Penalty(State):
    hinges: Hinges
    groups: Groups
    chain: Chain
    scalars: ScalarTerms
    # The weights and shifts of all parts, and the kernel that gets them from the data, if any.
    numbers: Vector
    numbers_kernel: Kernel

    inside: Vector  # a point at which the penalty is defined
    target: Vector
    t: float
    result: Vector


@jitable
def read_data(penalty: Penalty) -> None:
    if penalty.numbers_kernel.present:
        evaluate(penalty.numbers_kernel, penalty.inside, penalty.inside, penalty.numbers)


def prox(penalty: Penalty) -> int:
    """result = argmin ‖y − target‖²/2t + penalty(y). The target is used up."""
    hinges, v, t, x = penalty.hinges, penalty.target, penalty.t, penalty.result
    # A function that is the same for all variables keeps their order, so the two proxes compose.
    flatten_chain(penalty.chain, v, t)
    for i in range(len(x)):
        x[i] = separable_prox(hinges, i, v[i], t, 0.0)
    shrink_groups(penalty.groups, hinges, v, t, x)
    if penalty.scalars.gradient_kernel.present:
        solve_scalars(penalty.scalars, hinges, v, t, penalty.inside, x)
    return 0
