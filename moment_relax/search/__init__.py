"""The steps that the hierarchy takes at each order: place, presolve, solve, check, and look for points."""
