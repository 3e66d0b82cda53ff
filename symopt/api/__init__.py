"""The Python interface: problems, their solves and their results."""
