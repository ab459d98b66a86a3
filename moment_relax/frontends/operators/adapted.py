"""Splits a block that a group of signed permutations of its rows leaves as it is, without building it.

A symmetric combination of the group's elements commutes with the block, so the block has no entries between
two of its eigenspaces. A random one has an eigenspace for each row of each irreducible representation, and
one row of each says all. Each eigenvector lies in one orbit of the rows, so the small blocks are sparse.

No proof rests on this: whatever the new rows are, their squares are squares of the old ones.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from moment_relax.algebra.interface import Word
from moment_relax.algebra.permutations import components
from moment_relax.algebra.polynomial import Floats, Indices, Polynomial
from moment_relax.algebra.words import AdaptedRows, MomentNumbers, WordAlgebra, distinct_entries
from moment_relax.checker.operators import spanning_trees
from moment_relax.runtime.clock import checkpoints

Move = tuple[list[int], list[int]]

_ELEMENTS, _FACTORS = 12, 40
"""The combination has the generators, and so many products, each of up to the second many more factors."""

_EQUAL, _LINKED, _NOISE = 1e-11, 1e-5, 1e-11
"""Eigenvalues this close are one; two eigenspaces are copies if the group links them by the second; and a
coefficient below the third is 0."""


class _Orbit(NamedTuple):
    """``vectors`` has, for some eigenspaces, the eigenvectors on these ``rows`` as columns."""

    rows: Indices
    vectors: dict[int, Floats]


def _random_element(moves: Sequence[Move], random: np.random.Generator) -> sparse.csr_array:
    size, generators = len(moves[0][0]), [tuple(map(np.array, own)) for own in moves]
    elements, (rows, signs) = list(generators), generators[0]
    for _ in range(_ELEMENTS):
        for number in random.integers(len(moves), size=random.integers(1, _FACTORS)):
            rows, signs = generators[number][0][rows], signs * generators[number][1][rows]
        elements.append((rows, signs))
    values = np.concatenate([random.normal() * signs for _, signs in elements])
    places = np.concatenate([rows for rows, _ in elements]), np.tile(np.arange(size), len(elements))
    return sparse.csr_array((values, places), (size, size))


def _eigenspaces(moves: Sequence[Move], orbits: Sequence[Indices]) -> list[_Orbit]:
    """One of each set of copies."""
    random = np.random.default_rng(0)
    first, second = _random_element(moves, random), _random_element(moves, random)
    symmetric = (first + first.T).tocsr()
    parts = [np.linalg.eigh(symmetric[rows][:, rows].toarray()) for rows in checkpoints(orbits)]
    values = np.sort(np.concatenate([own for own, _ in parts]))
    ends = values[:-1][np.diff(values) > _EQUAL] + _EQUAL / 2
    spaces, links = [np.searchsorted(ends, own) for own, _ in parts], []
    for rows, (_, vectors), own in checkpoints(zip(orbits, parts, spaces, strict=True)):
        left, right = np.nonzero(np.abs(vectors.T @ (second[rows][:, rows] @ vectors)) > _LINKED)
        links.append((own[left], own[right]))
    largest_first = np.argsort(-np.bincount(np.concatenate(spaces)), kind="stable")
    kept = largest_first[np.unique(components(len(ends) + 1, links)[largest_first], return_index=True)[1]]
    return [
        _Orbit(rows, {space: vectors[:, own == space] for space in np.intersect1d(own, kept).tolist()})
        for rows, (_, vectors), own in zip(orbits, parts, spaces, strict=True)
    ]


def _bases(orbits: Sequence[_Orbit], size: int) -> dict[int, Floats]:
    """For each eigenspace its vectors, orbit by orbit."""
    columns = defaultdict(list)
    for rows, vectors in orbits:
        for space, own in vectors.items():
            columns[space].append(whole := np.zeros((size, own.shape[1])))
            whole[rows] = own
    return {space: np.hstack(own) for space, own in columns.items()}


def _transversal(
    tree: Sequence[tuple[int, int, int]], moves: Sequence[Move]
) -> list[tuple[Indices, Indices]]:
    """For each row of an orbit, an element that takes the first to it."""
    size, generators = len(moves[0][0]), [(np.array(r, np.int32), np.array(s, np.int8)) for r, s in moves]
    found = {tree[0][0]: (np.arange(size, dtype=np.int32), np.ones(size, np.int8))}
    for row, parent, by in tree[1:]:
        (rows, signs), (images, more) = found[parent], generators[by]
        found[row] = images[rows], signs * more[rows]
    return list(found.values())  # type: ignore[arg-type]


def split(
    algebra: WordAlgebra, middle: Polynomial, words: Sequence[Word], moves: Sequence[Move]
) -> Iterator[AdaptedRows]:
    """The small blocks. Only the first row of each orbit is multiplied out, and the others are its images.

    If the block is M and an eigenspace has the basis U, then M U = U B for the small block B. So on an orbit
    with k vectors, k rows of M give k rows of B.
    """
    trees, columns = spanning_trees(len(words), moves), MomentNumbers()
    orbits = _eigenspaces(moves, [np.array([row for row, _, _ in tree]) for tree in trees])
    bases, triangles = _bases(orbits, len(words)), defaultdict[int, list[sparse.csr_array]](list)
    for number, (rows, vectors) in enumerate(orbits):
        later = np.concatenate([own.rows for own in orbits[number:]])
        first_row = columns.matrix(algebra.row(words[rows[0]], middle, [words[k] for k in later.tolist()]))
        elements = _transversal(trees[number], moves)
        for space, own in checkpoints(vectors.items()):
            count, done = own.shape[1], len(triangles[space])
            pivots = linalg.qr(own.T, mode="r", pivoting=True, check_finite=False)[1][:count]
            moved = [
                (signs[rows[0]] * signs[later])[:, None] * bases[space][images[later], done:]
                for images, signs in (elements[k] for k in pivots)
            ]
            for k, weights in enumerate(np.tensordot(np.linalg.inv(own[pivots]), moved, 1)):
                triangles[space].append(sparse.csr_array(weights[:, k:].T) @ first_row)
    for space, parts in checkpoints(triangles.items()):
        for part in parts:
            part.resize((part.shape[0], len(columns)))
        triangle = sparse.vstack(parts, format="csr")
        triangle.data[np.abs(triangle.data) < _NOISE] = 0.0
        triangle.eliminate_zeros()
        if triangle.nnz:
            forms, pattern = distinct_entries(triangle, len(parts))
            yield AdaptedRows(sparse.csc_array(bases[space]), columns.forms(forms), pattern)
