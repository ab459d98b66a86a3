"""The lowest harmonics that have a regular design, with a proof that no lower ones do."""

from marx_problems.lowest.search import Survey, lowest_harmonics, survey, way_to_regular

__all__ = ["Survey", "lowest_harmonics", "survey", "way_to_regular"]
