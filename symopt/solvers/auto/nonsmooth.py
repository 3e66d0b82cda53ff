"""The methods for a formula with kinks or cases. Each takes over if the last stalls."""

from dataclasses import replace

from symopt.analysis.splitting.pieces import MINIMA, with_cases_as_maxima
from symopt.analysis.splitting.split import Split, find_split
from symopt.analysis.splitting.terms import NoSplitError
from symopt.codegen.instance import Instance
from symopt.model.structure import kinks
from symopt.runtime import DeferredRoutine, Routine, Vector
from symopt.solvers.auto.second_looks import with_second_looks
from symopt.solvers.core.fallback import Stage, chain
from symopt.solvers.core.given_steps import PROXIMAL_RULES
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan
from symopt.solvers.curvature.hessian import ALWAYS_DENSE
from symopt.solvers.nonsmooth.iteration import NonsmoothSetup

# Beyond these sizes, preparing a method that is seldom needed would cost more than the solve.
_MOST_VARIABLES_FOR_RESERVE = {"coordinate": 2000, "fista": 50_000}
_MOST_VARIABLES_FOR_MATRICES = 1000
# More iterations than these mean ill conditioning. Few variables make Newton's steps cheap sooner.
_COORDINATE_PATIENCE, _FISTA_PATIENCE, _SMALL_FISTA_PATIENCE = 60, 600, 300
# A smooth method that needs more iterations than this is likely to be creeping along a kink.
_PATIENCE, _NEWTON_PATIENCE = {"lm": 1000, "lbfgs": 1000}, 80
# BFGS does converge at kinks (Lewis and Overton, 2013), but in iterations that grow with the size.
_BFGS_PATIENCE, _BFGS_PATIENCE_PER_VARIABLE, _MOST_BFGS_PATIENCE = 200, 40, 20_000
# On images of fewer pixels, Newton's steps are about as quick as primal-dual ones. On larger ones
# they cost as much as some tens of thousands of those.
_LEAST_VARIABLES_FOR_PRIMAL_DUAL, _PRIMAL_DUAL_PATIENCE = 4000, 30_000


def plan_stages(options: Options, instance: Instance) -> Plan:
    return with_second_looks(_plan_first_look, options, instance)


def _plan_first_look(options: Options, instance: Instance) -> Plan:
    setup, split = NonsmoothSetup(options, instance), find_split(instance)
    stages, why = _for_split(setup, split) if isinstance(split, Split) else _for_kinks(setup)
    setup.run.method = chain(setup.run, stages)
    return Plan(setup.run, tuple(stage.name for stage in stages), why=why, max_iter=50_000)


def _for_split(setup: NonsmoothSetup, split: Split) -> tuple[list[Stage], str]:
    from symopt.solvers.proximal.coordinate.plan import make_coordinate

    penalty = ", ".join(split.kinds()) or "nothing"
    if method := make_coordinate(setup, split, is_patient=True):
        first, patience = Stage("coordinate", method), _COORDINATE_PATIENCE
        why = f"The objective is a loss of a matrix product plus a separable penalty ({penalty})."
    else:
        from symopt.solvers.proximal.gradient import make_fista

        first = Stage("fista", make_fista(setup, split))
        patience = _SMALL_FISTA_PATIENCE if setup.size <= ALWAYS_DENSE else _FISTA_PATIENCE
        why = f"The objective is a smooth part plus a part with a known prox ({penalty})."
    stages = [first]
    # Newton's steps do not mind the ill conditioning that slows those two down.
    if setup.size <= _MOST_VARIABLES_FOR_RESERVE[first.name] and (interior := _interior(setup)):
        stages = [first._replace(patience=patience), interior, first]
    # For a kink that the smooth part hides, as a 3-norm does at 0.
    if setup.size <= _MOST_VARIABLES_FOR_MATRICES:
        stages.append(_bundle(setup))
    return stages, why


def _for_saddle(setup: NonsmoothSetup) -> list[Stage]:
    """No stages, unless a duality gap can end the run."""
    from symopt.analysis.splitting.saddle import find_saddle, is_strongly_convex

    try:
        saddle = find_saddle(setup.instance)
    except NoSplitError:
        return []
    if not is_strongly_convex(setup.instance, saddle):
        return []
    from symopt.solvers.proximal.primal_dual.iteration import resume
    from symopt.solvers.proximal.primal_dual.plan import make_primal_dual

    first = make_primal_dual(setup, saddle)
    last = DeferredRoutine(
        lambda: stage.method if (stage := _interior(setup)) else Routine(resume, first.state)
    )
    return [Stage("primal-dual", first, _PRIMAL_DUAL_PATIENCE), Stage("interior", last)]


def _for_kinks(setup: NonsmoothSetup) -> tuple[list[Stage], str]:
    instance = setup.instance
    is_large = setup.size >= _LEAST_VARIABLES_FOR_PRIMAL_DUAL
    if is_large and setup.options.stop is None and (stages := _for_saddle(setup)):
        return (
            stages,
            "The objective is large: squares of the variables, plus kinks of affine forms.",
        )
    kinds = {node.op for node in kinks(with_cases_as_maxima(instance.model.root))}
    interior, last = _interior(setup), _bundle(setup)
    is_often_smooth = instance.residual_count() > 0 or "where" in kinds or kinds <= {*MINIMA}
    if interior and not is_often_smooth:
        why = "The objective is built from maxima and norms of smooth pieces, which are all known."
        return [interior, last], why
    from symopt.solvers.auto.smooth import choose_stages
    from symopt.solvers.smooth.setup import SmoothSetup

    smooth = SmoothSetup(setup.options, instance, setup.run, setup.runaway)
    stages = []
    why = "The objective has kinks, and too many variables or pieces for Newton's steps."
    if is_often_smooth:
        stages = [
            stage.within(_PATIENCE.get(stage.name, _NEWTON_PATIENCE))
            for stage in choose_stages(smooth)[0]
        ]
        why = (
            "The objective has kinks or cases but may be smooth at its minimum, so try that first."
        )
    if interior:
        stages.append(interior)
    if "where" in kinds or not interior:
        if setup.size <= _MOST_VARIABLES_FOR_MATRICES:
            from symopt.solvers.descent.directions.bfgs import DIRECTION
        else:
            from symopt.solvers.descent.directions.lbfgs import DIRECTION
        patience = _BFGS_PATIENCE + _BFGS_PATIENCE_PER_VARIABLE * setup.size
        stages.append(DIRECTION.stage(smooth, "wolfe", min(patience, _MOST_BFGS_PATIENCE)))
    return [*stages, last], why


def _interior(setup: NonsmoothSetup) -> Stage | None:
    from symopt.solvers.nonsmooth.interior.plan import make_interior

    method = make_interior(setup)
    return Stage("interior", method) if method else None


def _bundle(setup: NonsmoothSetup) -> Stage:
    from symopt.solvers.nonsmooth.bundle import make_bundle

    return Stage("bundle", make_bundle(setup))


def plan_for_step(options: Options, instance: Instance, start: Vector) -> Plan:
    if isinstance(options.step, str) and options.step in PROXIMAL_RULES:
        from symopt.solvers.proximal.gradient import plan

        options.method = "fista"
    else:
        from symopt.solvers.nonsmooth.subgradient import plan

        options.method = "subgradient"
    why = f"The objective has kinks, and {options.method} takes such a step."
    return replace(plan(options, instance, start), why=why)
