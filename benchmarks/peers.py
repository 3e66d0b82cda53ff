"""A symopt problem as a JAX function and as a CasADi expression, for the peers to differentiate.

The JAX form works on whole arrays and the CasADi form on scalars, as each is meant to be used.
"""

import functools
import operator

import numpy as np

from symopt.model import build
from symopt.model.atoms import ATOMS
from symopt.model.graph import walk

_ARITHMETIC = {
    "add": lambda *terms: functools.reduce(operator.add, terms),
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
}


def _translate(instance, root, x, functions, xp):
    constants, done = instance.binding.evaluation(), {}
    variables = instance.binding.split(x)

    def value(node):
        return done[node] if node.active else constants(node)

    for node in walk([root], lambda node: node.active):
        args = [value(arg) for arg in node.args]
        if node.op == "variable":
            done[node] = variables[node.payload][tuple(args)]
        elif node.op == "powi":
            done[node] = args[0] ** node.payload
        elif node.op in ("sum", "prod"):
            index = node.args[0]
            body = xp.where(args[0] < constants(index.args[0]), args[1], float(node.op == "prod"))
            total = getattr(xp, node.op)(body, axis=-index.payload, keepdims=True)
            done[node] = total if node.free else total.reshape(())[()]
        elif node.op in ATOMS and ATOMS[node.op].value:
            written = build.from_rule(ATOMS[node.op].value, node.args)
            done[node] = _translate(instance, written, x, functions, xp)
        else:
            done[node] = (_ARITHMETIC.get(node.op) or functions(node.op))(*args)
    return value(root)


def jax_functions(problem):
    """f(x, args), and r(x, args) with f = constant + sum(r**2) or None."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    instance = problem.compiled.instance()
    renamed = {"lt": "less", "le": "less_equal", "max": "maximum", "min": "minimum"}

    def translate(root, x):
        return _translate(instance, root, x, lambda op: getattr(jnp, renamed.get(op, op)), jnp)

    def residuals(x, args):
        families = instance.residuals()
        return jnp.concatenate([jnp.ravel(translate(family.value, x)) for family in families])

    return (
        lambda x, args: translate(instance.model.root, x),
        residuals if instance.residuals() else None,
    )


def casadi_problem(problem):
    import casadi

    instance = problem.compiled.instance()
    x = casadi.SX.sym("x", instance.size)
    elements = np.empty(instance.size, object)
    for k in range(instance.size):
        elements[k] = _Scalar(x[k])
    renamed = {"where": "if_else", "abs": "fabs", "max": "fmax", "min": "fmin"}

    def function(op):
        own = getattr(casadi, renamed.get(op, op))
        return lambda *args: np.frompyfunc(_lifted(own), len(args), 1)(*args)

    return {"x": x, "f": _translate(instance, instance.model.root, elements, function, np).sx}


def _lifted(function):
    def apply(*args):
        if any(isinstance(arg, np.ndarray) for arg in args):
            return np.frompyfunc(apply, len(args), 1)(*map(np.asarray, args))
        return _Scalar(function(*(a.sx if isinstance(a, _Scalar) else float(a) for a in args)))

    return apply


class _Scalar:
    """Hides a CasADi scalar from numpy, which would otherwise take it for a matrix."""

    def __init__(self, sx):
        self.sx = sx


for _name in ("add", "mul", "truediv", "pow"):
    _apply = _lifted(getattr(operator, _name))
    setattr(_Scalar, f"__{_name}__", _apply)
    setattr(_Scalar, f"__r{_name}__", lambda a, b, apply=_apply: apply(b, a))
