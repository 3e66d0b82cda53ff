"""The choice of methods from the formula's structure. Each is imported only once it is chosen."""
