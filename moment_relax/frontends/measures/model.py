"""Measures and their integrals, which are combined with Python's operators as on paper."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, NamedTuple, NoReturn
from uuid import uuid4

from flint import fmpq

from moment_relax.algebra.polynomial import ONE, Polynomial
from moment_relax.model.definitions import Definition, with_expressions
from moment_relax.model.graphs import with_graphs
from moment_relax.model.lifted import Lifter, joined
from moment_relax.model.parsing import Reader
from moment_relax.model.parsing.reader import LOST_SIGN
from moment_relax.model.program import Program
from moment_relax.runtime.errors import InputError, printable


class Measure:
    """An unknown nonnegative measure. Its mass is free unless a constraint fixes it.

    Args:
        variables: Names or SymPy symbols. They belong to this measure alone, whatever they are called.
        support: Constraints that hold wherever the measure lives, as in `Problem`.
        name: What to call it in print.
        integers: The variables that take only whole numbers, as in `Problem`.

    Examples:
        >>> import moment_relax as mr
        >>> mu = mr.Measure("x", support="0 <= x <= 1")
        >>> mu.integral("x^2") <= mu.mass / 2
        ∫(-x^2 + 1/2) dmu >= 0
    """

    _roundings: tuple[str, ...] = ()
    _lost_signs = 0
    _images: Mapping[int, Polynomial] | None = None

    def __init__(
        self, variables: object, support: object = (), *, name: str = "mu", integers: object = ()
    ) -> None:
        if variables is None:
            raise InputError("a measure needs its variables")
        self._lifted = Lifter(variables)
        self.variables, self.name = self._lifted.names, str(name)
        self._support, self._roundings, self._lost_signs = self._lifted.read(
            0, "constraint", support, integers
        )
        self._identity = uuid4()  # so that a pickled result still knows its measures

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Measure) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases read no functions."""
        vars(self).update({"_lifted": Lifter(state["variables"])} | state)

    def integral(self, polynomial: object) -> Integral:
        """The integral of an expression in this measure's variables, with all that an objective may have.

        In each problem with this integral, the measure lives only where the expression has a value, and where
        its SymPy symbols have the signs that they assume.
        """
        return integral_of(self, polynomial, f"the integrand of {self.name}")

    @property
    def mass(self) -> Integral:
        """The integral of 1."""
        return Integral({self: ONE})

    def __repr__(self) -> str:
        return printable(f"<Measure {self.name} on ({', '.join(self.variables)})>")


def integral_of(measure: Measure, expression: object, label: str) -> Integral:
    program, rounded, _ = measure._lifted.read(expression, label)
    domain = replace(program, objective=Polynomial())
    domains = ((measure, domain),) * bool(domain.inequalities or domain.definitions or domain.integers)
    return Integral({measure: program.objective}, remarks=Remarks(domains, rounded))


def support_of(measure: Measure) -> Program:
    return measure._support


def definitions_of(measure: Measure) -> list[Definition]:
    """Those of all its integrands so far, in their own numbering."""
    return measure._lifted.definitions


class Remarks(NamedTuple):
    """What reading an expression has shown besides its value: where it has one, and rounded constants."""

    domains: tuple[tuple[Measure, Program], ...] = ()
    roundings: tuple[str, ...] = ()

    @classmethod
    def joined(cls, parts: Iterable[Remarks]) -> Remarks:
        listed = list(parts)
        domains = dict.fromkeys(domain for part in listed for domain in part.domains)
        return cls(tuple(domains), tuple(dict.fromkeys(name for part in listed for name in part.roundings)))


def remarks_of(integrals: Iterable[Integral]) -> Remarks:
    """Those of the integrals, and of their measures."""
    return Remarks.joined(
        remarks
        for integral in integrals
        for remarks in (
            integral._remarks,
            *(Remarks((), measure._roundings) for measure in integral.integrands),
        )
    )


def prepared(measure: Measure, remarks: Remarks) -> Measure:
    """The same measure for one problem: its support has the domains and the functions of its integrands."""
    domains = [domain for owner, domain in remarks.domains if owner == measure]
    support, images = joined(len(measure.variables), [measure._support, *domains])
    if len(support.inequalities) - len(set(measure._support.inequalities)) < measure._lost_signs:
        raise InputError(f"the support of {measure.name}: {LOST_SIGN}")
    ready = copy(measure)
    ready._support, ready._images = with_graphs(support, map(Polynomial.variable, support.defined)), images
    return ready


def restricted(
    measure: Measure, inequalities: Iterable[Polynomial], equations: Iterable[Polynomial]
) -> Measure:
    """The same measure, with these further constraints on its support."""
    support = measure._support
    signs, zeros = (*inequalities, *support.inequalities), (*equations, *support.equations)
    return with_support(measure, replace(support, inequalities=signs, equations=zeros))


def with_support(measure: Measure, support: Program) -> Measure:
    moved = copy(measure)
    moved._support = support
    return moved


def renumbered(measure: Measure, integrand: Polynomial) -> Polynomial | None:
    """In the variables of a `prepared` measure's support; None if it has a function that the support
    lacks."""
    images = measure._images
    if images is None or max(integrand.support, default=-1) < len(measure.variables):
        return integrand
    return integrand.substitute(images) if images.keys() >= set(integrand.support) else None


def for_measures(integral: Integral, measures: Sequence[Measure]) -> Integral:
    """With these `prepared` measures in place of its own."""
    ready = {measure: measure for measure in measures}
    integrands = {ready[m]: renumbered(ready[m], p) or Polynomial() for m, p in integral.integrands.items()}
    return Integral(integrands, integral.constant, integral._remarks, integral.unknowns)


def _linear(value: object, label: str = "a number in a moment expression") -> Integral:
    """Any name in it is an unknown."""
    reader = Reader()
    return from_linear(reader.polynomial(value, label), reader, label)


def from_linear(polynomial: Polynomial, reader: Reader, label: str) -> Integral:
    if polynomial.degree > 1:
        raise InputError(
            f"{label}: a moment problem is linear in its unknowns; a function of a measure's variables "
            "stands inside its integral()"
        )
    unknowns = {reader.names[m[0]]: value for m, value in polynomial.terms.items() if m}
    return Integral({}, polynomial.coefficient(()), Remarks((), tuple(reader.algebra.roundings)), unknowns)


def _number(value: object) -> Integral:
    if (number := as_integral(value)).integrands or number.unknowns:
        raise InputError(
            "a moment problem is linear: integrals and unknowns cannot be multiplied or divided by each other"
        )
    return number


class Integral:
    """A constant plus integrals against some measures, plus multiples of free ``unknowns``, by their names.

    ``==``, ``<=`` and ``>=`` make constraints of them.
    """

    __array_ufunc__ = None  # so that a NumPy number on the left defers to us
    _remarks = Remarks()
    unknowns: Mapping[str, fmpq] = MappingProxyType({})

    def __init__(
        self,
        integrands: Mapping[Measure, Polynomial],
        constant: fmpq | None = None,
        remarks: Remarks = _remarks,
        unknowns: Mapping[str, fmpq] = unknowns,
    ) -> None:
        self.unknowns = dict(unknowns)
        self.integrands, self.constant, self._remarks = dict(integrands), constant or fmpq(0), remarks

    def __add__(self, other: object) -> Integral:
        other = as_integral(other)
        summed = self.integrands | {m: p + self.integrands.get(m, 0) for m, p in other.integrands.items()}
        unknowns = {
            **self.unknowns,
            **{name: c + self.unknowns.get(name, 0) for name, c in other.unknowns.items()},
        }
        return Integral(
            summed, self.constant + other.constant, Remarks.joined([self._remarks, other._remarks]), unknowns
        )

    __radd__ = __add__

    def _scaled(self, factor: fmpq, remarks: Remarks = _remarks) -> Integral:
        integrands = {measure: p * factor for measure, p in self.integrands.items()}
        unknowns = {name: value * factor for name, value in self.unknowns.items()}
        return Integral(
            integrands, self.constant * factor, Remarks.joined([self._remarks, remarks]), unknowns
        )

    def __mul__(self, factor: object) -> Integral:
        number = _number(factor)
        return self._scaled(number.constant, number._remarks)

    __rmul__ = __mul__

    def __truediv__(self, divisor: object) -> Integral:
        if not (number := _number(divisor)).constant:
            raise InputError("an integral is divided by zero")
        return self._scaled(1 / number.constant, number._remarks)

    def __pow__(self, exponent: object) -> NoReturn:
        raise InputError("a moment problem is linear: an integral has no power; psd can state a convex one")

    def __lt__(self, other: object) -> NoReturn:
        raise InputError("a moment constraint cannot be strict; write <= or >=")

    __gt__ = __lt__

    def __neg__(self) -> Integral:
        return self._scaled(fmpq(-1))

    def __sub__(self, other: object) -> Integral:
        return self + -as_integral(other)

    def __rsub__(self, other: object) -> Integral:
        return -self + other

    def __eq__(self, other: object) -> MomentConstraint:  # type: ignore[override]
        return MomentConstraint(self - other, is_equation=True)

    def __ge__(self, other: object) -> MomentConstraint:
        return MomentConstraint(self - other, is_equation=False)

    def __le__(self, other: object) -> MomentConstraint:
        return MomentConstraint(-self + other, is_equation=False, flipped=True)

    def __repr__(self) -> str:
        parts = [
            f"∫({p.text(with_expressions(measure.variables, definitions_of(measure)))}) d{measure.name}"
            for measure, p in self.integrands.items()
        ]
        parts += [Polynomial({(0,): value}).text([name]) for name, value in self.unknowns.items() if value]
        return printable(" + ".join(parts + [str(self.constant)] * bool(self.constant or not parts)))


def as_integral(value: object) -> Integral:
    return value if isinstance(value, Integral) else _linear(value)


@dataclass(frozen=True, eq=False)
class MomentConstraint:
    """``expression`` is 0, or at least 0. It is ``flipped`` if it was written with ``<=``.

    If it ``is_entry``, it is neither, and only stands in a semidefinite matrix.
    """

    expression: Integral
    is_equation: bool
    flipped: bool = False
    is_entry: bool = False

    def __bool__(self) -> bool:
        raise InputError(
            "a moment constraint is neither true nor false; write a <= m <= b as two constraints"
        )

    def __repr__(self) -> str:
        return f"{self.expression} {'==' if self.is_equation else '>='} 0"
