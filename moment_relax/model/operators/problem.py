"""A problem in operators as the user stated it, with numbered letters and exact coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations
from numbers import Number
from typing import Any

from flint import fmpq

from moment_relax.checker import format
from moment_relax.checker.polynomials import key_of, scaled
from moment_relax.checker.statement import Wording
from moment_relax.checker.words import IMAGINARY, Rewriter, collected
from moment_relax.model.operators.expressions import (
    GENERAL,
    HERMITIAN,
    MOST_OPERATORS,
    PAULI,
    SYMBOL,
    Commutation,
    Factor,
    Operator,
    OperatorArray,
    OperatorConstraint,
    as_operator,
    flattened,
    sympy_kind,
)
from moment_relax.model.parsing.reader import is_sympy
from moment_relax.model.parsing.source import quoted
from moment_relax.model.parsing.variables import natural_key
from moment_relax.runtime.errors import InputError

_ONE = fmpq(1)

_AXES = "XYZ"


def has_operators(objective: Any, constraints: Any) -> bool:
    """SymPy's constraints are looked into only if the objective is a number, since that takes time."""
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    if any(
        isinstance(own, Operator | OperatorArray | OperatorConstraint | Commutation)
        for own in (objective, *listed)
    ):
        return True
    suspects = listed if isinstance(objective, Number) else [objective]
    return any(_has_operator(own) for own in suspects if is_sympy(own))


def _has_operator(expression: Any) -> bool:
    if getattr(expression, "is_commutative", False):
        return False
    return bool(sympy_kind(expression)) or any(map(_has_operator, getattr(expression, "args", ())))


@dataclass(frozen=True, eq=False, repr=False)
class OperatorModel:
    """What `Problem` gives for operators.

    Attributes:
        stated: As its certificate states it.
        hermitian: What must be Hermitian for the problem to make sense, each with its place.
        spins: The letters X, Y and Z of each spin.
        roundings: The constants that are held only as rounded numbers.
    """

    stated: format.OperatorProblem
    hermitian: tuple[tuple[str, format.Polynomial], ...] = ()
    spins: tuple[tuple[int, ...], ...] = ()
    roundings: tuple[str, ...] = ()

    @property
    def sense(self) -> str:
        return self.stated.sense

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(own.name for number, own in enumerate(self.stated.letters, 1) if own.adjoint >= number)

    def __repr__(self) -> str:
        objective, constraints = Wording(full=False).operators(self.stated)
        return f"<Problem in operators: {self.sense} {objective} where {constraints}>"


def in_letters(operator: Operator, letters: Sequence[format.Letter]) -> format.Polynomial:
    return _numbered(operator, _numbers(letters))


def _numbers(letters: Sequence[format.Letter]) -> dict[tuple[str, bool], int]:
    """By name, and whether it is the adjoint."""
    first = [(number, own) for number, own in enumerate(letters, 1) if own.adjoint >= number]
    return {(own.name, False): k for k, own in first} | {(own.name, True): own.adjoint for _, own in first}


def _numbered(operator: Operator, numbers: Mapping[tuple[str, bool], int]) -> format.Polynomial:
    try:
        return collected(
            (IMAGINARY * is_imaginary + tuple(numbers[own.name, own.is_adjoint] for own in word), value)
            for (is_imaginary, word), value in operator.terms.items()
        )
    except KeyError as error:
        raise InputError(f"the operator {quoted(error.args[0][0])} is not in this problem") from None


def _kinds(factors: Iterable[Factor]) -> dict[str, str]:
    """That of each name. All three Pauli matrices of a spin are listed, if one is."""
    listed = set(factors)
    listed |= {Factor(axis + own.name[1:], PAULI) for own in listed if own.kind == PAULI for axis in _AXES}
    general = {own.name for own in listed if own.kind == GENERAL}
    kinds: dict[str, str] = {}
    for name, kind, _ in sorted(listed):
        kind = kind if kind != SYMBOL else GENERAL if name in general else HERMITIAN
        if kinds.setdefault(name, kind) != kind:
            raise InputError(
                f"two operators are called {quoted(name)}: one is {kinds[name]}, and one is {kind}"
            )
    if len(kinds) > MOST_OPERATORS:
        raise InputError(f"the problem has {len(kinds):,} operators, and the limit is {MOST_OPERATORS:,}")
    return dict(sorted(kinds.items(), key=lambda item: natural_key(item[0])))


def _parties(kinds: Mapping[str, str], commuting: Mapping[str, set[str]]) -> list[list[str]]:
    """The smallest groups of names such that operators of different groups commute."""
    left, parties = dict(kinds), []
    while left:
        parties.append(party := [next(iter(left))])
        del left[party[0]]
        for name in party:
            for other in list(left):
                are_spins = kinds[name] == kinds[other] == PAULI
                if name[1:] == other[1:] if are_spins else other not in commuting[name]:
                    party.append(other)
                    del left[other]
        party.sort(key=natural_key)
    return parties


def _commutator_of(operator: Operator) -> tuple[Factor, ...] | None:
    """The factors a and b, if it is a multiple of a b - b a."""
    if len(operator.terms) != 2 or operator.is_mean:
        return None
    ((j, first), c), ((k, second), d) = operator.terms.items()
    return first if j == k and c == -d and len(first) == 2 and first == second[::-1] else None


def _pauli_relations(spin: Sequence[int]) -> Iterator[format.Polynomial]:
    yield from ({(x, x): _ONE, (): -_ONE} for x in spin)
    for a, b, c in permutations(range(3)):
        yield {(spin[a], spin[b]): _ONE, (*IMAGINARY, spin[c]): -_ONE if (b - a) % 3 == 1 else _ONE}


def _sympy_constraint(relation: Any) -> OperatorConstraint:
    import sympy

    if relation is sympy.true:
        return as_operator(0) == 0
    if relation is sympy.false:
        raise InputError(
            "SymPy has evaluated a constraint to False, as it does with Eq of matrices of operators"
        )
    if not isinstance(relation, sympy.Eq | sympy.Ge | sympy.Le):
        raise InputError(f"{quoted(str(relation))} is not a constraint; operators take only Eq, <= and >=")
    difference = as_operator(relation.lhs) - as_operator(relation.rhs)
    return OperatorConstraint(
        -difference if isinstance(relation, sympy.Le) else difference, isinstance(relation, sympy.Eq)
    )


def _constraints(given: Any) -> Iterator[tuple[str, OperatorConstraint | Commutation]]:
    """Each with its place."""
    given = () if given is None else given
    for number, part in enumerate(given if isinstance(given, list | tuple) else flattened(given), 1):
        for own in flattened(part):
            if is_sympy(own):
                own = _sympy_constraint(own)
            if not isinstance(own, OperatorConstraint | Commutation):
                hint = "; SymPy's == compares at once, so write Eq(a, b)" * isinstance(own, bool)
                hint += "; compare the operators themselves, without quotes" * isinstance(own, str)
                raise InputError(f"constraint {number} is not one on operators: {quoted(repr(own))}{hint}")
            yield f"constraint {number}", own


def _read(given: Any) -> tuple[list[tuple[str, OperatorConstraint]], list[tuple[Factor, ...]]]:
    """The constraints; and apart from them, the pairs of factors that commute."""
    constraints: list[tuple[str, OperatorConstraint]] = []
    pairs: list[tuple[Factor, ...]] = []
    for place, own in _constraints(given):
        if isinstance(own, OperatorConstraint):
            pair = _commutator_of(own.operator) if own.is_equation else None
            pairs += [pair] if pair else []
            constraints += [] if pair else [(place, own)]
            continue
        groups = Commutation(tuple(tuple(map(as_operator, group)) for group in own.groups))
        for a, b in groups.pairs():
            if (x := a.factor) and (y := b.factor):
                pairs += [(x, y), (x, y.adjoint())]
            else:
                constraints += [(place, a * other == other * a) for other in (b, b.adjoint())]
    return constraints, pairs


def _letters(kinds: Mapping[str, str], pairs: Iterable[tuple[Factor, ...]]) -> tuple[format.Letter, ...]:
    """Party by party. Two operators go to different ones only if each also commutes with the other's
    adjoint."""
    ways: dict[frozenset[str], set[bool]] = {}
    for x, y in pairs:
        ways.setdefault(frozenset((x.name, y.name)), set()).add(x.is_adjoint == y.is_adjoint)
    commuting: dict[str, set[str]] = {name: set() for name in kinds}
    for names, own in ways.items():
        if len(own) == 2 or any(kinds[name] != GENERAL for name in names):
            for name in names:
                commuting[name] |= names
    letters: list[format.Letter] = []
    for party, members in enumerate(_parties(kinds, commuting)):
        for name in members:
            number = len(letters) + 1
            adjoints = (number + 1, number) if kinds[name] == GENERAL else (number,)
            letters += [format.Letter(name + "*" * k, own, party) for k, own in enumerate(adjoints)]
    return tuple(letters)


def _distinct(polynomials: Iterable[format.Polynomial]) -> tuple[format.Polynomial, ...]:
    """Up to their signs, and without 0."""
    found: dict[Any, format.Polynomial] = {}
    for own in filter(None, polynomials):
        found.setdefault(key_of(scaled(own, 1 / own[max(own)])), own)
    return tuple(found.values())


def operator_model(
    objective: Any,
    constraints: Any = (),
    variables: Any = None,
    sense: str = "min",
    *,
    integers: Any = (),
    complex_variables: Any = (),
) -> OperatorModel:
    """For the arguments of `Problem`."""
    if not isinstance(sense, str) or sense not in ("min", "max"):
        raise InputError(f"sense must be 'min' or 'max', not {sense!r}")
    for name, own in (
        ("variables", variables),
        ("integers", integers),
        ("complex_variables", complex_variables),
    ):
        if own is not None and list(flattened(own)):
            raise InputError(
                f"operators cannot be mixed with {name}=; state what they satisfy as constraints"
            )
    return _model(objective, constraints, sense)


def _model(objective: Any, given: Any, sense: str) -> OperatorModel:
    """The relations are listed with their adjoints, and a complex equation of expectations as two real
    ones."""
    if isinstance(objective, OperatorArray | list | tuple):
        raise InputError("the objective must be one operator, and not an array; add up its entries")
    objective, (constraints, pairs) = as_operator(objective), _read(given)
    operators = [objective, *(own.operator for _, own in constraints)]
    factors = {own for operator in operators for _, word in operator.terms for own in word}
    kinds = _kinds(factors.union(*pairs))
    letters = _letters(kinds, pairs)
    numbers, rewriter = _numbers(letters), Rewriter(format.OperatorProblem(sense, letters, {}))
    sites = [name[1:] for name, kind in kinds.items() if kind == PAULI and name[0] == _AXES[0]]
    spins = tuple(tuple(numbers[axis + site, False] for axis in _AXES) for site in sites)

    stated = _numbered(objective, numbers)
    hermitian = [("the objective", stated)]
    relations = [own for spin in spins for own in _pauli_relations(spin)]
    inequalities, zero_means, nonnegative_means = (list[format.Polynomial]() for _ in range(3))
    for place, own in constraints:
        polynomial = _numbered(own.operator, numbers)
        if not own.is_equation:
            (nonnegative_means if own.operator.is_mean else inequalities).append(polynomial)
            hermitian.append((place, polynomial))
        elif own.operator.is_mean:
            is_real = rewriter.reduced(polynomial) == rewriter.reduced(rewriter.adjoint(polynomial))
            zero_means += [polynomial] if is_real else [polynomial, _numbered(1j * own.operator, numbers)]
        else:
            relations.append(polynomial)
    commuting = [tuple(numbers[own.name, own.is_adjoint] for own in pair) for pair in pairs]
    for first, second in combinations(spins, 2):
        if rewriter.parties[first[0]] == rewriter.parties[second[0]]:
            commuting += [(x, y) for x in first for y in second]
    relations += [
        {(x, y): _ONE, (y, x): -_ONE}
        for x, y in commuting
        if x != y and rewriter.parties[x] == rewriter.parties[y]
    ]
    adjoints = [collected(_unit_first(rewriter.adjoint(own))) for own in relations]
    problem = format.OperatorProblem(
        sense,
        letters,
        stated,
        _distinct(relations + adjoints),
        tuple(filter(None, inequalities)),
        _distinct(zero_means),
        tuple(filter(None, nonnegative_means)),
    )
    roundings = sorted(frozenset().union(*(own.roundings for own in operators)))
    return OperatorModel(problem, tuple(hermitian), spins, tuple(roundings))


def _unit_first(polynomial: format.Polynomial) -> Iterator[tuple[tuple[int, ...], fmpq]]:
    """Its terms, where an adjoint has left the imaginary unit at the end."""
    return ((IMAGINARY + w[:-1] if w[-1:] == IMAGINARY else w, c) for w, c in polynomial.items())
