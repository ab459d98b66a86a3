"""Global polynomial optimization by Lasserre's moment relaxations, with checked answers."""

from moment_relax.api import maximize, minimize, real_roots, solve
from moment_relax.certificates import Certificate, Verification
from moment_relax.errors import InputError
from moment_relax.formats import read
from moment_relax.matrices import localizing_matrix, moment_matrix, monomials, riesz
from moment_relax.measures.hierarchy import solve_moments
from moment_relax.measures.model import Measure
from moment_relax.measures.result import MomentResult
from moment_relax.measures.sequences import Atoms, atoms
from moment_relax.problem import Problem, psd
from moment_relax.relaxed import Relaxation, relax
from moment_relax.result import OrderRecord, Result, Status
from moment_relax.squares.decision import SumOfSquares, sum_of_squares
from moment_relax.sweep import solve_many

__all__ = [
    "Atoms",
    "Certificate",
    "InputError",
    "Measure",
    "MomentResult",
    "OrderRecord",
    "Problem",
    "Relaxation",
    "Result",
    "Status",
    "SumOfSquares",
    "Verification",
    "atoms",
    "localizing_matrix",
    "maximize",
    "minimize",
    "moment_matrix",
    "monomials",
    "psd",
    "read",
    "real_roots",
    "relax",
    "riesz",
    "solve",
    "solve_many",
    "solve_moments",
    "sum_of_squares",
]
