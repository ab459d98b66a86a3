"""The answer to a sum-of-squares program."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.frontends.sos.model import COEFFICIENT
from moment_relax.model.parsing import Reader
from moment_relax.model.parsing.nodes import Grid
from moment_relax.model.result import Answer
from moment_relax.model.to_sympy import to_sympy
from moment_relax.proofs.certificates.certificate import SosCertificate
from moment_relax.runtime.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class SosResult(Answer):
    """The answer of `solve_sos`. It claims only what was proved, all of it in exact arithmetic.

    Attributes:
        status: "optimal" if rational unknowns satisfy the constraints, and none are better by more than the
            gap; so also whenever there is no objective. "feasible" if only the first is proved.
            "infeasible", "unbounded" and "unknown" are as in `Status`.
        value: The objective at the unknowns, or None without any. ``evaluate`` gives it exactly.
        bound: A proved bound on the optimum, lower when minimizing; infinite when there is none.
        degree: That of the certificates for which the bound or the infeasibility is proved. A higher one may
            do better if a constraint has a set. None if the search did not start.
        message: Why the status is what it is, and what to try next.
        certificate: The proof of all this, with ``verify`` and ``save``; None if nothing is proved.
        estimate: The solver's value of the objective, proved or not; None when there is none.
        time: Seconds that the solve took.
    """

    status: str
    value: float | None
    bound: float
    degree: int | None
    message: str
    certificate: SosCertificate | None
    estimate: float | None
    time: float

    def evaluate(self, expression: object) -> Any:
        """An expression with the exact values in place of the unknowns.

        Args:
            expression: A string, a SymPy expression or matrix, or a list or array of them.

        Returns:
            The same in SymPy, with rational coefficients. A coefficient of an `unknown_polynomial` that the
            program leaves out is 0, and any other symbol stays.

        Raises:
            InputError: If no values were found.

        Examples:
            >>> import moment_relax as mr
            >>> result = mr.solve_sos("a", [mr.sos("x^2 + x + a")], variables="x")
            >>> result.evaluate("x^2 + x + a")
            x**2 + x + 1/4
        """
        import sympy
        from sympy.matrices.expressions.matexpr import MatrixElement

        from moment_relax.model.parsing.from_sympy import Walker, qualified_name

        if self.certificate is None or self.certificate.point is None:
            raise InputError(f"the unknowns have no values: the status is {self.status}")
        if isinstance(expression, list | tuple):
            return [self.evaluate(item) for item in expression]
        if isinstance(expression, np.ndarray | Grid):
            entries = expression.entries if isinstance(expression, Grid) else expression
            return np.frompyfunc(self.evaluate, 1, 1)(entries)
        program, values = self.certificate.program, self.certificate.point.values
        reader = Reader(program.unknowns + program.variables)
        given: Any = expression.as_expr() if isinstance(expression, sympy.Poly) else expression
        families = {match[1] for name in program.unknowns if (match := COEFFICIENT.fullmatch(name))}
        table, replacements = reader.table, {}
        table.fixed = False
        if not isinstance(given, sympy.Basic | sympy.MatrixBase):
            polynomial = reader.polynomial(given)
            images = [
                *map(Polynomial.constant, values),
                *map(Polynomial.variable, range(len(values), len(reader.names))),
            ]
            given = to_sympy(polynomial.substitute(images), reader.names, exact=True)
        given = given.as_explicit() if isinstance(given, sympy.MatrixExpr) else given
        for symbol in given.atoms(sympy.Symbol, sympy.Indexed, MatrixElement):
            name = own if (own := qualified_name(symbol)) and own in table else Walker.name(symbol)
            if (number := table.number(name)) < len(values):
                replacements[symbol] = sympy.Rational(int(values[number].p), int(values[number].q))
            elif number >= len(values) + len(program.variables) and (match := COEFFICIENT.fullmatch(name)):
                replacements |= {symbol: sympy.S.Zero} if match[1] in families else {}
        return given.xreplace(replacements)

    def __getitem__(self, key: object) -> Any:
        """As `evaluate`, but in floats, and an array of them, wherever no variable is left."""
        found = self.evaluate(key)
        entries = np.array(found, dtype=object)
        if any(own.free_symbols for own in entries.flat):
            return found
        return entries.astype(float) if entries.ndim else float(found)

    __iter__ = None

    def _text(self) -> str:
        has_objective = self.certificate is not None and self.certificate.program.objective.degree
        shown = (
            f": value {self.value:.9g}, bound {self.bound:.9g}"
            if has_objective and self.value is not None
            else ""
        )
        return f"{self.status}{shown}\n{self.message}"
