"""Lipschitz constants, proved or estimated."""
