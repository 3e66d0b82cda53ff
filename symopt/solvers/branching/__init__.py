"""Interval branch and bound. A box is a vector [lo0, hi0, lo1, hi1, ...].

The algorithm of Hansen and Walster (2004), with the centres of Baumann (1988) and the interval
Newton step of Hansen and Sengupta (1981). It adds local descents for the upper bound, narrows
independent blocks one at a time, and bounds a convex f by its tangent planes.
"""
