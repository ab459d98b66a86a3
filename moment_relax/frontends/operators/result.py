"""The answer to a problem in operators."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from moment_relax.checker import format
from moment_relax.frontends.operators.moments import WordMoments
from moment_relax.frontends.operators.realization import Complexes, Realization, complex_terms
from moment_relax.model.operators.expressions import Factor, Operator, as_operator
from moment_relax.model.operators.problem import in_letters
from moment_relax.model.result import Result, Status
from moment_relax.runtime.errors import InputError

_LARGEST_DENSE = 2048

_ROUNDING = 1e-12


def _real_if_it_is(array: Any) -> Any:
    return array if np.abs(array.imag).max(initial=0.0) > 0 else array.real


@dataclass(frozen=True, eq=False, repr=False)
class OperatorResult(Result):
    """A `Result` whose point is a matrix for each operator, and a state. It has no ``points`` or
    ``best_point``.

    ``result[p]`` is the matrix of an operator or of a polynomial, or an array of those for an array. Above
    2,048 rows it is a sparse matrix, or a list of them.
    """

    _letters: tuple[format.Letter, ...] = ()
    _point: Realization | None = None
    _moments: WordMoments | None = None

    @property
    def state(self) -> Complexes | None:
        """The unit vector in which the matrices have the ``value``; None if none were found."""
        return None if self._point is None else _real_if_it_is(self._point.state)

    @property
    def duals(self) -> None:  # type: ignore[override]
        return None

    def __getitem__(self, key: Any) -> Any:
        if self._point is None:
            raise InputError(
                f"the result has no matrices, and its status is {self.status}; see result.expectation"
            )
        is_dense = len(self._point.state) <= _LARGEST_DENSE
        if isinstance(key, np.ndarray | list | tuple):
            parts = [self[own] for own in key]
            return np.array(parts) if is_dense else parts
        operator = Operator.of(Factor(key)) if isinstance(key, str) else as_operator(key)
        matrix = self._point.whole(complex_terms(in_letters(operator, self._letters)))
        return _real_if_it_is(matrix.toarray()) if is_dense else matrix

    def expectation(self, operator: Any) -> Any:
        """That of an operator, or of each entry of an array: in ``state`` if that is optimal, and otherwise
        under the moments of the best relaxation. Those are estimates, and nan where it has none."""
        if isinstance(operator, np.ndarray | list | tuple):
            return np.array([self.expectation(own) for own in operator])
        polynomial = in_letters(as_operator(operator), self._letters)
        if self._point is not None and self.status is Status.OPTIMAL:
            value = self._point.mean(complex_terms(polynomial))
        elif self._moments is not None:
            value = self._moments.mean(self._moments.in_frame(polynomial))
        else:
            raise InputError(f"the result has no moments, since its status is {self.status}")
        return value if abs(value.imag) > _ROUNDING * max(1.0, abs(value)) else value.real
