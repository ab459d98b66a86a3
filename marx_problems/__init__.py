"""The design of Marx generators as a structured eigenvalue assignment.

After Galeani, Henrion, Jacquemard and Zaccarian. The exact algebra is in `marx_problems.equations`
and `marx_problems.symbolic`, and the figures are in `marx_problems.plots`; import those when needed.
"""

from marx_problems.choice import choose_design
from marx_problems.convex import convex_design
from marx_problems.design import Design
from marx_problems.enumeration import Solutions, all_solutions
from marx_problems.generator import Generator
from marx_problems.lowest import lowest_harmonics
from marx_problems.regular import NoRealSolution, regular_problem, regular_solution
from marx_problems.sensitivity import pseudospectrum, tolerance_study
from marx_problems.spice import netlist
from marx_problems.standard import standard_values
from marx_problems.tuning import tune

__all__ = [
    "Design",
    "Generator",
    "NoRealSolution",
    "Solutions",
    "all_solutions",
    "choose_design",
    "convex_design",
    "lowest_harmonics",
    "netlist",
    "pseudospectrum",
    "regular_problem",
    "regular_solution",
    "standard_values",
    "tolerance_study",
    "tune",
]
