"""A dual point of a convex objective, made from a point that is nearly its minimiser.

Every array has a first axis of rows, which are problems that differ only in data.
"""
