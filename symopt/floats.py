"""Facts of double precision."""

# The distance from 1 to the next float.
EPSILON = 2.0**-52
