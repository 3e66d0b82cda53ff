"""Runs a solver for a request: starts, back ends, limits, and the record of the outcome."""
