"""Whether a certificate is about a given model, and if not, the first difference.

The order of variables and of constraints does not count, nor does a positive factor on a constraint.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from moment_relax.algebra.polynomial import to_float
from moment_relax.checker import format, functions
from moment_relax.checker.flaws import spend
from moment_relax.checker.polynomials import key_of, scaled, substituted, variable
from moment_relax.checker.statement import Wording
from moment_relax.model.operators.problem import OperatorModel
from moment_relax.model.problem import (
    Problem,
    as_read_by_roots,
    loosened,
    polynomial_program,
    real_names,
    with_rounded_roots,
)
from moment_relax.proofs.certificates import documents
from moment_relax.proofs.certificates.data import Fractions, Quotient
from moment_relax.proofs.certificates.fractions import with_reciprocals

_KINDS = {
    format.Moments: "a moment problem",
    format.Sos: "a sum-of-squares program",
    format.Region: "a region",
    format.Optimum: "a problem in numbers",
    format.Control: "a control problem",
    format.Operators: "operators",
}
_RELATIONS = {"inequality": ">=", "equation": "==", "strict inequality": ">"}


def difference(certificate: format.Certificate, problem: Problem | OperatorModel) -> str | None:
    """A certificate with a tolerance is compared with the problem that is loosened by as much."""
    if isinstance(problem, OperatorModel):
        if not isinstance(certificate, format.Operators):
            return f"it is about {_KINDS[type(certificate)]}"
        return _operator_difference(certificate.program, problem.stated)
    if not isinstance(certificate, format.Optimum):
        return f"it is about {_KINDS[type(certificate)]}"
    found = _difference(certificate.program, problem)
    if found and (by_roots := as_read_by_roots(problem)) is not problem:
        return _difference(certificate.program, by_roots) and found
    return found


def _difference(theirs: format.Problem, problem: Problem) -> str | None:
    if (tolerance := theirs.tolerance) is not None:
        if tolerance < 0:
            return f"its tolerance is {to_float(tolerance):g}"
        problem = loosened(problem, tolerance)
    is_lifted = not theirs.fractions and any(
        own.function == "reciprocal" for own in theirs.domain.definitions
    )

    def stated(model: Problem) -> format.Problem:
        return _stated(with_reciprocals(model) if is_lifted else model)

    found = next(_differences(theirs, stated(problem)), None)
    if found and (rounded := with_rounded_roots(problem)) is not problem:
        return next(
            _differences(theirs, stated(rounded)),
            "it has rounded numbers for the model's irrational constants",
        )
    return found


def _stated(problem: Problem) -> format.Problem:
    program, sign = polynomial_program(problem), -1 if problem.sense == "max" else 1
    data = documents.bare_data(
        program, documents.variable_names(real_names(problem), program), problem.sense, None
    )
    quotients = tuple(Quotient(p * sign, q) for p, q in problem.fractions)
    return documents.stated_problem(replace(data, fractions=Fractions(program, quotients)))


class _Parts:
    """A problem's parts, in terms that do not depend on how its variables are numbered.

    A variable is known by its name, and a defined one by its function and arguments. Each such key gets a
    number, from a table that both problems share.
    """

    def __init__(self, problem: format.Problem, table: dict[Hashable, int]) -> None:
        domain, self._words = problem.domain, Wording(full=False)
        self.objective_text, self._names = self._words.problem(problem)[0], self._words.domain(domain)[0]
        self._table, self._pieces = table, dict[Hashable, frozenset[Hashable]]()
        defined = {own.variable for own in domain.definitions}
        own_names = {number: name for number, name in enumerate(domain.variables) if number not in defined}
        self._images = {number: self._variable(name) for number, name in own_names.items()}
        for own in domain.definitions:
            self._images[own.variable] = self._defined(own)
        self.variables = {name: repr(name) for name in own_names.values()}
        self.integers = self._named(domain.integers)
        self.partial = self._named(
            own.variable for own in domain.definitions if own.function not in functions.TOTAL
        )
        self.objective = (
            self._key(problem.objective),
            Counter(tuple(map(self._key, own)) for own in problem.fractions),
        )
        self.constraints: dict[Hashable, tuple[str, int, Any]] = {}
        for kind, listed in zip(
            _RELATIONS, (domain.inequalities, domain.equations, domain.positive), strict=True
        ):
            for number, polynomial in enumerate(listed, 1):
                self.constraints.setdefault(
                    (kind, self._normal(polynomial, kind == "equation")), (kind, number, polynomial)
                )
        for number, matrix in enumerate(domain.matrices, 1):
            largest = max(
                (abs(c) for row in matrix for entry in row for c in entry.values()), default=format.ONE
            )
            key = tuple(tuple(self._key(scaled(entry, 1 / largest)) for entry in row) for row in matrix)
            self.constraints.setdefault(key, ("matrix", number, matrix))

    def _variable(self, key: Hashable) -> format.Polynomial:
        return variable(self._table.setdefault(key, len(self._table)))

    def _defined(self, own: format.Definition) -> format.Polynomial:
        """A long argument may have got a variable, and a long maximum been split in pairs. Undo that."""
        if own.function == "value":
            return substituted(own.arguments[0], self._images)
        keys = tuple(map(self._key, own.arguments))
        if own.function not in ("max", "min"):
            return self._variable((own.function, own.degree, keys))
        pieces = frozenset(piece for key in keys for piece in self._pieces.get((own.function, key), {key}))
        spend(len(pieces))
        image = self._variable((own.function, pieces))
        self._pieces[own.function, key_of(image)] = pieces
        return image

    def _named(self, variables: Iterable[int]) -> dict[Hashable, str]:
        return {self._key(variable(number)): self._names[number] for number in variables}

    def _key(self, polynomial: format.Polynomial) -> Hashable:
        return key_of(substituted(polynomial, self._images))

    def _normal(self, polynomial: format.Polynomial, has_no_sign: bool) -> Hashable:
        if not (moved := substituted(polynomial, self._images)):
            return frozenset()
        leading = moved[max(moved)]
        return key_of(scaled(moved, 1 / (leading if has_no_sign else abs(leading))))

    def text(self, key: Hashable) -> str:
        kind, number, own = self.constraints[key]
        if kind == "matrix":
            return f"matrix {number}, psd({self._words.matrix(own, self._names)})"
        return f"{kind} {number}, {self._words.text(own, self._names)} {_RELATIONS[kind]} 0"


def _differences(certified: format.Problem, given: format.Problem) -> Iterator[str]:
    table: dict[Hashable, int] = {}
    model, theirs = _Parts(given, table), _Parts(certified, table)
    sides = ("the model", model, theirs), ("the certificate", theirs, model)
    if certified.sense != given.sense:
        yield f"its sense is {certified.sense!r}, and the model's is {given.sense!r}"
    for owner, own, other in sides:
        yield from (f"only {owner} has the variable {text}" for text in _only(own.variables, other.variables))
    for owner, own, other in sides:
        yield from (f"only {owner} has the integer {text}" for text in _only(own.integers, other.integers))
    if theirs.objective != model.objective:
        yield f"its objective is {theirs.objective_text}, and the model's is {model.objective_text}"
    missing = [
        f"only {owner} has its {own.text(key)}"
        for owner, own, other in sides
        for key in [key for key in own.constraints if key not in other.constraints][:1]
    ]
    yield from ["; ".join(missing)] * bool(missing)
    for owner, own, other in sides:
        yield from (f"only {owner} needs {text} to be defined" for text in _only(own.partial, other.partial))


def _only(own: Mapping[Any, str], other: Mapping[Any, str]) -> list[str]:
    return [text for key, text in own.items() if key not in other]


def _operator_difference(proved: format.OperatorProblem, stated: format.OperatorProblem) -> str | None:
    def forms(polynomials: format.Polynomials, *, is_equation: bool) -> set[Hashable]:
        leading = ((p, p[max(p)]) for p in polynomials if p)
        return {key_of(scaled(p, 1 / (value if is_equation else abs(value)))) for p, value in leading}

    for part, noun in (
        ("sense", "sense"),
        ("letters", "operators, or which commute"),
        ("objective", "objective"),
    ):
        if getattr(proved, part) != getattr(stated, part):
            return f"they differ in the {noun}"
    kinds = {"relations": True, "inequalities": False, "zero_means": True, "nonnegative_means": False}
    for part, is_equation in kinds.items():
        first, second = (forms(getattr(own, part), is_equation=is_equation) for own in (proved, stated))
        if first != second:
            return f"they differ in the {'constraints on expectations' if 'means' in part else part}"
    return None
