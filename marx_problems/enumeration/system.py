"""The polynomial system whose roots are tracked and enclosed, and the homotopy that leads to it.

    H_j(k, t) = det(B(t) - mu_j K) - t g_j,    g_j = det(B) prod_l (1 - mu_j / lambda_l),

where lambda_l = alpha_l^2 - 1, K = diag(k), and t is the product of each pair of off-diagonal entries
of B(t). At t = 1 this says that two polynomials in mu of degree n, equal at 0, are also equal at n
nodes mu_j; so its roots are those of the paper's system q(k) = 0, whatever the nodes. At t = 0 there
is one root k_i = B_ii / mu_pi(i) for each permutation pi.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, factorial, prod

import numpy as np
from numpy.typing import NDArray

from marx_problems.ladder import Floats, diagonal

NODE_RATIO = Fraction(6, 5)
"""Nodes are the eigenvalues themselves (so g = 0), moved apart to this ratio where they cluster:
close nodes give nearly equal equations, and cost digits."""


@dataclass(frozen=True)
class ResonanceSystem:
    """The constants B_ii, mu_j and g_j, each the double nearest to its exact value."""

    diagonal: Floats
    nodes: Floats
    offsets: Floats

    @classmethod
    def assigning(cls, eigenvalues: Sequence[int | Fraction]) -> ResonanceSystem:
        """The system whose roots give B F these ascending positive eigenvalues."""
        nodes = [eigenvalues[0]]
        for eigenvalue in eigenvalues[1:]:
            nodes.append(max(eigenvalue, ceil(NODE_RATIO * nodes[-1])))
        b = diagonal(len(nodes))
        before, determinant = Fraction(0), Fraction(1)
        for entry in b:
            before, determinant = determinant, entry * determinant - before
        offsets = [determinant * prod(1 - Fraction(mu) / value for value in eigenvalues) for mu in nodes]
        return cls(*(np.array(values, dtype=float) for values in (b, nodes, offsets)))

    @property
    def size(self) -> int:
        """The number of unknowns, n."""
        return len(self.nodes)

    def permutations(self, paths: NDArray[np.int64]) -> NDArray[np.int64]:
        """The permutations that start these paths; paths are numbered in lexicographic order."""
        n = self.size
        digits = np.stack([paths // factorial(n - 1 - i) % (n - i) for i in range(n)])
        for i in range(n - 2, -1, -1):
            digits[i + 1 :] += digits[i + 1 :] >= digits[i]
        return np.ascontiguousarray(digits.T)
