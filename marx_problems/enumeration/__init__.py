"""Every real solution, with a proof that none is missing."""

from marx_problems.enumeration.solutions import Solutions, all_solutions, check_reach

__all__ = ["Solutions", "all_solutions", "check_reach"]
