"""Looks for matrices and a state that attain the bound: from flat moments, by a see-saw, or by a local
solve."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from moment_relax.algebra.interface import Word
from moment_relax.algebra.polynomial import to_float
from moment_relax.checker import format
from moment_relax.frontends.operators.descent import Descent, hermitian
from moment_relax.frontends.operators.presentation import Presentation
from moment_relax.frontends.operators.realization import (
    Realization,
    complex_terms,
)
from moment_relax.runtime.clock import checkpoint
from moment_relax.runtime.work import NO_WORK, Work

_PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

_DIMENSIONS = (2, 1, 2, 3, 2, 4, 3, 2, 4, 3, 6, 4, 8, 5, 16, 4, 8, 3, 6, 2)
"""Those of each party, try by try."""

_OVERRUN, _LEAST_WORK = 3.0, Work(0.1)
"""A try is left out if it would take more than the first times what is allowed, or times the second."""

_LARGEST_RANK, _RANK_GAP = 32, 1e-5


@dataclass(frozen=True, eq=False)
class Attained:
    """Its ``point`` has passed the check of all constraints. The ``value`` is that of a minimization."""

    point: Realization
    value: float


def _attained(
    presentation: Presentation, descent: Descent, start: Realization, allowed: Work, *, is_near: bool = False
) -> Attained | None:
    point = descent.improved(start, allowed, is_near=is_near)
    if not point.is_finite or not all(own.holds(point) for own in descent.requirements):
        return None
    return Attained(point, point.mean(complex_terms(presentation.objective)).real)


def tries(
    presentation: Presentation, done: Collection[int], allowed: Work
) -> Iterator[tuple[int, Attained | None]]:
    """One random start after another, each with its number, while the work allows. One that is begun may
    overrun that."""
    parties, adjoints = presentation.rewriter.parties, presentation.rewriter.adjoints
    axes = dict(list(enumerate(parties))[1:])
    spins = [own for own in presentation.model.spins if parties.count(parties[own[0]]) == len(own)]
    fixed = {x: matrix for spin in spins for x, matrix in zip(spin, _PAULIS, strict=True)}
    descent, of_spins = Descent(presentation, axes, fixed), {axes[x] for x in fixed}
    for number in range(1 if descent.is_rigid else len(_DIMENSIONS)):
        if descent.work > allowed:
            return
        dimensions = tuple(2 if axis in of_spins else _DIMENSIONS[number] for axis in range(max(parties) + 1))
        if number in done or not descent.fits(dimensions, _OVERRUN * max(allowed, _LEAST_WORK)):
            continue
        random, matrices = np.random.default_rng(number), dict(fixed)
        for x in axes.keys() - fixed.keys():
            own = random.normal(size=(dimensions[axes[x]], 2 * dimensions[axes[x]])).view(complex)
            own = hermitian(own) if adjoints[x] == x else own
            own = own / np.linalg.norm(own, 2)
            matrices[x], matrices[adjoints[x]] = own, own.conj().T
        state = random.normal(size=2 * prod(dimensions)).view(complex)
        yield (
            number,
            _attained(
                presentation,
                descent,
                Realization(dimensions, axes, matrices, state / np.linalg.norm(state)),
                allowed,
            ),
        )


def from_means(presentation: Presentation, mean: Callable[[format.Polynomial], complex]) -> Attained | None:
    """Numbers for the letters. They attain the bound if the moments have rank 1, whatever the rows were.

    Where a change of sign makes a mean 0, the root of the second moment stands in.
    """
    one, letters = format.ONE, range(1, len(presentation.rewriter.parties))
    matrices = {x: np.array([[mean({(x,): one}) or np.sqrt(mean({(x, x): one}))]]) for x in letters}
    axes = {x: presentation.rewriter.parties[x] for x in matrices}
    start = Realization((1,) * len(set(axes.values())), axes, matrices, np.ones(1, dtype=complex))
    if not start.is_finite:
        return None
    return _attained(presentation, Descent(presentation, axes, ()), start, NO_WORK, is_near=True)


def from_flat_moments(
    presentation: Presentation, words: Sequence[Word], mean: Callable[[format.Polynomial], complex]
) -> tuple[tuple[int, ...], Attained | None]:
    """The ranks of the moment matrices of a whole level, and what they give if the last two are equal.

    Each word then has a vector, and a letter maps that of w to that of its product with w (Gelfand, Naimark
    and Segal).
    """
    rewriter, gram = presentation.rewriter, np.zeros((len(words), len(words)), dtype=complex)
    for i, word in enumerate(words):
        checkpoint()
        (left,) = rewriter.adjoint({word: format.ONE})
        gram[i, i:] = [mean({left + other: format.ONE}) for other in words[i:]]
    if not np.isfinite(gram).all():
        return (), None
    counts = np.cumsum(np.bincount(list(map(len, words))))
    spectra = [np.linalg.eigvalsh(gram[:count, :count], "U") for count in counts]
    ranks = tuple(int((own > _RANK_GAP * own[-1]).sum()) for own in spectra)
    if len(ranks) < 2 or ranks[-1] != ranks[-2] or ranks[-1] > _LARGEST_RANK:
        return ranks, None
    sizes, vectors = np.linalg.eigh(gram, "U")
    columns = dict(zip(words, (vectors * np.sqrt(np.abs(sizes)))[:, -ranks[-1] :].conj(), strict=True))
    shorter, matrices = words[: counts[-2]], {}
    inverse = np.linalg.pinv(np.array([columns[word] for word in shorter]).T)
    for x in range(1, len(rewriter.parties)):
        products = (complex_terms(rewriter.normal((x, *word))) for word in shorter)
        images = [sum((value * columns[own] for value, own in terms), 0 * columns[()]) for terms in products]
        matrices[x] = np.array(images).T @ inverse
    axes = dict.fromkeys(matrices, 0)
    start = Realization((ranks[-1],), axes, matrices, columns[()] / np.linalg.norm(columns[()]))
    return ranks, _attained(presentation, Descent(presentation, axes, ()), start, NO_WORK, is_near=True)


def as_stated(point: Realization, presentation: Presentation) -> Realization:
    """In the user's letters."""
    matrices = dict(point.matrices)
    for x, centre, scale in presentation.frame:
        for own in {x, presentation.rewriter.adjoints[x]}:
            matrices[own] = to_float(centre) * np.eye(len(matrices[own])) + to_float(scale) * matrices[own]
    return replace(point, matrices=matrices)
