"""Finds the symmetry of a semidefinite program in its numbers alone, and solves it with few unknowns.

Colour refinement sorts the unknowns, the equations and the entries of the blocks into classes, within which
all are equal up to sign. The classes are the coarsest that the program's maps respect, and that squaring a
block does too (Permenter and Parrilo, 2020). The mean over each class then keeps a solution optimal.

The means of the small solution solve the whole program, so no proof needs to know of this.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.runtime.clock import checkpoint, checkpoints
from moment_relax.sdp.backend import silent
from moment_relax.sdp.block_diagonal import MOST_UNKNOWNS, BlockDiagonal
from moment_relax.sdp.program import Sdp, flatten
from moment_relax.sdp.solution import Outcome, Solution

_LARGEST = 2**17
"""Random whole numbers stay below this, so that half a million of their products add up exactly."""

_IDLE_ROUNDS = 2

_LEAST_GAIN = 3
"""The classes must have so many unknowns on average."""


@dataclass(frozen=True, eq=False)
class _Classes:
    """The vectors whose entry k is ``signs[k]`` times a number for the class ``labels[k]``."""

    labels: Indices
    signs: Floats

    @classmethod
    def spanning(cls, vector: Floats) -> _Classes:
        return cls(np.zeros(len(vector), dtype=np.intp), np.zeros(len(vector))).refined(vector)

    @cached_property
    def count(self) -> int:
        """The class with the sign 0 does not count."""
        return int(self.labels.max(initial=-1)) + bool(self.signs.all())

    def refined(self, *vectors: Floats) -> _Classes:
        """The coarsest that also hold these vectors."""
        labels, signs = self.labels, self.signs
        for vector in checkpoints(vectors):
            signs = np.where(signs == 0, np.sign(vector), signs)
            values = np.unique(vector * signs, return_inverse=True)[1]
            labels = np.unique(labels * len(labels) + values, return_inverse=True)[1]
        return _Classes(labels, signs)

    def sample(self, random: np.random.Generator) -> Floats:
        return self.signs * random.integers(1, _LARGEST, self.labels.max(initial=0) + 1)[self.labels]

    def mean(self, vector: Floats) -> Floats:
        return (
            self.signs
            * (np.bincount(self.labels, vector * self.signs) / np.bincount(self.labels))[self.labels]
        )

    @cached_property
    def first(self) -> Indices:
        """One member of each class, in ascending order."""
        members = np.unique(self.labels, return_index=True)[1]
        return np.sort(members[self.signs[members] != 0])

    @cached_property
    def basis(self) -> sparse.csr_array:
        entries = self.signs, (np.arange(len(self.labels)), self.labels)
        return sparse.csr_array(entries)[:, self.labels[self.first]]


def _generic(matrix: sparse.csr_array, random: np.random.Generator) -> sparse.csr_array:
    """With a random whole number for each size of a coefficient."""
    sizes = np.unique(np.abs(matrix.data), return_inverse=True)[1]
    values = np.sign(matrix.data) * random.integers(1, _LARGEST, len(sizes))[sizes]
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


@dataclass(frozen=True, eq=False)
class Fold:
    """The classes of a program's unknowns, equations and flat entries."""

    sdp: Sdp
    unknowns: _Classes
    equations: _Classes
    entries: _Classes

    @classmethod
    def of(cls, sdp: Sdp) -> Fold | None:
        """None unless few unknowns are left."""
        random, (_, row, column) = np.random.default_rng(0), sdp.positions
        generic = replace(sdp, shift=_generic(sdp.shift, random), equations=_generic(sdp.equations, random))
        unknowns, entries = _Classes.spanning(sdp.cost), _Classes.spanning((row == column) * 1.0)
        equations = _Classes.spanning(np.eye(1, count := sdp.equations.shape[0], count - 1)[0])
        idle = 0
        while idle < _IDLE_ROUNDS:
            before = unknowns.count + equations.count + entries.count
            unknowns = unknowns.refined(
                generic.adjoint(entries.sample(random)), equations.sample(random) @ generic.equations
            )
            if unknowns.count > min(MOST_UNKNOWNS, len(sdp.cost) / _LEAST_GAIN):
                return None
            equations = equations.refined(generic.equations @ unknowns.sample(random))
            entries = entries.refined(generic.apply(unknowns.sample(random)))
            entries = entries.refined(sdp.gram(entries.sample(random)))
            idle = (idle + 1) * (before == unknowns.count + equations.count + entries.count)
        return cls(sdp, unknowns, equations, entries)

    @cached_property
    def _blocks(self) -> Indices:
        """One of each set of blocks that have the same classes."""
        kinds: dict[bytes, int] = {}
        for number, own in enumerate(np.split(self.entries.labels, self.sdp.first_entry[1:-1])):
            kinds.setdefault(np.sort(own).tobytes(), number)
        return np.array(list(kinds.values()), dtype=np.intp)

    @cached_property
    def _kept_entries(self) -> Indices:
        return np.flatnonzero(np.isin(self.sdp.positions[0], self._blocks))

    def small(self) -> Sdp:
        sdp, basis = self.sdp, self.unknowns.basis
        used, slots = np.unique(sdp.slots[self._kept_entries], return_inverse=True)
        return Sdp(
            sdp.cost @ basis,
            sdp.equations[self.equations.first] @ basis,
            sdp.sizes[self._blocks],
            slots,
            np.append(np.searchsorted(used, sdp.first_slot[self._blocks]), len(used)),
            sdp.shift[used] @ basis,
            np.zeros(len(self._blocks), dtype=np.intp),
        )

    def lifted(self, small: Sdp, solution: Solution) -> Solution:
        factors = multipliers = None
        if solution.factors is not None and solution.multipliers is not None:
            grams, multipliers = np.zeros(len(self.sdp.slots)), np.zeros(self.sdp.equations.shape[0])
            grams[self._kept_entries] = small.gram(solution.factors)
            multipliers[self.equations.first] = solution.multipliers
            multipliers = self.equations.mean(multipliers)
            checkpoint()
            spectra = map(np.linalg.eigh, self.sdp.stacks(self.entries.mean(grams)))
            factors = flatten([vectors * np.sqrt(values.clip(0))[:, None] for values, vectors in spectra])
        correct = solution.restored
        return replace(
            solution,
            moments=None if solution.moments is None else self.unknowns.basis @ solution.moments,
            factors=factors,
            multipliers=multipliers,
            restored=correct and (lambda: self.lifted(small, correct())),
        )


class Folding(BlockDiagonal):
    """Folds the program before its blocks are split. It fails if there is no fold."""

    def solve(
        self,
        sdp: Sdp,
        deadline: float = np.inf,
        report: Callable[[str], None] = silent,
        *,
        accurate: bool = False,
    ) -> Solution:
        if (fold := Fold.of(sdp)) is None:
            return Solution(Outcome.FAILED, self.name)
        small = fold.small()
        return fold.lifted(small, super().solve(small, deadline, report, accurate=accurate))
