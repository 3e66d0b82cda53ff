"""The form in which a method gets the Hessian: dense, sparse or as products."""

from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.memory import require_memory
from symopt.runtime import Routine, State
from symopt.solvers.curvature import dense, products, stored
from symopt.solvers.curvature.hessian import Hessian
from symopt.solvers.curvature.stored import StoredHessian
from symopt.solvers.smooth.point import Point

if TYPE_CHECKING:
    from symopt.solvers.curvature.structure import Elimination


def vectors(size: int, *names: str) -> dict[str, Any]:
    return {name: np.zeros(size) for name in names}


def attach(state: State, module: ModuleType, *names: str) -> None:
    """Set each of the state's named routines to the module's function of that name."""
    for name in names:
        setattr(state, name, Routine(getattr(module, name), state))


def _common_fields(point: Point) -> dict[str, Any]:
    names = ("free", "diagonal", "weight", "sensitivity", "vector", "downward")
    return {"point": point, **vectors(len(point.free), *names)}


def _complete(hessian: StoredHessian, form: ModuleType) -> StoredHessian:
    hessian.is_factorised = True
    hessian.row_size = np.zeros(len(hessian.free))
    attach(hessian, form, "refresh", "factorise", "solve")
    attach(hessian, stored, "make_definite", "measure_bend", "stiffen", "is_concave")
    return hessian


def make_dense(point: Point) -> StoredHessian:
    size = len(point.free)
    require_memory(
        24 * size**2, f"a dense Hessian of {size:,} variables", "Use method newton-cg or lbfgs."
    )
    matrix, factor = np.zeros((size, size)), np.zeros((size, size))
    hessian = dense.DenseHessian(
        matrix=matrix,
        values=matrix.ravel(),
        factor=factor,
        factor_values=factor.ravel(),
        starts=size * np.arange(size + 1),
        columns=np.tile(np.arange(size), size),
        diagonal_entries=(size + 1) * np.arange(size),
        **_common_fields(point),
    )
    return _complete(hessian, dense)


def make_sparse(point: Point, elimination: "Elimination") -> StoredHessian:
    from symopt.solvers.curvature import sparse

    structure = elimination.structure
    recovery = structure.recovery(point.run)
    hessian = sparse.SparseHessian(
        recovery=recovery,
        factor=elimination.factor(recovery.values),
        starts=structure.starts,
        columns=structure.columns,
        values=recovery.values,
        diagonal_entries=structure.diagonal_entries,
        **_common_fields(point),
    )
    return _complete(hessian, sparse)


def make_products(point: Point, most_products: int) -> Hessian:
    hessian = products.HessianProducts(
        most_products=most_products,
        stiffen=Routine(),
        **vectors(len(point.free), "residual", "product"),
        **_common_fields(point),
    )
    attach(hessian, products, "refresh", "make_definite", "solve", "measure_bend", "is_concave")
    return hessian
