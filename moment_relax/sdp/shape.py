"""The counts of a semidefinite program, from which a back end tells its cost."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


class Blocks(NamedTuple):
    """``number`` blocks of one size at some order, whose entries each combine ``terms`` moments.

    They are ``term_sparse`` if term sparsity has cut them from larger ones.
    """

    size: float
    number: float
    terms: int
    order: int
    term_sparse: bool = False


class Unknowns(NamedTuple):
    """The moments of one clique of variables, how many of them stay free, and the equations among them."""

    moments: float
    free: float
    equations: float


@dataclass(frozen=True)
class Shape:
    """The counts of a program, known before it is built. A sum is the shape of two programs side by side.

    It ``allows_first_order`` if a solution on the boundary of the cone, with few digits, will do.
    ``links`` counts the equations that lie in no single clique.
    """

    blocks: tuple[Blocks, ...] = ()
    cliques: tuple[Unknowns, ...] = ()
    allows_first_order: bool = False
    links: float = 0.0

    def __add__(self, other: Shape) -> Shape:
        return Shape(self.blocks + other.blocks, self.cliques + other.cliques, links=self.links + other.links)

    def for_matrix(self, rows: int) -> Shape:
        """The same program for a measure whose values are symmetric matrices of this size."""
        entries = rows * (rows + 1) / 2
        blocks = tuple(item._replace(size=item.size * rows) for item in self.blocks)
        return Shape(blocks, tuple(Unknowns(*(entries * count for count in own)) for own in self.cliques))

    @property
    def moments(self) -> float:
        return sum(clique.moments for clique in self.cliques)

    @property
    def largest_block(self) -> float:
        return max((blocks.size for blocks in self.blocks), default=0.0)
