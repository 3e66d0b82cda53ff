"""Vector operations and factorisations, in the solver language."""
