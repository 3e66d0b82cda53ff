"""The set-up of `interior`, `sqp` and `auto` for a problem with constraints."""

import numpy as np

from symopt.codegen.instance import Instance
from symopt.runtime import Routine, Vector
from symopt.solvers.constrained.handover import Handover, hand_over
from symopt.solvers.constrained.parts import Parts
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan
from symopt.solvers.core.run import NO_LIMIT

_MOST_ITERATIONS = 3000  # Ipopt's
# With more unknowns than this, changing one limit at a time takes too long to be a fallback.
_MOST_FOR_SQP = 1000
# The iterations after which the first method hands over: from a cold start, and from a warm one.
_PATIENCE, _WARM_PATIENCE = 500, 30


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    parts = Parts(options, instance)
    if options.method != "auto":
        method = parts.sqp(is_patient=True) if options.method == "sqp" else parts.interior()
        return parts.plan(method, options.method, max_iter=_MOST_ITERATIONS)
    is_small = parts.count <= _MOST_FOR_SQP
    if options.is_warm:
        names, patience = ("sqp", "interior"), _WARM_PATIENCE
        first, second = parts.sqp(is_patient=is_small), parts.interior()
        why = "There are constraints, and an earlier result tells which of them may hold."
    else:
        names = ("interior", "sqp" if is_small else "interior")
        patience = _PATIENCE if is_small else NO_LIMIT
        first = parts.interior()
        second = parts.sqp(is_patient=True) if is_small else first
        why = "There are constraints, and nothing tells which of them will hold."
    state = Handover(
        run=parts.run,
        repeats=second is first,
        first=first,
        second=second,
        patience=patience,
        start=np.zeros(instance.size),
    )
    return parts.plan(Routine(hand_over, state), *names, why=why, max_iter=_MOST_ITERATIONS)
