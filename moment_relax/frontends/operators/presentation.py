"""A problem in operators, made ready for relaxations: its letters scaled, and its relations sorted into
rules that rewrite words and equations that do not."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from flint import fmpq

from moment_relax.algebra.interface import Word
from moment_relax.algebra.polynomial import Polynomial, to_float
from moment_relax.checker import format
from moment_relax.checker.claims import sign_of
from moment_relax.checker.norms import Norms
from moment_relax.checker.operators import constraints_of, framed
from moment_relax.checker.polynomials import difference
from moment_relax.checker.statement import Wording
from moment_relax.checker.words import Rewriter, bare, concatenated
from moment_relax.model.operators.problem import OperatorModel
from moment_relax.runtime.clock import checkpoints
from moment_relax.runtime.errors import InputError

LetterFrame = tuple[tuple[int, fmpq, fmpq], ...]
"""Letters, each with its centre and its scale."""

_ZERO, _ONE = fmpq(0), fmpq(1)


def degree(polynomial: Iterable[Word]) -> int:
    return max((len(word) - word.count(0) for word in polynomial), default=0)


def letters_of(polynomial: Iterable[Word]) -> set[int]:
    return {x for word in polynomial for x in word if x}


def _near_power(size: fmpq, base: int) -> fmpq:
    return fmpq(base) ** round((math.log(int(size.p)) - math.log(int(size.q))) / math.log(base))


def normalized(polynomial: format.Polynomial) -> tuple[Polynomial, fmpq]:
    """Divided by a unit that brings its largest coefficient near 1, and that unit: a power of 4."""
    sizes = [abs(value) for word, value in polynomial.items() if word] or [abs(polynomial.get((), _ONE))]
    unit = _near_power(max(sizes), 4)
    return Polynomial({word: value / unit for word, value in polynomial.items()}), unit


def _frame(problem: format.OperatorProblem) -> LetterFrame:
    """A letter with two eigenvalues gets -1 and 1, which shows symmetries such as P -> 1 - P. That is left
    undone if it would lengthen another relation. Any other letter with a norm gets one near 1."""
    relations: dict[int, list[format.Polynomial]] = defaultdict(list)
    for h in problem.relations:
        if not (
            len(h) == 2
            and (word := min(h)) != word[::-1]
            and h.get(word[::-1]) == -h[word]
            and len(word) == 2
        ):
            for x in letters_of(h):
                relations[x].append(h)
    norms, frame = Norms(problem).of_letters, []
    for x, letter in enumerate(problem.letters, 1):
        centre, scale = _ZERO, _ONE
        if x in norms and norms[x] and not 1 / 2 <= to_float(norms[x]) <= 2:
            scale = _near_power(norms[x], 2)
        h = relations[x][0] if len(relations[x]) == 1 and letter.adjoint == x else {}
        if (x, x) in h and h.keys() <= {(), (x,), (x, x)}:
            middle = -h.get((x,), _ZERO) / (2 * h[x, x])
            square = middle**2 - h.get((), _ZERO) / h[x, x]
            if square > 0 and square.p.is_square() and square.q.is_square():
                centre, scale = middle, fmpq(square.p.isqrt(), square.q.isqrt())
        if (centre, scale) != (0, 1) and letter.adjoint >= x:
            frame.append((x, centre, scale))
    return tuple(frame)


def _rewriter(problem: format.OperatorProblem, candidates: Sequence[int]) -> tuple[Rewriter, dict[Word, int]]:
    """With a rule for each candidate that the earlier ones do not imply; and the relation of each rule."""
    rewriter, sources = Rewriter(problem), {}
    for number in checkpoints(candidates):
        if degree(rewriter.reduced(problem.relations[number])):
            sources[rewriter.add_rule(problem.relations[number])] = number
    return rewriter, sources


def _conflicts(rewriter: Rewriter) -> Iterator[Word]:
    """The later of each two rules that take one word to different normal forms (Bergman's diamond lemma), and
    each rule whose adjoint does not follow from the rules."""
    rules, starting = rewriter.rules, defaultdict(list)
    numbers = {word: number for number, word in enumerate(rules)}
    for word in rules:
        starting[word[0]].append(word)
    for word, right_side in checkpoints(rules.items()):
        if rewriter.reduced(rewriter.adjoint({word: _ONE})) != rewriter.reduced(rewriter.adjoint(right_side)):
            yield word
        for start, letter in enumerate(word):
            for other in starting[letter]:
                shared = min(len(other), len(word) - start)
                if word[start : start + shared] == other[:shared] and (start or other != word):
                    one = concatenated(right_side, {other[shared:]: _ONE})
                    two = {word[:start] + w + word[start + shared :]: c for w, c in rules[other].items()}
                    if rewriter.reduced(one) != rewriter.reduced(two):
                        yield max(word, other, key=numbers.__getitem__)


def _candidates(problem: format.OperatorProblem) -> list[int]:
    """The relations within one party, the simplest first."""

    def complexity(number: int) -> tuple[int, int, int]:
        h = problem.relations[number]
        return degree(h), len(letters_of(h)), len(h)

    parties = [{problem.letters[x - 1].party for x in letters_of(h)} for h in problem.relations]
    return sorted((number for number, own in enumerate(parties) if len(own) == 1), key=complexity)


@dataclass(frozen=True, eq=False)
class Presentation:
    """``problem`` is the model's, in the ``frame``. Its relations with the numbers in ``rules`` rewrite
    words.

    Those rules are confluent, so the words that they leave are a basis. Any relation that would spoil that
    is one of the ``equations`` instead.
    """

    model: OperatorModel
    frame: LetterFrame
    problem: format.OperatorProblem
    rules: tuple[int, ...]
    rewriter: Rewriter

    @classmethod
    def of(cls, model: OperatorModel) -> Presentation:
        problem = framed(model.stated, frame := _frame(model.stated))
        candidates = _candidates(problem)
        while True:
            rewriter, sources = _rewriter(problem, candidates)
            if not (dropped := {sources[word] for word in _conflicts(rewriter)}):
                break
            candidates = [number for number in candidates if number not in dropped]
        _check_hermitian(model)
        return cls(model, frame, problem, tuple(sources.values()), rewriter)

    @cached_property
    def equations(self) -> dict[int, format.Polynomial]:
        reduced = map(self.rewriter.reduced, self.problem.relations)
        return {number: h for number, h in enumerate(reduced) if h}

    @cached_property
    def objective(self) -> format.Polynomial:
        """That of a minimization, in normal form."""
        sign = sign_of(self.problem.sense)
        return {word: sign * value for word, value in self.rewriter.reduced(self.problem.objective).items()}

    @cached_property
    def scaled_objective(self) -> tuple[Polynomial, fmpq]:
        """Without its constant and over a unit; and that unit."""
        return normalized({word: value for word, value in self.objective.items() if word})

    @property
    def offset(self) -> fmpq:
        return self.objective.get((), _ZERO)

    @cached_property
    def constraints(self) -> list[format.Polynomial]:
        """All but the rules, in normal form."""
        others = (self.rewriter.reduced(own) for listed in constraints_of(self.problem)[1:] for own in listed)
        return [*self.equations.values(), *others]

    @cached_property
    def letters(self) -> list[int]:
        """Those that no rule replaces."""
        return [x for x in range(1, len(self.problem.letters) + 1) if (x,) not in self.rewriter.rules]

    @cached_property
    def norms(self) -> Norms:
        return Norms(self.problem)

    @cached_property
    def unbounded(self) -> list[int]:
        """The letters with no known norm."""
        return [x for x in self.letters if x not in self.norms.of_letters]


def _check_hermitian(model: OperatorModel) -> None:
    """By all relations as rules, confluent or not."""
    problem = model.stated
    rewriter, _ = _rewriter(problem, _candidates(problem))
    relations = [rewriter.reduced(h) for h in problem.relations]
    for place, polynomial in model.hermitian:
        skew = rewriter.reduced(difference(polynomial, rewriter.adjoint(polynomial)))
        for h in filter(None, relations if skew else ()):
            if (word := max(h)) in skew:
                skew = difference(skew, {w: c * skew[word] / h[word] for w, c in h.items()})
        if skew:
            names = ["1j", *(own.name for own in problem.letters)]
            term = Wording(full=False).text({bare(max(skew, key=len)) or (0,): _ONE}, names)
            raise InputError(
                f"{place} is not Hermitian, because of its term in {term}; "
                "write (p + p.adjoint()) / 2, or state which operators commute"
            )
