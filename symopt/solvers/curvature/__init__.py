"""The Hessian as solvers use it: stored densely, stored sparsely, or known by its products."""
