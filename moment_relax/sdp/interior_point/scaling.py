"""Nesterov-Todd scaling: the coordinates in which the primal and the dual blocks are one diagonal."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import TypeVar

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.sdp.program import Sdp, flatten
from moment_relax.sdp.threads import cores

R = TypeVar("R")

_PRODUCTS, _EIGENVALUES, _EIGENVECTORS = 0.2, 4.0, 10.0
"""The time of each kind of task on a block, in operations of a compiled loop for each entry of its cube."""

_OVERHEAD = 6
"""A call on a block takes as long as if it had so many more rows."""


def _diagonal(values: Floats) -> Floats:
    return values[:, :, None] * np.eye(values.shape[1])


def _scaled(g: Floats, s: Floats) -> Floats:
    scaled = g @ s @ g.mT
    return scaled + scaled.mT


def _lyapunov(d: Floats, matrix: Floats) -> Floats:
    """The Q with ``D Q + Q D = matrix + matrix^T``."""
    return (matrix + matrix.mT) / (d[:, :, None] + d[:, None, :])


def _moved(g: Floats, s: Floats, x: Floats) -> tuple[Floats, ...]:
    root = np.linalg.cholesky(x)
    squares, vectors = np.linalg.eigh(root.mT @ s @ root)
    if not squares.min() > 0:
        raise np.linalg.LinAlgError("the step left the cone")
    spectra = np.sqrt(squares)
    return (root @ vectors / np.sqrt(spectra)[:, None, :]).mT @ g, spectra


@dataclass(frozen=True, eq=False)
class NesterovTodd:
    """Blocks G and a diagonal D with ``G S G^T = D`` and ``X = G^T D G``, stacked by block size.

    S and X are never stored: updating G instead keeps their small eigenvalues accurate.
    """

    sdp: Sdp
    maps: list[Floats]
    spectra: list[Floats]

    @classmethod
    def identity(cls, sdp: Sdp) -> NesterovTodd:
        spectra = [np.ones(stack.shape[:2]) for stack in sdp.stacks(np.empty(len(sdp.slots)))]
        return cls(sdp, [_diagonal(spectrum) for spectrum in spectra], spectra)

    @cached_property
    def point(self) -> Floats:
        """D, flat."""
        return flatten([_diagonal(spectrum) for spectrum in self.spectra])

    @cached_property
    def inverse(self) -> Floats:
        """The inverse of D, flat."""
        return flatten([_diagonal(1 / spectrum) for spectrum in self.spectra])

    @cached_property
    def _roots(self) -> Floats:
        return flatten([1 / np.sqrt(d[:, :, None] * d[:, None, :]) for d in self.spectra])

    def weights(self) -> Floats:
        """The blocks ``W = G^T G``, for which ``X = W S W``, flat."""
        return flatten([g.mT @ g for g in self.maps])

    def scale(self, primal: Floats) -> Floats:
        """``G S G^T``, symmetric to the last bit."""
        return 0.5 * flatten(self._each(_PRODUCTS, _scaled, self.maps, self.sdp.stacks(primal)))

    def unscale(self, dual: Floats) -> Floats:
        """``G^T X G``, the adjoint of `scale`."""
        return flatten(self._each(_PRODUCTS, lambda g, x: g.mT @ x @ g, self.maps, self.sdp.stacks(dual)))

    def second_order(self, primal: Floats, dual: Floats) -> Floats:
        """Mehrotra's term: the Q with ``D Q + Q D = dS dX + dX dS``."""
        stacks = self.sdp.stacks(primal), self.sdp.stacks(dual)
        return flatten(self._each(_PRODUCTS, lambda d, s, x: _lyapunov(d, s @ x), self.spectra, *stacks))

    def extremes(self, direction: Floats) -> tuple[float, float]:
        """The least and the greatest eigenvalue of a direction, relative to D."""
        spectra = self._each(_EIGENVALUES, np.linalg.eigvalsh, self.sdp.stacks(direction * self._roots))
        return min(float(e[:, 0].min()) for e in spectra), max(float(e[:, -1].max()) for e in spectra)

    def moved(self, primal: Floats, dual: Floats) -> NesterovTodd:
        """The scaling of a new pair of definite blocks, given in the present coordinates."""
        parts = self._each(_EIGENVECTORS, _moved, self.maps, self.sdp.stacks(primal), self.sdp.stacks(dual))
        if len(parts) > len(self.maps):
            alike = groupby(parts, key=lambda part: part[1].shape[1])
            parts = [tuple(map(np.concatenate, zip(*group, strict=True))) for _, group in alike]
        return NesterovTodd(self.sdp, [g for g, _ in parts], [d for _, d in parts])

    def dual_factors(self) -> Floats:
        """Flat blocks F with ``X = F F^T``."""
        return flatten([g.mT * np.sqrt(d)[:, None, :] for g, d in zip(self.maps, self.spectra, strict=True)])

    @cached_property
    def work(self) -> float:
        """The operations of one product of each block, where a small one costs more than its share."""
        return float(((self.sdp.sizes[self.sdp.sizes > 1] + _OVERHEAD) ** 3).sum())

    def _each(self, products: float, task: Callable[..., R], *stacks: list[Floats]) -> list[R]:
        """The task's results on the stacks, which are cut into parts if that keeps more cores busy.

        It takes as long as so many ``products``.
        """
        groups, operations = list(zip(*stacks, strict=True)), products * self.work
        if (threads := cores.count(operations)) == 1:
            return [task(*group) for group in groups]
        parts = [
            part
            for group in groups
            for part in zip(*(np.array_split(own, min(threads, len(own))) for own in group), strict=True)
        ]
        return cores.map(lambda part: task(*part), parts[::-1], operations)[::-1]  # the largest first
