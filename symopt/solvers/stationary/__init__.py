"""Every stationary point in a box, by bisection and the interval Newton step of `branching`."""
