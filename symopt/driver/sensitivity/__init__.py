"""Derivatives of a solution in the data, from the optimality conditions that hold at it."""
