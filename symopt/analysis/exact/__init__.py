"""Closed forms of a solution: guessed from many digits, and given only if sympy confirms them."""
