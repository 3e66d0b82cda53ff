"""The interior method, for kinks that are maxima, minima, absolute values and norms."""
