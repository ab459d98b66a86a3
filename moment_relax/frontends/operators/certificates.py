"""From a dual solution to a certificate in whole numbers. The checker then says what it proves."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from flint import fmpq

from moment_relax.algebra.interface import Word
from moment_relax.algebra.polynomial import ONE, Floats, rational
from moment_relax.checker import format
from moment_relax.checker.operators import residual_of
from moment_relax.checker.polynomials import combination
from moment_relax.checker.words import rank
from moment_relax.frontends.operators.layouts import WordBlock
from moment_relax.frontends.operators.presentation import Presentation
from moment_relax.hierarchy.attempt import Attempt
from moment_relax.sdp import Outcome

_BITS = 48
"""Of a factor's largest entry."""

_ZERO = fmpq(0)


def setting_of(presentation: Presentation, symmetries: Sequence[format.Relabelling]) -> format.Operators:
    """A certificate with no squares: it says how words are rewritten, and which have the same moment."""
    return format.Operators(
        presentation.model.stated, None, presentation.frame, presentation.rules, tuple(symmetries)
    )


def _factors(attempt: Attempt) -> Iterator[tuple[WordBlock, Floats]]:
    """For each class of signs, over its words. L has no entries between the parts that a class was split
    into, so their squares may share columns."""
    sdp, parts = attempt.assembly.sdp, defaultdict(list)
    blocks: Any = attempt.assembly.layout.blocks
    assert attempt.solution.factors is not None
    for number, block in enumerate(blocks):
        parts[block.source, block.clique, block.words].append(
            (block, sdp.block(attempt.solution.factors, number))
        )
    for listed in parts.values():
        total = np.zeros((len(listed[0][0].words), max(len(own) for _, own in listed)))
        for block, own in listed:
            total[:, : len(own)] += own if block.transform is None else block.transform.basis @ own
        yield listed[0][0], total


def certificate_of(presentation: Presentation, attempt: Attempt) -> format.Operators | None:
    """Its bound is still to be set: it is 0, or None for a ray."""
    solution, layout, problem = attempt.solution, attempt.assembly.layout, presentation.problem
    if solution.factors is None or solution.multipliers is None:
        return None
    if not (np.isfinite(solution.factors).all() and np.isfinite(solution.multipliers).all()):
        return None
    unit, algebra = presentation.scaled_objective[1], layout.algebra
    symmetries = {own: k for k, own in enumerate(algebra.expectations.symmetries)}  # type: ignore[attr-defined]
    squares, multiples, means = [], [], []
    for block, factor in _factors(attempt):
        if block.source is not None and block.source >= len(problem.inequalities):
            number = len(problem.zero_means) + block.source - len(problem.inequalities)
            means.append((number, rational(factor.item() ** 2) * unit / block.unit))
        elif largest := np.abs(factor).max():
            exponent = _BITS - math.frexp(largest)[1]
            whole = np.rint(np.ldexp(factor, exponent)).astype(np.int64)
            matrix = tuple(tuple(map(fmpq, row)) for row in whole[:, whole.any(axis=0)].tolist())
            numbers = tuple(symmetries.setdefault(own, len(symmetries)) for own in block.symmetries)
            weight = unit / block.unit / fmpq(4) ** exponent
            squares.append(format.WordSquares(block.words, matrix, weight, block.source, numbers))
    equations: Any = layout.vanishing
    shifts = ((own, shift) for own in equations for shift in own.shifts)
    for (own, shift), multiplier in zip(shifts, solution.multipliers[:-1].tolist(), strict=True):
        weight = rational(multiplier) * unit / own.unit
        if own.source >= len(problem.relations):
            means.append((own.source - len(problem.relations), weight))
        elif weight:
            multiples.append((own.source, own.left, shift, weight))
    bound = None if solution.outcome is Outcome.INFEASIBLE else _ZERO
    setting = setting_of(presentation, list(symmetries))
    return setting._replace(
        bound=bound, squares=tuple(squares), multiples=tuple(multiples), means=tuple(means)
    )


def with_residual_absorbed(
    presentation: Presentation, attempt: Attempt, certificate: format.Operators, margin: fmpq
) -> format.Operators:
    """For a solve that has left this margin on the diagonal of each moment matrix. The margin becomes a Gram
    matrix of its own, which takes up the residual exactly, from its highest word down (Peyrl and Parrilo)."""
    layout: Any = attempt.assembly.layout
    bases = [own.words for own in layout.blocks if own.source is None]
    sign = 1 if certificate.program.sense == "min" else -1
    residual, _ = residual_of(certificate, 0 if certificate.bound is None else sign)
    grams = [[[margin * (a == b) for a in words] for b in words] for words in bases]
    entries: dict[Word, tuple[list[list[fmpq]], int, int, format.Polynomial]] = {}  # by their highest words
    parts = [(format.ONE, residual)]
    for words, gram in zip(bases, grams, strict=True):
        for i, word in enumerate(words):
            for j, form in enumerate(layout.algebra.row(word, ONE, words[i:]), i):
                parts += [(-margin, form)] * (i == j)
                entries.setdefault(max(form, key=rank, default=()), (gram, i, j, form))
    residual = combination(parts)
    for word in sorted(entries.keys() - {()}, key=rank, reverse=True):
        gram, i, j, form = entries[word]
        share = residual.get(word, _ZERO) / form[word]
        gram[i][j] += share / 2
        gram[j][i] += share / 2
        for own, value in form.items():
            residual[own] = residual.get(own, _ZERO) - share * value
    added = (
        format.WordSquares(words, tuple(map(tuple, gram)), format.ONE, is_gram=True)
        for words, gram in zip(bases, grams, strict=True)
    )
    return certificate._replace(squares=(*certificate.squares, *added))
