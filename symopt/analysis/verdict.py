"""Whether a stationary point is a global minimum."""

from symopt.codegen.instance import Instance


def is_convex(instance: Instance) -> bool:
    """Whether the objective is proved convex within the bounds."""
    return False
