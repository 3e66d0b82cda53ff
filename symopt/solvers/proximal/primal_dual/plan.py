"""The set-up of the primal-dual method, and the formulas of its kernels."""

import numpy as np

from symopt.analysis.splitting.pieces import summed_over
from symopt.analysis.splitting.saddle import Block, Saddle, find_saddle
from symopt.analysis.splitting.split import in_words
from symopt.analysis.splitting.terms import NoSplitError
from symopt.calculus.program import FIRST
from symopt.calculus.staging import Family
from symopt.codegen.instance import Instance
from symopt.errors import SymoptError
from symopt.model import build
from symopt.model.graph import Node
from symopt.runtime import Kernel, Routine, Vector
from symopt.solvers.core.auxiliary import addresses, auxiliary_instance, entry
from symopt.solvers.core.options import Options, as_number
from symopt.solvers.core.plan import Plan, vectors
from symopt.solvers.nonsmooth.iteration import (
    NonsmoothSetup,
    as_method,
)
from symopt.solvers.proximal.operators.penalty import make_penalty
from symopt.solvers.proximal.primal_dual.iteration import (
    Duals,
    PrimalDual,
    begin,
    current,
    iterate,
    prepare,
    step,
)

_GAP_TOLERANCE = 1e-9  # the gap falls as 1/k² or a little faster, so each digit doubles the time

_DUALS, _SIGMA = "`duals", "`sigma"


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    try:
        saddle = find_saddle(instance)
    except NoSplitError as obstacle:
        raise SymoptError(
            "Method primal-dual needs a smooth part plus kinks of affine forms, but the term "
            f"{in_words(instance, obstacle.term)} {obstacle.fault}. Use method auto or bundle."
        ) from None
    setup = NonsmoothSetup(options, instance)
    setup.run.method = make_primal_dual(setup, saddle)
    method = setup.run.method.state
    method.given_norm = options.number("norm", 0.0, above=0)
    method.given_sigma = options.number("sigma", 0.0, above=0)
    method.given_gamma = options.number("gamma", -1.0)
    if method.given_gamma < 0 and "gamma" in options.given:
        raise SymoptError(f"Option gamma must not be negative, but is {method.given_gamma:g}.")
    if options.step is not None:
        method.given_tau = as_number("The step of primal-dual", options.step)
        if method.given_tau <= 0:
            raise SymoptError(f"step must be positive, not {method.given_tau:g}.")
    if not saddle.is_separable:
        method.given_lipschitz = options.number("L", 0.0, above=0)
    if not (saddle.is_quadratic or method.given_lipschitz):
        method.given_lipschitz = _derived_lipschitz(instance, saddle)
    rule = None if options.step is None else str(options.step)
    traced = {"duals": lambda: current(method).y}
    return Plan(setup.run, ("primal-dual",), rule, max_iter=200_000, traced=traced)


def _derived_lipschitz(instance: Instance, saddle: Saddle) -> float:
    """Over all of the bounds, since f may rise."""
    from symopt.analysis.lipschitz.bounds import gradient_bound

    bound = gradient_bound(instance, None, saddle.split.smooth)
    if bound.value is None:
        raise SymoptError(
            "Method primal-dual needs a bound L on the Lipschitz constant of the smooth part's "
            f"gradient, and none was found: {bound.why.rstrip('.')}. Give option L or bounds."
        )
    return bound.value


def make_primal_dual(setup: NonsmoothSetup, saddle: Saddle) -> Routine:
    instance, options, split = setup.instance, setup.options, saddle.split
    root, squares, steps = _formulas(saddle.blocks)
    count = instance.vector_length(steps)
    sigma = np.ones(1)

    def make_duals() -> Duals:
        y = np.zeros(count)
        reader = auxiliary_instance(instance, instance.model.root, {_DUALS: y, _SIGMA: sigma})
        return Duals(
            y=y,
            saddle_kernel=reader.kernel("gradient", build.add(split.smooth, root)),
            step_kernel=reader.vector_kernel("residual", steps) if count else Kernel(),
        )

    has_curvature = saddle.is_quadratic and split.smooth.active
    method = PrimalDual(
        run=setup.run,
        even=make_duals(),
        odd=make_duals(),
        value_kernel=instance.kernel("value"),
        penalty_kernel=instance.kernel("value", split.penalty) if split.hinges else Kernel(),
        normal_kernel=instance.kernel("hessian_product", squares) if count else Kernel(),
        curvature_kernel=instance.kernel("hessian_product", split.smooth)
        if has_curvature
        else Kernel(),
        penalty=make_penalty(instance, split, setup.run.x),
        has_hinges=bool(split.hinges),
        is_separable=saddle.is_separable,
        stops_by_gap=options.stop is None,
        tolerance=options.default_tolerance(_GAP_TOLERANCE),
        given_gamma=-1.0,
        sigma=sigma,
        dual_anchor=np.zeros(count),
        **vectors(setup.size, "curvatures", "gradient", "work", "anchor"),
    )
    method.outer = setup.iteration()
    method.prepare = Routine(prepare, method)
    method.by_certificate = as_method(method, begin, step)
    method.whole = Routine(iterate, method)
    return method.whole


def _formulas(blocks: list[Block]) -> tuple[Node, Node, list[Family]]:
    """y·Kx; ‖Kx‖²/2; and the projection of y + σKx. All take the offsets along with Kx."""
    spaces = [(*block.space, *piece.inner) for block in blocks for piece in block.pieces]
    places = zip(spaces, addresses(spaces), strict=True)
    products, squares, steps = [], [], []
    for block in blocks:
        moved = []
        for _, value in block.pieces:
            space, address = next(places)
            dual = entry(_DUALS, address)
            products.append(summed_over(space, build.mul(dual, value)))
            squares.append(summed_over(space, build.powi(value, 2)))
            moved.append(Family(space, build.add(dual, build.mul(entry(_SIGMA, FIRST), value))))
        steps += _projected(block, moved)
    return build.add(*products), build.mul(build.const(0.5), build.add(*squares)), steps


def _projected(block: Block, moved: list[Family]) -> list[Family]:
    if block.low is not None:
        ((space, value),) = moved
        return [Family(space, build.apply("min", build.apply("max", value, block.low), block.high))]
    inner = len(block.space)
    square = build.add(*(summed_over(space[inner:], build.powi(u, 2)) for space, u in moved))
    length = build.apply("sqrt", square)
    is_outside = build.apply("lt", block.high, length)
    share = build.where(is_outside, build.div(block.high, length), build.ONE)
    return [Family(space, build.mul(share, value)) for space, value in moved]
