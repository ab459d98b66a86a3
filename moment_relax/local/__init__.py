"""Everything about single points: the feasibility check, refinement and local solves."""

from moment_relax.local.solver import LocalSolver, Point

__all__ = ["LocalSolver", "Point"]
