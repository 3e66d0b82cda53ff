"""sqrt((x - b)'Q(x - b)) as the Euclidean norm of R(x - b), for Cholesky's factor R."""

from contextlib import nullcontext

import numpy as np

from symopt.analysis.convexity.quadratic_forms import is_quadratic_form
from symopt.analysis.enclosure.region import Region
from symopt.analysis.formulas import general_elements
from symopt.analysis.splitting.pieces import Piece
from symopt.codegen.instance import Instance
from symopt.model import build, integers
from symopt.model.binding import Array
from symopt.model.graph import Node, intern, walk
from symopt.model.structure import summed_over
from symopt.runtime import evaluate
from symopt.runtime.tiers import Tier

# R is dense, and doubles the unknowns of the KKT system.
_MOST_VARIABLES = 300
# Where Q is nearer to singular, or the form's least value is further from 0, there is no sharp tip.
_SINGULAR, _NO_FLOOR = 1e-12, 1e-20


def components(instance: Instance, form: Node, tables: dict[str, Array]) -> Piece | None:
    """Adds the data that they read to `tables`. None unless Q is positive definite."""
    if form.free or instance.size > _MOST_VARIABLES:
        return None
    for node in walk([form]):
        if node.op == "data":
            instance.binding.values(node.payload)  # so that new values make a new plan
    found = _factor(instance, form)
    if found is None:
        return None
    (factor, centre), binding = found, instance.binding
    level = max(instance.model.variables.values()) + 1
    row = intern("index", (integers.integer(len(factor)),), level)

    def table(values: Array, *subscripts: Node) -> Node:
        name = f"`factor {len(tables)}"
        tables[name] = np.ascontiguousarray(values)
        return intern("data", (row, *subscripts), name)

    parts = [table(-factor @ centre)]
    for variable in general_elements(instance, binding.shapes):
        columns = factor[:, binding.slices[variable.payload]]
        if columns.any():
            columns = columns.reshape(-1, *binding.shapes[variable.payload])
            part = build.mul(table(columns, *variable.args), variable)
            for index in reversed(variable.args):
                part = build.reduction("sum", index, part)
            parts.append(part)
    return Piece((row,), build.add(*parts))


def with_norms(region: Region, root: Node, tables: dict[str, Array]) -> Node:
    """The root, to within round-off, with such square roots as norms."""

    def rule(node: Node, args: list[Node]) -> Node:
        is_root = node.op == "sqrt" and node.active and is_quadratic_form(region, node.args[0])
        if is_root and (part := components(region.instance, node.args[0], tables)):
            return build.apply("norm", summed_over(part.inner, build.powi(part.value, 2)))
        return build.rebuild(node, args)

    return build.transform([root], rule)[root]


def _factor(instance: Instance, form: Node) -> tuple[Array, Array] | None:
    """R and b."""
    size, tier = instance.size, Tier("python")
    gradient, product = (instance.kernel(kind, form) for kind in ("gradient", "hessian_product"))
    for kernel in (gradient, product):
        kernel.join(tier, nullcontext)
    centre, slopes, hessian = np.zeros(size), np.zeros(size), np.zeros((size, size))
    at_zero = evaluate(gradient, centre, centre, slopes)
    for unit, column in zip(np.eye(size), hessian, strict=True):
        evaluate(product, centre, unit, column)
    is_used = hessian.any(axis=0)
    block = hessian[is_used][:, is_used]
    if not (is_used.any() and np.isfinite(block).all() and (block.diagonal() > 0).all()):
        return None
    scales = np.sqrt(block.diagonal())
    if np.linalg.eigvalsh(block / scales / scales[:, None])[0] <= _SINGULAR:
        return None
    centre[is_used] = -np.linalg.solve(block, slopes[is_used])
    if not evaluate(gradient, centre, centre, slopes) <= _NO_FLOOR * at_zero:
        return None
    factor = np.zeros((len(block), size))
    factor[:, is_used] = np.linalg.cholesky(block / 2).T
    return factor, centre
