"""A bound of an operator's expectation: it is a constant, plus squares and multiples, plus a residual."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import chain
from operator import add, mul
from typing import Any

from flint import fmpq, fmpz_mat

from .flaws import item, require, spend
from .format import (
    ONE,
    UNIT,
    Matrix,
    OperatorProblem,
    Operators,
    Polynomial,
    Polynomials,
    Relabelling,
    WordSquares,
)
from .matrices import is_semidefinite
from .norms import Norms
from .polynomials import ZERO, key_of, scaled, summed, words
from .words import Expectations, Rewriter, Word, collected, concatenated, relabelled

MAX_LENGTH = 200
"""Of a word."""

_Terms = Iterator[tuple[Word, fmpq]]
_Move = tuple[list[int], list[int]]
"""A symmetry maps row r of a basis to the row in the first list, times the sign in the second."""


def constraints_of(problem: OperatorProblem) -> tuple[Polynomials, ...]:
    return problem.relations, problem.inequalities, problem.zero_means, problem.nonnegative_means


def check_words(listed: Sequence[Word], problem: OperatorProblem) -> None:
    fits = all(len(word) <= MAX_LENGTH and max(word, default=0) <= len(problem.letters) for word in listed)
    require(fits, "a word is too long, or has no such letter")


def check_problem(problem: OperatorProblem) -> None:
    for number, own in enumerate(problem.letters, 1):
        other = item(problem.letters, own.adjoint - 1, "letter")
        require(other.adjoint == number and other.party == own.party, "a letter and its adjoint do not match")
    check_words(list(chain(problem.objective, *chain(*constraints_of(problem)))), problem)


def mapped(problem: OperatorProblem, change: Callable[[Polynomial], Polynomial]) -> OperatorProblem:
    constraints = (tuple(map(change, listed)) for listed in constraints_of(problem))
    return OperatorProblem(problem.sense, problem.letters, change(problem.objective), *constraints)


def framed(problem: OperatorProblem, frame: Sequence[tuple[int, fmpq, fmpq]]) -> OperatorProblem:
    """With centre + scale * x in place of each listed letter x, and likewise of its adjoint."""
    images: dict[int, Polynomial] = {}
    for letter, centre, scale in frame:
        require(scale, "a letter has the scale 0")
        for own in (letter, item(problem.letters, letter - 1, "letter").adjoint):
            images[own] = {(): centre, (own,): scale}

    def substituted(word: Word, value: fmpq) -> Polynomial:
        return reduce(concatenated, (images.get(x) or {(x,): ONE} for x in word), {(): value})

    if not images:
        return problem
    return mapped(problem, lambda p: collected(t for term in p.items() for t in substituted(*term).items()))


def rewriter_of(problem: OperatorProblem, rules: Sequence[int]) -> Rewriter:
    rewriter = Rewriter(problem)
    for number in rules:
        rewriter.add_rule(item(problem.relations, number, "relation"))
    return rewriter


def check_symmetry(symmetry: Relabelling, problem: OperatorProblem, rewriter: Rewriter) -> None:
    """Then it turns feasible operators into feasible operators with the same objective."""
    (images, flips), adjoints, parties = symmetry, rewriter.adjoints, rewriter.parties
    is_permutation = (
        sorted(images) == list(range(len(parties))) and len(flips) == len(images) and not images[0]
    )
    require(is_permutation, "a symmetry does not permute the letters")
    holds = all(images[y] == adjoints[images[x]] and flips[x] == flips[y] for x, y in enumerate(adjoints))
    require(holds, "a symmetry does not keep the adjoints")
    pairs = {(party, parties[image]) for party, image in zip(parties, images, strict=True)}
    require(len(pairs) == len(set(parties)), "a symmetry does not keep the parties")
    stated = ((problem.objective,), *constraints_of(problem))
    for listed, signs in zip(stated, ((1,), (1, -1), (1,), (1, -1), (1,)), strict=True):
        known = {key_of(scaled(own, sign)) for own in map(rewriter.reduced, listed) for sign in signs}
        moved = (rewriter.reduced(relabelled(own, symmetry)) for own in listed)
        require(all(key_of(own) in known for own in moved), "a symmetry changes the problem")


def move_of(symmetry: Relabelling, basis: Sequence[Word], rewriter: Rewriter) -> _Move | None:
    """None unless it permutes the words, up to their signs."""
    places, rows, signs = {word: row for row, word in enumerate(basis)}, [], []
    for word in basis:
        image = rewriter.reduced(relabelled({word: ONE}, symmetry))
        if len(image) == 1 and (own := image.popitem())[0] in places and abs(own[1]) == 1:
            rows.append(places[own[0]])
            signs.append(1 if own[1] > 0 else -1)
    return (rows, signs) if len(set(rows)) == len(basis) else None


def spanning_trees(size: int, moves: Sequence[_Move]) -> list[list[tuple[int, int, int]]]:
    """For each orbit of the rows: each row, after the row that a move takes to it; with that row and move."""
    trees, seen = [], set()
    for root in range(size):
        if root not in seen:
            seen.add(root)
            trees.append(tree := [(root, root, -1)])
            for row, _, _ in tree:
                for number, (rows, _) in enumerate(moves):
                    if rows[row] not in seen:
                        seen.add(rows[row])
                        tree.append((rows[row], row, number))
    return trees


def _gram_rows(matrix: Matrix, *, is_factor: bool) -> Callable[[int], list[Any]]:
    width = len(matrix[0]) if is_factor else len(matrix)
    require(all(len(row) == width for row in matrix), "the rows of its squares differ in length")
    longest = max(map(words, chain(*matrix)), default=1)
    spend(len(matrix) ** 2 * longest**2 * (20 + width) // 400)
    if not is_factor:
        is_valid = list(matrix) == list(zip(*matrix, strict=True)) and is_semidefinite(matrix)
        require(is_valid, "a Gram matrix is not semidefinite")
        return lambda row: list(matrix[row])
    require(all(entry.q == 1 for entry in chain(*matrix)), "a factor has a number that is not whole")
    whole = [[entry.p for entry in row] for row in matrix]
    factor = fmpz_mat(whole)
    return lambda row: (factor * fmpz_mat(width, 1, whole[row])).entries()


def squares_terms(
    squares: WordSquares, problem: OperatorProblem, symmetries: Sequence[Relabelling], rewriter: Rewriter
) -> _Terms:
    """Terms with the same L as the sum of Gram[r, s] r* g s. A symmetry does not change L, so each row of the
    Gram matrix is moved onto the first of its orbit, and only those are multiplied out."""
    basis, size = squares.basis, len(squares.basis)
    check_words(basis, problem)
    require(squares.weight >= 0 and 0 < size == len(squares.matrix), "its squares do not fit their basis")
    middle = (
        UNIT if squares.inequality is None else item(problem.inequalities, squares.inequality, "inequality")
    )
    gram_row, moves = _gram_rows(squares.matrix, is_factor=not squares.is_gram), []
    for symmetry in (item(symmetries, number, "symmetry") for number in squares.symmetries):
        move = move_of(symmetry, basis, rewriter)
        keeps = move is not None and rewriter.reduced(relabelled(middle, symmetry)) == rewriter.reduced(
            middle
        )
        require(keeps, "a symmetry does not keep the basis or the inequality of its squares")
        moves += [move] if move else []
    trees = spanning_trees(size, moves)
    orbits = {row: number for number, tree in enumerate(trees) for row, _, _ in tree}
    for number, tree in enumerate(trees):
        sums: dict[int, list[Any]] = {}
        for row, parent, by in reversed(tree):
            total = list(map(add, sums.pop(row), gram_row(row))) if row in sums else gram_row(row)
            if row != parent:
                rows, signs = moves[by]
                signs = signs if signs[parent] > 0 else [-sign for sign in signs]
                moved = map(mul, map(total.__getitem__, rows), signs)
                sums[parent] = list(map(add, sums[parent], moved) if parent in sums else moved)
        left = concatenated(rewriter.adjoint({basis[tree[0][0]]: squares.weight}), middle)
        for column, entry in enumerate(total):
            if entry and orbits[column] >= number:  # an entry and its mirror image have the same L
                spend(len(left) * words(fmpq(entry)))
                entry = entry if orbits[column] == number else 2 * entry
                yield from [(word + basis[column], value * entry) for word, value in left.items()]


def nonnegative_terms(certificate: Operators, problem: OperatorProblem, rewriter: Rewriter) -> _Terms:
    """Their sum has L >= 0."""
    for squares in certificate.squares:
        yield from squares_terms(squares, problem, certificate.symmetries, rewriter)
    for number, left, right, weight in certificate.multiples:
        check_words([left, right], problem)
        relation = item(problem.relations, number, "relation")
        yield from reduce(concatenated, [{left: weight}, relation, {right: ONE}]).items()
    means = problem.zero_means + problem.nonnegative_means
    for number, weight in certificate.means:
        require(weight >= 0 or number < len(problem.zero_means), "an inequality has a negative multiplier")
        yield from scaled(item(means, number, "expectation"), weight).items()


def residual_of(certificate: Operators, weight: int) -> tuple[Polynomial, OperatorProblem]:
    """What is left of the objective, times this weight, with the problem in whose letters that is."""
    check_problem(certificate.program)
    problem = framed(certificate.program, certificate.frame)
    rewriter = rewriter_of(problem, certificate.rules)
    for symmetry in certificate.symmetries:
        check_symmetry(symmetry, problem, rewriter)
    negated = ((word, -value) for word, value in nonnegative_terms(certificate, problem, rewriter))
    residual = collected(chain(scaled(problem.objective, weight).items(), negated))
    return Expectations(rewriter, certificate.symmetries).of(residual), problem


def least_value(certificate: Operators, weight: int) -> fmpq:
    """A lower bound of the objective times this weight."""
    residual, problem = residual_of(certificate, weight)
    constant, norms = residual.pop((), ZERO), Norms(problem)
    losses = []
    for word, value in residual.items():
        require((norm := norms.of_word(word)) is not None, "its residual has an operator with no known norm")
        losses.append(abs(value) * norm)  # type: ignore[operator]
    return constant - summed(losses)
