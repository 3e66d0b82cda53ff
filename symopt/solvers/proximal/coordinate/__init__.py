"""Coordinate descent: on working sets for a loss of A·x, and otherwise by cyclic sweeps."""
