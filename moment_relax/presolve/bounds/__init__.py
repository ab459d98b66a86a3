"""Rigorous bounds on the variables, derived from the constraints. Floating point only guesses here."""

from moment_relax.presolve.bounds.implied import implied_box

__all__ = ["implied_box"]
