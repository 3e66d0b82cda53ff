"""A formula as a graph of scalar operations and reductions, and what is known of each function."""
