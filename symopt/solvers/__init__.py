"""The methods. Their iterations are written once, for the interpreter and for native code.

Each part imports only those before it: core, curvature, termination, smooth, descent, nonsmooth,
proximal, auto, proximal_point, branching, registry.
"""
