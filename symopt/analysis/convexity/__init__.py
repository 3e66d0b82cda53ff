"""Convexity and level sets: proofs, counterexamples, and what they say of a minimum."""
