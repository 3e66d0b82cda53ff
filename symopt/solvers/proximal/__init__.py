"""Proximal operators, and the methods that are built on them."""
