"""From lists of words to a relaxation: one block for each class of signs, split further by the
permutations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from moment_relax.algebra.interface import Word
from moment_relax.algebra.polynomial import ONE, Polynomial
from moment_relax.algebra.words import WordAlgebra
from moment_relax.checker import format
from moment_relax.checker.operators import move_of, spanning_trees
from moment_relax.checker.polynomials import key_of
from moment_relax.checker.words import IMAGINARY, Expectations, concatenated, rank, relabelled
from moment_relax.frontends.operators.adapted import Move, split
from moment_relax.frontends.operators.presentation import Presentation, degree, letters_of, normalized
from moment_relax.frontends.operators.symmetry import Symmetries, orbit_and_stabilizer
from moment_relax.relaxation.assembly import Assembly, assemble
from moment_relax.relaxation.layout import NO_CLIQUE, Block, Layout, Vanishing
from moment_relax.runtime.clock import checkpoints

_WORTH_SPLITTING = 12
"""A block with fewer rows stays whole."""

_Kind = tuple[int | None, int]
"""An inequality, or None for the moment matrix, and a class of signs."""


@dataclass(frozen=True)
class WordBlock(Block):
    """Its constraint is the problem's over the ``unit``. A ``source`` past the inequalities is an
    expectation. The ``symmetries`` permute its words."""

    unit: Any = format.ONE
    symmetries: tuple[format.Relabelling, ...] = ()


@dataclass(frozen=True)
class WordEquation(Vanishing):
    """Its equation is ``left`` times a relation over the ``unit``. A ``source`` past those is an
    expectation."""

    unit: Any = format.ONE
    left: Word = ()


class SignClass(NamedTuple):
    """The rows of one class, with the symmetries that permute them, and how."""

    source: int | None
    clique: int
    words: tuple[Word, ...]
    symmetries: tuple[format.Relabelling, ...]
    moves: tuple[Move, ...]

    @property
    def orbits(self) -> int:
        return len(spanning_trees(len(self.words), self.moves))


@dataclass(frozen=True, eq=False)
class Outline:
    """A relaxation before any product is formed. ``cliques`` has the rows of each moment matrix."""

    presentation: Presentation
    symmetries: Symmetries
    order: int
    cliques: Sequence[Sequence[Word]]

    @cached_property
    def _rows(self) -> list[list[Word]]:
        rewriter = self.presentation.rewriter
        return [sorted(self.symmetries.closure(own, rewriter), key=rank) for own in self.cliques]

    @cached_property
    def _letters(self) -> list[set[int]]:
        return list(map(letters_of, self._rows))

    @cached_property
    def _inequalities(self) -> list[format.Polynomial]:
        return list(map(self.presentation.rewriter.reduced, self.presentation.problem.inequalities))

    def _clique_of(self, constraint: format.Polynomial) -> int:
        own = letters_of(constraint)
        return next((number for number, letters in enumerate(self._letters) if own <= letters), NO_CLIQUE)

    def _words(self, clique: int, longest: int) -> list[Word]:
        return [
            word for word in ([()] if clique == NO_CLIQUE else self._rows[clique]) if len(word) <= longest
        ]

    @cached_property
    def classes(self) -> list[SignClass]:
        """One of each set that the permutations, or the imaginary unit, turn into one another."""
        if len(self.cliques) > 1:
            found = [own for clique in range(len(self.cliques)) for own in self._classes([None], clique)]
            for source, g in enumerate(self._inequalities):
                found += self._classes([source], self._clique_of(g))
            return found
        return list(self._classes([None, *range(len(self._inequalities))], 0))

    def _classes(self, sources: Sequence[int | None], clique: int) -> Iterator[SignClass]:
        rewriter, class_of = self.presentation.rewriter, self.symmetries.class_of
        members: dict[_Kind, list[Word]] = defaultdict(list)
        for source in checkpoints(sources):
            lost = 0 if source is None else (degree(self._inequalities[source]) + 1) // 2
            words = self._words(clique, self.order - lost)
            for word in words + [IMAGINARY + word for word in words]:
                members[source, class_of(word)].append(word)
        numbers = {key_of(self._inequalities[own]): own for own in sources if own is not None}

        def image(kind: _Kind, symmetry: format.Relabelling) -> _Kind:
            source, moved = kind[0], class_of(tuple(symmetry.images[x] for x in members[kind][0]))
            if source is not None:
                source = numbers[key_of(rewriter.reduced(relabelled(self._inequalities[source], symmetry)))]
            return source, moved

        done: set[_Kind] = set()
        for kind, words in members.items():
            if kind not in done and (kind[0] is None or kind[0] in numbers.values()):
                orbit, keeping = orbit_and_stabilizer(kind, self.symmetries.generators, image)
                done.update(orbit, ((source, own ^ class_of(IMAGINARY)) for source, own in orbit))
                moves = {
                    own: move_of(own, words, rewriter) for own in keeping if len(words) >= _WORTH_SPLITTING
                }
                kept = {own: move for own, move in moves.items() if move is not None}
                yield SignClass(kind[0], clique, tuple(words), tuple(kept), tuple(kept.values()))

    def _blocks(self, algebra: WordAlgebra) -> Iterator[WordBlock]:
        for source, clique, words, symmetries, moves in self.classes:
            middle, unit = (ONE, format.ONE) if source is None else normalized(self._inequalities[source])
            transforms: Any = split(algebra, middle, words, moves) if moves else [None]
            for transform in transforms:
                yield WordBlock(((middle,),), words, transform, source, clique, unit, symmetries)
        for source, mean in enumerate(self.presentation.problem.nonnegative_means, len(self._inequalities)):
            middle, unit = normalized(mean := algebra.rewriter.reduced(mean))
            if degree(mean) <= 2 * self.order:
                yield WordBlock(((middle,),), ((),), None, source, self._clique_of(mean), unit)

    def _equations(self) -> Iterator[WordEquation]:
        """L(a* h b) = 0 for rows a and b, as far as the order allows and the signs leave it open."""
        presentation, class_of = self.presentation, self.symmetries.class_of
        rewriter = presentation.rewriter
        for source, h in presentation.equations.items():
            room, (scaled, unit) = 2 * self.order - degree(h), normalized(h)
            words, shifts = self._words(self._clique_of(h), room), defaultdict(list)
            for word in words + [IMAGINARY + word for word in words]:
                shifts[class_of(word)].append(word)
            for word in checkpoints(words):
                (left,) = rewriter.adjoint({word: format.ONE})
                rights = shifts[class_of(left + next(iter(h)))]
                if rights := [own for own in rights if degree([own]) + len(left) <= room]:
                    product = rewriter.reduced(concatenated({left: format.ONE}, scaled.terms))
                    yield WordEquation(Polynomial(product), tuple(rights), source, unit, left)
        for source, mean in enumerate(presentation.problem.zero_means, len(presentation.problem.relations)):
            if (
                (mean := rewriter.reduced(mean))
                and degree(mean) <= 2 * self.order
                and not class_of(next(iter(mean)))
            ):
                scaled, unit = normalized(mean)
                yield WordEquation(scaled, ((),), source, unit)

    def assembled(self, algebra: WordAlgebra) -> Assembly:
        objective = self.presentation.scaled_objective[0]
        blocks, equations = tuple(self._blocks(algebra)), tuple(self._equations())
        return assemble(Layout(objective, ONE, blocks, equations, order=self.order, algebra=algebra))


def algebra_for(presentation: Presentation, symmetries: Symmetries) -> WordAlgebra:
    return WordAlgebra(Expectations(presentation.rewriter, symmetries.with_stabilizers))
