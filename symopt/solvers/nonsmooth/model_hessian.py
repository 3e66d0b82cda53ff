"""The dense Hessian of the interior method's model, whose kernel is not the run's own."""

from symopt.linalg.vectors import fill
from symopt.runtime import Kernel, State, Vector, evaluate
from symopt.solvers.curvature.dense import DenseHessian
from symopt.solvers.curvature.stored import tidy


class ModelHessian(State):
    hessian: DenseHessian
    product_kernel: Kernel
    x: Vector
    unit: Vector


def refresh(model: ModelHessian) -> int:
    hessian, unit = model.hessian, model.unit
    fill(unit, 0.0)
    for j in range(len(unit)):
        if hessian.point.run.halt:
            break
        unit[j] = 1.0
        evaluate(model.product_kernel, model.x, unit, hessian.matrix[j])
        unit[j] = 0.0
    tidy(hessian)
    return 0
