"""Bounds on values, slopes and curvature over a box, on which the proofs stand."""
