"""The answer to a moment problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import starmap
from typing import TYPE_CHECKING, Any

import numpy as np

from moment_relax.algebra.monomials import graded
from moment_relax.algebra.polynomial import Polynomial, to_float
from moment_relax.frontends.measures.model import (
    Integral,
    Measure,
    as_integral,
    definitions_of,
    renumbered,
    support_of,
)
from moment_relax.frontends.measures.sequences import Atoms
from moment_relax.model.lifted import completed, values_at
from moment_relax.model.parsing.nodes import Grid
from moment_relax.model.result import Answer, OrderRecord, Status, no_evidence
from moment_relax.model.to_sympy import to_expression, variable_expressions
from moment_relax.proofs.certificates.certificate import MomentCertificate
from moment_relax.runtime.errors import InputError

if TYPE_CHECKING:
    import sympy


@dataclass(frozen=True, eq=False)
class Solved:
    """What the last relaxation says of one measure."""

    integrate: Callable[[Polynomial], float]
    atoms: Atoms | None
    slack: Polynomial | None


@dataclass(frozen=True, eq=False, repr=False)
class MomentResult(Answer):
    """The answer of `solve_moments`. It claims only what was proved.

    Attributes:
        status: Optimal when feasible atomic measures attain the bound; otherwise as in `Result`.
        bound: A proved bound on the optimum; infinite when there is none.
        value: The objective at the feasible atomic measures, or None.
        duals: For each constraint, the rate at which the bound changes with its right side. Where the
            constraints range over test monomials, these are the coefficients of the dual polynomial. That of
            a `psd` constraint is a matrix.
        order: The last order solved; 0 if there was none, as with integers or a function such as exp.
        history: One record for each order.
        message: Why the status is what it is.
        estimate: The best relaxation's value, proved or not; None when there is none.
        certificate: The proof of the bound or of the infeasibility, with ``verify`` and ``save``; or None.
        evidence: As in `Result`.
    """

    status: Status
    bound: float
    value: float | None
    duals: tuple[Any, ...]
    order: int
    history: tuple[OrderRecord, ...]
    message: str
    _measures: dict[Measure, Solved] = field(default_factory=dict)
    estimate: float | None = None
    certificate: MomentCertificate | None = None
    evidence: dict[str, str] = field(default_factory=no_evidence)
    _unknowns: dict[str, float] = field(default_factory=dict)

    def _of(self, measure: Measure) -> Solved:
        if not isinstance(measure, Measure) or measure not in self._measures:
            reason = (
                "is not a measure of this problem"
                if self._measures
                else f"has no moments: the status is {self.status}"
            )
            raise InputError(f"{measure!r} {reason}")
        return self._measures[measure]

    def evaluate(self, integral: Integral) -> float:
        """An integral's value: at a measure's atoms if it has some, else at the relaxation's moments."""
        integral = as_integral(integral)
        for name in sorted(integral.unknowns.keys() - self._unknowns.keys()):
            raise InputError(f"the unknown {name!r} has no value here; the status is {self.status}")
        free = sum(to_float(value) * self._unknowns[name] for name, value in integral.unknowns.items())
        return to_float(integral.constant) + free + sum(starmap(self._integral, integral.integrands.items()))

    def __getitem__(self, key: object) -> Any:
        """As `evaluate`, of an integral or an unknown; or the array for a list or an array of them."""
        entries = key.entries if isinstance(key, Grid) else key
        is_array = isinstance(entries, list | tuple | np.ndarray)
        return np.array([self[own] for own in entries]) if is_array else self.evaluate(key)  # type: ignore[attr-defined,arg-type]

    __iter__ = None

    def _ready(self, measure: Measure) -> Measure:
        return next(own for own in self._measures if own == measure)

    def _integral(self, measure: Measure, integrand: Polynomial) -> float:
        solved = self._of(measure)
        if (known := renumbered(self._ready(measure), integrand)) is not None:
            return solved.integrate(known)
        if solved.atoms is None:
            raise InputError(
                f"{measure.name} has no atoms, and no moments of a function that the problem lacks"
            )
        return float(
            values_at(integrand, completed(solved.atoms.points, definitions_of(measure)))
            @ solved.atoms.weights
        )

    def moments(self, measure: Measure) -> dict[tuple[int, ...], float]:
        """The moments up to twice the order, by exponents. One that the problem leaves free is NaN."""
        solved, variables = self._of(measure), range(len(measure.variables))
        return {
            tuple(map(m.count, variables)): solved.integrate(Polynomial({m: 1}))
            for m in graded(variables, 2 * self.order)
        }

    def atoms(self, measure: Measure) -> Atoms | None:
        """The points and weights of a measure, or None if none were found that reproduce its moments."""
        return self._of(measure).atoms

    def dual_polynomial(self, measure: Measure) -> sympy.Expr:
        """The measure's integrand in the Lagrangian: nonnegative on its support, and zero at optimal atoms.

        It is the objective's integrand less ``duals`` times those of the constraints, and is negated
        when maximizing.
        """
        if (slack := self._of(measure).slack) is None:
            raise InputError("there is no dual polynomial, since no bound is proved")
        support = support_of(self._ready(measure))
        return to_expression(
            slack, variable_expressions(measure.variables, support.definitions, support.size), exact=False
        )

    def _text(self) -> str:
        order = f" at order {self.order}" if self.order else ""
        lines = [f"{self.status}: bound {self.bound:.9g}{order}", self.message]
        for measure, solved in self._measures.items():
            if solved.atoms is not None:
                shown = [
                    f"{w:.6g} at ({', '.join(f'{v:.6g}' for v in x)})"
                    for x, w in zip(*solved.atoms, strict=True)
                ]
                lines.append(
                    f"{measure.name}: {', '.join(shown[:8] + ['...'] * (len(shown) > 8)) or 'no mass'}"
                )
        return "\n".join(lines)
