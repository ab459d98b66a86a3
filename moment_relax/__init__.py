"""Global polynomial optimization by Lasserre's moment relaxations, with proved answers."""

from moment_relax import _aliases
from moment_relax.api import maximize, minimize, real_roots, solve
from moment_relax.formats import read
from moment_relax.frontends.control.result import ControlResult
from moment_relax.frontends.control.solve import optimal_control
from moment_relax.frontends.measures.model import Measure
from moment_relax.frontends.measures.result import MomentResult
from moment_relax.frontends.measures.sequences import Atoms, atoms
from moment_relax.frontends.measures.solve import solve_moments
from moment_relax.frontends.relax import Relaxation, relax
from moment_relax.frontends.sos.model import sos, unknown_polynomial
from moment_relax.frontends.sos.regions.region import Region, region_of_attraction
from moment_relax.frontends.sos.result import SosResult
from moment_relax.frontends.sos.solve import solve_sos
from moment_relax.frontends.squares.decision import SumOfSquares, sum_of_squares
from moment_relax.frontends.sweeps import solve_many
from moment_relax.model.arrays import polynomial, variables
from moment_relax.model.operators.expressions import commute, expectation, operators, paulis
from moment_relax.model.problem import Problem, psd
from moment_relax.model.result import Interrupted, OrderRecord, Result, Status
from moment_relax.proofs.certificates import Certificate, Verification
from moment_relax.relaxation.matrices import localizing_matrix, moment_matrix, monomials, riesz
from moment_relax.runtime.errors import InputError

__version__ = "0.2.0"

_aliases.install()

__all__ = [
    "Atoms",
    "Certificate",
    "ControlResult",
    "InputError",
    "Interrupted",
    "Measure",
    "MomentResult",
    "OrderRecord",
    "Problem",
    "Region",
    "Relaxation",
    "Result",
    "SosResult",
    "Status",
    "SumOfSquares",
    "Verification",
    "atoms",
    "commute",
    "expectation",
    "localizing_matrix",
    "maximize",
    "minimize",
    "moment_matrix",
    "monomials",
    "operators",
    "optimal_control",
    "paulis",
    "polynomial",
    "psd",
    "read",
    "real_roots",
    "region_of_attraction",
    "relax",
    "riesz",
    "solve",
    "solve_many",
    "solve_moments",
    "solve_sos",
    "sos",
    "sum_of_squares",
    "unknown_polynomial",
    "variables",
]
