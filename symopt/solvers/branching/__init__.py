"""Interval branch and bound. A box is a vector [lo0, hi0, lo1, hi1, ...]."""
