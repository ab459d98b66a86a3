"""What a solve returns."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.model.display import as_html, as_text
from moment_relax.model.lookup import look_up
from moment_relax.model.parsing.constants import with_rounding
from moment_relax.model.problem import Problem
from moment_relax.model.progress import Standing
from moment_relax.runtime.errors import InputError, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from moment_relax.proofs.certificates import Certificate

Duals = tuple[Any, ...]
"""A number or an array for each constraint."""


def no_evidence() -> dict[str, str]:
    return dict.fromkeys(("bound", "point", "complete"), "none")


class Status(StrEnum):
    """What a `Result` claims."""

    OPTIMAL = "optimal"
    """A checked point attains the bound."""
    BOUND = "bound"
    """Only the bound is known."""
    INFEASIBLE = "infeasible"
    """A checked certificate shows that no point satisfies the constraints."""
    UNBOUNDED = "unbounded"
    """The objective improves without limit along a checked feasible ray or curve."""
    UNKNOWN = "unknown"
    """Nothing is claimed."""


@dataclass(frozen=True)
class OrderRecord:
    """One order of the hierarchy.

    Attributes:
        order: The relaxation order d; moments have degree up to 2d.
        bound: The best checked bound up to this order, in the problem's sense; infinite without one.
        ranks: Numerical ranks of the moment matrices M_0, M_1, ... (the largest over the cliques).
        unknowns: The number of free moments.
        sizes: The sizes of the semidefinite blocks, descending.
        time: Seconds spent on this order.
        iterations: The solver's iterations.
        solver: The solver that gave the answer.
        sparsity: The structure that was used.
        outcome: What came of it, in a few words.
    """

    order: int
    bound: float
    ranks: tuple[int, ...]
    unknowns: int
    sizes: tuple[int, ...]
    time: float
    iterations: int
    solver: str
    sparsity: str
    outcome: str


@dataclass(frozen=True, eq=False, repr=False)
class Answer(ABC):
    """The base of every kind of result: immutable, with a message, safe to print, and loadable from a pickle.

    It has no fields itself, so that each kind keeps the order of its own.
    """

    @abstractmethod
    def _text(self) -> str:
        """What is printed."""

    def __repr__(self) -> str:
        return "\n".join(map(printable, self._text().split("\n")))

    def __setstate__(self, state: dict[str, object]) -> None:
        """A field that an earlier release did not have gets its default."""
        made = {own.name: own.default_factory() for own in fields(self) if callable(own.default_factory)}
        vars(self).update(made | state)


AnyAnswer = TypeVar("AnyAnswer", bound=Answer)


def noting_roundings(answer: AnyAnswer, roundings: Collection[str]) -> AnyAnswer:
    """With a message that names the constants that were rounded on the way in."""
    changes: dict[str, Any] = {"message": with_rounding(vars(answer)["message"], roundings)}
    return replace(answer, **changes)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Answer):
    """The answer to a problem. It claims only what was proved.

    ``result["x"]`` is a variable's value in the best point. A symbol or an array from `variables` works as a
    key too.

    Attributes:
        status: See `Status`.
        bound: A proved bound on the optimum, lower when minimizing and upper when maximizing; infinite
            when there is none.
        best_point: The best checked feasible point, optimal or not, or None.
        value: The objective at ``best_point``, or None.
        points: An (m, n) array of refined and checked optimizers; empty unless the status is optimal. With
            complex variables it is complex, as ``best_point`` is.
        complete: True only when every global optimizer or real root is proved to lie next to one of
            ``points``.
        variables: The names of the columns of ``points``.
        order: The last order solved; 0 when no relaxation was needed or finished.
        history: One record for each order.
        message: Why the status is what it is, and what to try next.
        sense: "min", "max" or "roots".
        sparsity: The structure used by the relaxation behind the bound.
        certificate: The proof of the bound or of the infeasibility, or None when there is neither, or when
            it is a tree too large to keep.
        curve: When unbounded, each variable as an expression in t: feasible for all large t, with
            an objective that improves without limit. Otherwise None.
        time: Seconds that the solve took.
        estimate: The best relaxation's value, proved or not; None when there is none.
        resolution: If ``complete``, every optimizer is proved to lie this close to one of ``points``.
        evidence: For "bound", "point" and "complete", the argument that the claim rests on, or "none".
        nodes: The parts that the feasible set was split into on the way, with itself; 1 without branching.
        tolerance: By how much each constraint was loosened. All claims are about that loosened problem.
    """

    status: Status
    bound: float
    best_point: Floats | None
    value: float | None
    points: Floats
    complete: bool
    variables: tuple[str, ...]
    order: int
    history: tuple[OrderRecord, ...]
    message: str
    sense: str = "min"
    sparsity: str = "none"
    certificate: Certificate | None = None
    curve: tuple[str, ...] | None = None
    time: float = 0.0
    estimate: float | None = None
    resolution: float | None = None
    evidence: dict[str, str] = field(default_factory=no_evidence)
    nodes: int = 1
    tolerance: float = 0.0
    _problem: Problem | None = None  # as the user stated it; a pickle of an earlier release has none
    _trace: tuple[Standing, ...] = ()

    @property
    def gap(self) -> float:
        """The distance from ``value`` to ``bound``, over the larger of 1 and the value's size.

        It is infinite if either is missing.
        """
        return np.inf if self.value is None else abs(self.value - self.bound) / max(1.0, abs(self.value))

    @cached_property
    def duals(self) -> Duals | None:
        """For each constraint as given, the rate at which the optimum changes with its right side.

        These are estimates at ``best_point``, with the integers fixed, and are worked out on first use. An
        array of constraints gets an array, and `psd` a matrix. A chain gets one rate, for both of its ends.
        Active constraints get nan where the point has no multipliers. It is None without a point, for an
        unbounded problem, and for `real_roots`.

        Examples:
            >>> import moment_relax as mr
            >>> result = mr.maximize("x*y", ["x + y <= 6", "0 <= x <= 2", "y >= 0"])
            >>> [round(rate, 6) for rate in result.duals]
            [2.0, 2.0, 0.0]
        """
        from moment_relax.frontends.duals import duals_of

        return duals_of(self)

    def __getitem__(self, key: object) -> Any:
        """The value in ``best_point`` of a name, a symbol or an expression; or the array for an array of
        them, or for its name."""
        if self.best_point is None:
            raise InputError(f"the result has no point, since its status is {self.status}")
        return look_up(self.variables, self.best_point, key)

    __iter__ = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, with its problem and its certificate.

        Raises:
            InputError: If that fails. An old file is then left as it was.
        """
        from moment_relax.formats.result_file import write

        write(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Result:
        """Read a saved result. Its fields are only what the file says: ``certificate.verify()`` alone proves
        anything.

        Raises:
            InputError: For any other file. The message names the cause and the place.
        """
        from moment_relax.formats.result_file import read

        return read(path)

    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw the bounds by order or by time, and beside them a problem in one or two real variables.

        Args:
            figure: Matplotlib's empty figure to draw in; by default a new one.

        Returns:
            The figure.

        Examples:
            >>> import moment_relax as mr
            >>> from matplotlib.figure import Figure
            >>> result = mr.minimize("x^4 + y^4 - 4*x*y", ["x^2 + y^2 <= 4"])
            >>> [axes.get_xlabel() for axes in result.plot(Figure()).axes]
            ['order', 'x']
        """
        from moment_relax.frontends.plots.figure import draw

        return draw(self, figure)

    def _text(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


class Interrupted(KeyboardInterrupt):
    """Raised for Ctrl-C during a solve.

    Attributes:
        result: What was proved until then: of the kind that the interrupted function returns.

    Examples:
        >>> import moment_relax as mr
        >>> try:
        ...     result = mr.minimize("x^4 - x")
        ... except mr.Interrupted as interruption:
        ...     result = interruption.result
    """

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result


def unknown_result(problem: Problem, message: str) -> Result:
    """The result that claims nothing."""
    bound, points = np.inf if problem.sense == "max" else -np.inf, np.empty((0, len(problem.variables)))
    return Result(
        Status.UNKNOWN, bound, None, None, points, False, problem.variables, 0, (), message, problem.sense
    )
