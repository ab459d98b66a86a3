"""The Newton system of the interior-point method, behind one interface."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from time import perf_counter

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp.interior_point.scaling import NesterovTodd
from moment_relax.sdp.program import Sdp
from moment_relax.sdp.subspace import Subspace

_REFINEMENT_STEPS, _DIVERGED = 8, 10
"""Refinement ends after so many steps, or at this multiple of its best residual: rounding has then won."""

REGULARIZATIONS = (0.0, 1e-14, 1e-12, 1e-10, 1e-8)
"""Relative additions to the Schur matrix's diagonal, tried in turn when rounding makes it indefinite."""


def largest(vector: Floats) -> float:
    return float(np.abs(vector).max(initial=0.0))


def regularize(matrix: Floats, amount: float) -> None:
    """Raise the diagonal in place; a moment that no block sees gets a unit pivot.

    A combination of moments that no block sees has only rounding there, hence the term in the largest entry.
    """
    diagonal = matrix.diagonal()
    raised = diagonal * (1 + amount) + amount**2 * diagonal.max(initial=0.0)
    np.fill_diagonal(matrix, np.where(diagonal > 0, raised, 1.0))


class _Stopwatch:
    def __init__(self, seconds: dict[str, float], name: str) -> None:
        self._seconds, self._name = seconds, name

    def __enter__(self) -> None:
        checkpoint()
        self._start = perf_counter()

    def __exit__(self, *_: object) -> None:
        self._seconds[self._name] += perf_counter() - self._start


class NewtonSystem(ABC):
    """The program as ``min cost @ z`` with ``constant + A z`` semidefinite, and its Newton equations.

    Below, Ā is A followed by the present scaling, and ``Ā^T Ā`` is the Schur complement.
    """

    tolerance = 1e-9
    """The accuracy worth asking for. Forming the Schur complement squares the condition number."""

    correctors = 0
    """How many more directions are worth trying with one factorization."""

    has_stepped = False
    """Whether it holds a sound factorization, from a step that led to the present iterate."""

    first_dual = 1.0
    """The dual blocks start at this multiple of the identity. Steps are short while they have to grow."""

    def __init__(self, sdp: Sdp, subspace: Subspace) -> None:
        self.sdp, self.subspace = sdp, subspace
        self.cost = subspace.restrict(sdp.cost)
        self.constant = sdp.apply(subspace.origin)
        self.scaling = NesterovTodd.identity(sdp)
        self.seconds: dict[str, float] = defaultdict(float)

    def stage(self, name: str) -> _Stopwatch:
        """A context that times a part of a step, and is where a step can be abandoned."""
        return _Stopwatch(self.seconds, name)

    def apply(self, free: Floats) -> Floats:
        return self.sdp.apply(self.subspace.expand(free))

    def adjoint(self, flat: Floats) -> Floats:
        return self.subspace.restrict(self.sdp.adjoint(flat))

    def moments(self, free: Floats) -> Floats:
        return self.subspace.origin + self.subspace.expand(free)

    @abstractmethod
    def factor(self, scaling: NesterovTodd) -> None:
        """Prepare `solve` for this scaling; raises LinAlgError if that is impossible."""

    @abstractmethod
    def _invert(self, right_side: Floats) -> Floats:
        """The inverse of the Schur complement, approximately."""

    def solve(self, target: Floats, balance: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """The z and ``X = target - Ā z`` with ``Ā^T X = balance``, within the tolerance if possible.

        This is the conjugate gradient method with the factorization as its preconditioner; one step is
        enough until the last iterations.
        """
        scaling = self.scaling
        free, dual = np.zeros_like(balance), target
        residual = self.adjoint(scaling.unscale(dual)) - balance
        best = np.inf, free, dual
        direction, previous = free, 1.0
        for _ in range(_REFINEMENT_STEPS):
            guess = self._invert(residual)
            energy = float(residual @ guess)
            direction = guess + (energy / previous) * direction
            image = scaling.scale(self.apply(direction))
            curvature = float(image @ image)
            if not (energy > 0 and curvature > 0):
                break
            length, previous = energy / curvature, energy
            free, dual = free + length * direction, dual - length * image
            if tolerance == np.inf:
                return free, dual
            residual = self.adjoint(scaling.unscale(dual)) - balance
            size = largest(residual)
            if size < best[0]:
                best = size, free, dual
            if size <= tolerance or size > _DIVERGED * best[0]:
                break
        return best[1], best[2]
