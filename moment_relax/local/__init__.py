"""Everything about single points: the feasibility check, refinement, local solves and curves to infinity."""

from moment_relax.local.curves import unbounded_curve
from moment_relax.local.solver import LocalSolver, Point

__all__ = ["LocalSolver", "Point", "unbounded_curve"]
