"""What a certificate was shown to prove, in words."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from hashlib import sha256
from heapq import nsmallest
from itertools import islice

from flint import fmpq, fmpz

from .claims import Claim, in_matrices, sign_of
from .elementary import exponent_of
from .format import (
    Certificate,
    Condition,
    Control,
    ControlProblem,
    Domain,
    MomentProblem,
    Moments,
    OperatorProblem,
    Operators,
    Optimum,
    Polynomial,
    PolynomialMatrix,
    Problem,
    Region,
    Sos,
)
from .functions import TOTAL
from .polynomials import degree, powers
from .regions import LocalModel
from .squares import has_set

_CHARACTERS, _ITEMS = 300, 20
"""Unless the statement is to be full, it has so much of each polynomial, and so many items of each list."""

_DIGITS = 17

_ENTRY = re.compile(r"[A-Za-z_]\w*\[[0-9]+(, ?[0-9]+)*\]", re.ASCII)

_WRITTEN = {"value": "({})", "reciprocal": "(1/({}))", "pi": "pi", "xlogx": "(({0})*log({0}))"}


def decimal(number: fmpq, direction: int) -> str:
    """Rounded up for the direction 1, and down for -1."""
    if not number:
        return "0.0"
    exponent = len(str(abs(number.p))) - len(str(number.q))
    exponent -= abs(number) < fmpq(10) ** exponent
    rounded = direction * (direction * number / fmpq(10) ** (exponent - _DIGITS + 1)).ceil()
    sign, digits = "-" * (number < 0), str(abs(fmpz(rounded)))
    exponent += len(digits) - _DIGITS
    if not -5 < exponent < _DIGITS - 1:
        return f"{sign}{digits[0]}.{digits[1:]}".rstrip("0").rstrip(".") + f"e{exponent:+03}"
    digits, point = "0" * -exponent + digits, max(exponent, 0) + 1
    return f"{sign}{digits[:point]}.{digits[point:].rstrip('0') or '0'}"


def statement(certificate: Certificate, claim: Claim, *, full: bool = False) -> str:
    if claim.flaw:
        return f"Not valid: {claim.flaw}. Nothing is proved."
    words = Wording(full=full)
    text = words.sentences(certificate, claim)
    if words.is_abridged:
        stated = certificate[:2] if isinstance(certificate, Region) else certificate.program
        fingerprint = sha256(repr(stated).encode()).hexdigest()[:16]
        text += f" This is abridged; the whole has the fingerprint {fingerprint}."
    return text


class Wording:
    def __init__(self, *, full: bool) -> None:
        self._full, self.is_abridged = full, False

    def sentences(self, certificate: Certificate, claim: Claim) -> str:
        if isinstance(certificate, Region):
            return f"Proved: {self._region(certificate)}."
        if isinstance(certificate, Sos):
            return f"Proved: {self._sos(certificate, claim)}."
        sign = sign_of(certificate.program.sense)
        if isinstance(certificate, Optimum):
            (objective, place), subject = self.problem(certificate.program), "no real point satisfies"
            somewhere = "Some feasible point has a value"
        elif isinstance(certificate, Control):
            (objective, place), subject = self._control(certificate.program), "no path exists where"
            somewhere = ""
        elif isinstance(certificate, Operators):
            (objective, place), subject = (
                self.operators(certificate.program),
                "no operators and state exist where",
            )
            somewhere = ""
        else:
            (objective, place), subject = self._moments(certificate.program), "no measures satisfy"
            somewhere = "Some feasible measures have a value"
        preface = (
            "Proved" if claim.valid else f"Not valid: it claims {_claimed(certificate)}, but proves only"
        )
        if claim.bound is None:
            text = f"{preface}: {subject} {place}."
        else:
            bound = _comparison(claim.bound, sign, -1)
            text = f"{preface}: {objective} {bound} {f'wherever {place}' if place else 'everywhere'}."
        if claim.value is not None:
            text += f" {somewhere} {_comparison(claim.value, sign, 1)}."
        if isinstance(certificate, Optimum) and (tolerance := certificate.program.tolerance):
            text += (
                f" The file says that these constraints were loosened by tolerance={decimal(tolerance, 1)}."
            )
        return text

    def _cut(self, text: str) -> str:
        if self._full or len(text) <= _CHARACTERS:
            return text
        self.is_abridged = True
        return (text[:_CHARACTERS].rpartition(" ")[0] or text[:_CHARACTERS]) + " ..."

    def _listed(self, items: Iterable[str], count: int, separator: str = ", ") -> str:
        if self._full or count <= _ITEMS:
            return separator.join(items)
        self.is_abridged = True
        return f"{separator.join(islice(items, _ITEMS))} and {count - _ITEMS} more"

    def text(self, polynomial: Polynomial, names: Sequence[str]) -> str:
        parts: list[str] = []
        for monomial in nsmallest(len(polynomial) if self._full else _CHARACTERS, polynomial, _highest_first):
            value = polynomial[monomial]
            factors = [str(abs(value))] * (abs(value) != 1 or not monomial)
            factors += [names[x] if power == 1 else f"{names[x]}^{power}" for x, power in powers(monomial)]
            parts.append((" - " if value < 0 else " + ") if parts else "-" * (value < 0))
            parts.append("*".join(factors))
        return self._cut("".join(parts) or "0")

    def matrix(self, matrix: PolynomialMatrix, names: Sequence[str]) -> str:
        rows = (", ".join(self.text(entry, names) for entry in row) for row in matrix)
        return f"[{self._cut(', '.join(f'[{row}]' for row in rows))}]"

    def _each_constraint(self, own: Domain | Condition, names: Sequence[str]) -> Iterator[str]:
        yield from (f"{self.text(g, names)} > 0" for g in (own.positive if isinstance(own, Domain) else ()))
        yield from (f"{self.text(g, names)} >= 0" for g in own.inequalities)
        yield from (f"{self.text(h, names)} == 0" for h in own.equations)
        yield from (f"psd({self.matrix(matrix, names)})" for matrix in own.matrices)

    def domain(self, domain: Domain) -> tuple[list[str], list[str]]:
        """The names, and the constraints. A defined variable is its expression, if that is short."""
        names, named, partial = _quoted(domain.variables), [], []
        if any(own.function == "pi" for own in domain.definitions):
            names = _told_apart([*names, "pi"])[:-1]
        for own in domain.definitions:
            arguments = ", ".join(self.text(argument, names) for argument in own.arguments)
            if own.function == "root":
                text = f"sqrt({arguments})" if own.degree == 2 else f"(({arguments})^(1/{own.degree}))"
            elif own.function == "power":
                text = "(({})^({}))".format(*(self.text(argument, names) for argument in own.arguments))
            else:
                family = f"[{own.degree}]" * (own.degree != 1)
                text = _WRITTEN.get(own.function, own.function + family + "({})").format(arguments)
            if own.function in ("root", "power") and (exponent := exponent_of(own)).q % 2:
                # a reader might take it to be defined everywhere
                named.append(f"{self.text(own.arguments[0], names)} {'>=' if exponent > 0 else '>'} 0")
            elif own.function not in TOTAL and len(text) <= _CHARACTERS // 2:
                partial.append(text)
            if len(text) > _CHARACTERS // 2:
                named.append(f"{names[own.variable]} == {text}")
            else:
                names[own.variable] = text
        count = sum(map(len, (domain.positive, domain.inequalities, domain.equations, domain.matrices)))
        whole = [names[number] for number in domain.integers]
        parts = [
            partial and f"{self._cut(', '.join(partial))} {'is' if len(partial) == 1 else 'are'} defined",
            whole
            and f"{self._cut(', '.join(whole))} {'is an integer' if len(whole) == 1 else 'are integers'}",
            self._listed(named, len(named)),
            self._listed(self._each_constraint(domain, names), count),
        ]
        return names, [str(part) for part in parts if part]

    def problem(self, problem: Problem) -> tuple[str, str]:
        """The objective, and the constraints."""
        (names, constraints), fractions = self.domain(problem.domain), problem.fractions
        parts = [self.text(problem.objective, names)] * bool(problem.objective or not fractions)
        texts = (f"({self.text(p, names)})/({self.text(q, names)})" for p, q in fractions)
        parts += [self._listed(texts, len(fractions), " + ")] * bool(fractions)
        return " + ".join(parts), ", ".join(["each denominator != 0"] * bool(fractions) + constraints)

    def _moments(self, problem: MomentProblem) -> tuple[str, str]:
        domains = [self.domain(measure.support) for measure in problem.measures]
        labels = _told_apart([repr(measure.name) for measure in problem.measures])

        unknowns, entries = _quoted(name for name, _ in problem.unknowns), in_matrices(problem)

        def expression(j: int) -> str:
            parts = [
                f"integral({self.text(measure.integrands[j], names)}, {label})"
                for measure, label, (names, _) in zip(problem.measures, labels, domains, strict=True)
                if measure.integrands[j]
            ]
            linear: Polynomial = {(k,): own[j] for k, (_, own) in enumerate(problem.unknowns) if own[j]}
            parts += [f"({self.text(linear, unknowns)})"] * bool(linear)
            if not (parts and (constant := problem.constants[j])):
                return " + ".join(parts) or str(problem.constants[j])
            return f"{' + '.join(parts)} {'-' if constant < 0 else '+'} {abs(constant)}"

        signs = [(j, own) for j, own in enumerate(problem.equations, 1) if j not in entries]
        stated = (f"{expression(j)} {'==' if own else '>='} 0" for j, own in signs)
        rows = ((f"[{', '.join(map(expression, row))}]" for row in matrix) for matrix in problem.matrices)
        matrices = [f"psd([{self._cut(', '.join(own))}])" for own in rows]
        supports = [
            f"{label} lives {'where ' + ', '.join(constraints) if constraints else 'anywhere'}"
            for label, (_, constraints) in zip(labels, domains, strict=True)
        ]
        return expression(0), "; ".join(
            filter(None, [self._listed(stated, len(signs), "; "), *matrices, *supports])
        )

    def operators(self, problem: OperatorProblem) -> tuple[str, str]:
        """The objective, and the constraints. A mean is the real part of an expectation."""
        names, letters = (
            ["1j", *_quoted(own.name for own in problem.letters)],
            list(enumerate(problem.letters, 1)),
        )
        parties: dict[int, list[str]] = {}
        for number, own in letters:
            names[number] = f"adjoint({names[own.adjoint]})" if own.adjoint < number else names[number]
            parties.setdefault(own.party, []).append(names[number])
        hermitian = self._cut(", ".join(names[number] for number, own in letters if own.adjoint == number))
        groups = self._cut(", ".join(f"[{', '.join(own)}]" for own in parties.values()))
        kinds = (
            ("{} == 0", problem.relations),
            ("{} >= 0", problem.inequalities),
            ("mean({}) == 0", problem.zero_means),
            ("mean({}) >= 0", problem.nonnegative_means),
        )
        parts = [f"hermitian({hermitian})" * bool(hermitian), f"commute({groups})" * (len(parties) > 1)]
        parts += [
            self._listed((form.format(self.text(p, names)) for p in own), len(own)) for form, own in kinds
        ]
        return f"mean({self.text(problem.objective, names)})", ", ".join(filter(None, parts))

    def _control(self, problem: ControlProblem) -> tuple[str, str]:
        (names, along), (last, finally_) = self.domain(problem.path), self.domain(problem.end)
        moves = zip(names, problem.field, problem.start, strict=False)
        system = self._listed(
            (f"{x}' = {self.text(f, names)} from {start}" for x, f, start in moves), len(problem.field)
        )
        sets = [
            f"{when} {', '.join(own)}"
            for when, own in (("all along", along), ("at the end", finally_))
            if own
        ]
        costs = f"integral({self.text(problem.cost, names)}) + final({self.text(problem.final_cost, last)})"
        return costs, "; ".join([system, *sets])

    def _condition(self, condition: Condition, names: Sequence[str]) -> str:
        matrix, count = (
            condition.matrix,
            len(condition.inequalities + condition.equations) + len(condition.matrices),
        )
        subject = self.text(matrix[0][0], names) if len(matrix) == 1 else self.matrix(matrix, names)
        where = self._listed(self._each_constraint(condition, names), count)
        return (
            f"{subject} == 0" if condition.is_identity else f"sos({subject}{f', on=[{where}]' * bool(where)})"
        )

    def _sos(self, certificate: Sos, claim: Claim) -> str:
        program, sign, claims = certificate.program, sign_of(certificate.program.sense), []
        names, conditions = _quoted(program.variables + program.unknowns), program.conditions
        objective = self.text(program.objective, names)
        if claim.value is not None:
            value = f", with {objective} {_comparison(claim.value, sign, 1)}"
            claims.append("its unknowns satisfy the constraints" + value * bool(degree(program.objective)))
        if certificate.ray is not None:
            claims.append("the objective improves without limit along a ray from there")
        if (separation := certificate.separation) is not None:
            subject = "no unknowns"
            if claim.bound is not None:
                subject = f"{objective} {_comparison(claim.bound, sign, -1)} for all unknowns that"
            scope = f"degree {2 * separation.order}" if any(map(has_set, conditions)) else "any degree"
            claims.append(f"{subject} satisfy the constraints with certificates of {scope}")
        variables = self._listed(names[: len(program.variables)], len(program.variables))
        listed = self._listed((self._condition(own, names) for own in conditions), len(conditions))
        return f"{'; '.join(claims)}. In the variables [{variables}], the constraints are [{listed}]"

    def _region(self, region: Region) -> str:
        own, count = region.program, len(region.program.field)
        names, constraints = self.domain(
            Domain(own.variables + own.others, own.inequalities, own.equations, definitions=own.definitions)
        )
        mark = "+" if own.discrete else "'"
        system = self._listed(
            (f"{x}{mark} = {self.text(f, names)}" for x, f in zip(names, own.field, strict=False)), count
        )
        system += f" where {', '.join(constraints)}," * bool(constraints)
        start = f" that starts in the bounded set V <= {region.level} stays in it and" * (
            region.level is not None
        )
        within = self._listed((f"{self.text(g, names)} > 0" for g in own.within), len(own.within))
        centre, function = self._cut(", ".join(map(str, own.equilibrium))), self.text(region.lyapunov, names)
        keeps = f" keeps to {within} and" * bool(within)
        if region.root is not None:
            radius = decimal(
                max(LocalModel(own, region.axes, region.root, region.terms).radii.values(), default=fmpq(0)),
                1,
            )
            return (
                f"there is an equilibrium e within {radius} of c = ({centre}), and every trajectory of "
                f"{system}{start}{keeps} tends to e, with V(x + e - c) = {function}"
            )
        return f"every trajectory of {system}{start}{keeps} tends to ({centre}), with V = {function}"


def _highest_first(monomial: tuple[int, ...]) -> tuple[int, tuple[int, ...]]:
    return -len(monomial), monomial


def _quoted(names: Iterable[str]) -> list[str]:
    """In quotes where a name could be read as a formula."""
    return _told_apart(
        [name if name.isidentifier() or _ENTRY.fullmatch(name) else repr(name) for name in names]
    )


def _told_apart(texts: Sequence[str]) -> list[str]:
    """One that might look like another gets its number: if it is repeated, has to be cut, or is not ASCII."""
    counts = Counter(texts)
    shown = (text if len(text) <= _CHARACTERS else repr(text[:30]) for text in texts)
    return [
        own if counts[own] == 1 and own == texts[k] and own.isascii() else f"{own}#{k}"
        for k, own in enumerate(shown)
    ]


def _comparison(number: fmpq, sign: int, direction: int) -> str:
    """For a minimization's lower bound (direction -1) or upper bound (1), in the problem's own sense."""
    return f"{'<=' if sign * direction > 0 else '>='} {decimal(sign * number, sign * direction)}"


def _claimed(certificate: Optimum | Moments | Control | Operators) -> str:
    if certificate.bound is None:
        return "infeasibility"
    return f"the bound {decimal(certificate.bound, -sign_of(certificate.program.sense))}"
