"""Factorisations that run inside compiled solvers."""
