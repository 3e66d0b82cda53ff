"""The methods. Each is written once, in the Python that numba accepts, and knows only arrays."""
