"""The prox of each kind of penalty."""
