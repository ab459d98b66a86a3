"""Proofs of unboundedness: a search for curves to infinity, and their exact check."""
